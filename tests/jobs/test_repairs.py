"""An operator takes alerts and orbits out of a catalog, and replaces its nights."""

import shutil

import pandas as pd
import pytest

from fink_fat_module import InputError, link, mend, open_catalog
from tests.bodies import alerts_of, as_groups, body, groups_of
from tests.broker.nights import fink_fat
from tests.catalogs import assert_same_outputs, files_of

pytestmark = pytest.mark.usefixtures("either_layout")
DAYS = [night + hours / 24 for night in range(0, 14, 2) for hours in (0, 1)]


def by_name(folder):
    return open_catalog(folder).alerts.groupby("ssoCandId", observed=True)["candid"].agg(set).to_dict()


def name_of(folder, alerts):
    return next(name for name, candids in by_name(folder).items() if candids & set(alerts["candid"]))


@pytest.fixture(scope="module")
def bodies():
    """Each has two alerts a night, of which the first eight are in the folder."""
    return [alerts_of(body(ra), DAYS) for ra in (0, 10)]


@pytest.fixture
def folder(bodies, tmp_path, either_layout):
    link([each[:8] for each in bodies], tmp_path / "catalog")
    return tmp_path / "catalog"


def test_a_detached_alert_stays_out_through_later_nights_and_comes_back_on_request(bodies, folder):
    name, wrong, revision = (
        name_of(folder, bodies[0]),
        bodies[0]["candid"].iloc[3],
        open_catalog(folder).revision,
    )
    assert mend(folder, detach=wrong).to_numpy().tolist() == [[name, wrong]]
    assert open_catalog(folder).revision == revision + 1
    link(bodies, folder)
    assert by_name(folder)[name] == set(bodies[0]["candid"]) - {wrong}
    unlinked = pd.read_parquet(folder / "old_obs.parquet")
    assert unlinked[["candid", "set_aside"]].to_numpy().tolist() == [[wrong, "withheld"]]
    assert mend(folder, reinstate=name).empty
    assert by_name(folder)[name] == set(bodies[0]["candid"])


def test_a_withdrawn_name_goes_to_no_other_orbit_and_returns_with_its_alerts(bodies, folder):
    name, other = (name_of(folder, each) for each in bodies)
    mend(folder, withdraw=name)
    assert list(by_name(folder)) == [other]
    link([bodies[1], alerts_of(body(20))], folder)
    assert name not in by_name(folder)
    assert len(by_name(folder)) == 2
    mend(folder, reinstate=[name])
    assert by_name(folder)[name] == set(bodies[0]["candid"][:8])


def test_an_orbit_that_grew_anew_meanwhile_merges_into_the_reinstated_name(bodies, folder):
    name = name_of(folder, bodies[0])
    mend(folder, withdraw=name)
    link(bodies, folder)
    successor = name_of(folder, bodies[0])
    assert successor != name
    assert by_name(folder)[successor] == set(bodies[0]["candid"][8:])
    mend(folder, reinstate=name)
    assert by_name(folder)[name] == set(bodies[0]["candid"])
    assert open_catalog(folder).aliases == {successor: name}


def test_a_withheld_alert_is_still_withheld_once_it_is_corrected_or_sent_with_errors(bodies, folder):
    name, wrong = name_of(folder, bodies[0]), bodies[0].iloc[[3]]
    mend(folder, detach=wrong["candid"])
    link(pd.concat(bodies).eval("magpsf = magpsf + 0.1"), folder, replace=True)
    link(wrong.assign(candid=7_000_000, rmsRA=0.2, rmsDec=0.2), folder)
    assert mend(folder)["candid"].tolist() == [7_000_000]
    assert len(by_name(folder)[name]) == len(bodies[0]) - 1
    mend(folder, reinstate=name)
    assert 7_000_000 in by_name(folder)[name]


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ({"detach": 0}, "no orbit has an alert with the candid 0"),
        ({"detach": 10**30}, "no orbit has an alert"),
        ({"detach": [1.5e18]}, "a candid is a whole number"),
        ({"withdraw": "FFnone"}, "has no orbit 'FFnone'"),
        ({"reinstate": "FFnone"}, "nothing is withheld from 'FFnone'"),
    ],
)
def test_a_request_that_names_nothing_is_refused_and_changes_nothing(folder, request_, cause):
    before = files_of(folder)
    with pytest.raises(InputError, match=cause):
        mend(folder, **request_)
    assert files_of(folder) == before


def test_the_command_says_what_is_withheld_and_which_orbits_that_withdraws(bodies, folder, capsys):
    (name, other), candids = (name_of(folder, each) for each in bodies), bodies[0]["candid"].tolist()
    said = fink_fat(capsys, "mend", folder, "--detach", candids[0], "--withdraw", other).out
    assert f"{name} goes without {candids[0]}." in said
    assert f"{other} is withdrawn, with 8 alerts withheld." in said
    assert fink_fat(capsys, "mend", folder).out == said
    said = fink_fat(capsys, "mend", folder, "--detach", candids[2], "--detach", candids[4]).out
    assert f"{name} is withdrawn, with 3 alerts withheld." in said
    assert f"{name} is published." in fink_fat(capsys, "mend", folder, "--reinstate", name).out


def test_a_night_is_replaced_by_its_corrected_alerts_in_one_revision(bodies, tmp_path, capsys):
    folder, right = tmp_path / "catalog", pd.concat([each[4:6] for each in bodies])
    spurious = alerts_of(body(20), DAYS[4:6])
    wrong = [each.assign(dec=each["dec"] + 0.05 * each["candid"].isin(right["candid"])) for each in bodies]
    before = link([*wrong, spurious], folder)
    right.to_parquet(tmp_path / "right.parquet")
    said = fink_fat(capsys, "link", tmp_path / "right.parquet", "--out", folder, "--replace").out
    after = open_catalog(folder)
    assert "took out 6 alerts" in said
    assert after.revision == before.revision + 1
    assert groups_of(after) == as_groups(*bodies)
    assert set(after.orbits["ssoCandId"]) == set(before.orbits["ssoCandId"])
    assert pd.read_parquet(folder / "old_obs.parquet").empty
    shutil.copytree(folder, tmp_path / "copy")
    assert link(right, folder, replace=True).revision == after.revision
    assert_same_outputs(folder, tmp_path / "copy")
