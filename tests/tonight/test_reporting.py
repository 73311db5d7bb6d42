"""Tracklets, as the MPC's confirmation page needs them."""

import datetime
from contextlib import closing

import pandas as pd
import pytest

from fink_fat_module import InputError, export, tracklets
from fink_fat_module.cli.main import run
from fink_fat_module.followup.formats.tabular import write_table
from fink_fat_module.tonight.stream.store import Store
from tests.bodies import alerts_of
from tests.followup.reports.mpc_rules import is_valid_submission, read_batch
from tests.followup.reports.test_rules import WHO
from tests.tonight.nights import BELT, NEAR, THRICE


@pytest.fixture(scope="module")
def table():
    """The near-Earth one comes first."""
    return tracklets([alerts_of(NEAR, THRICE), alerts_of(BELT, THRICE)])


@pytest.mark.parametrize("suffix", [".psv", ".xml", ".obs"])
def test_a_near_earth_tracklet_is_a_marked_batch_of_its_own(table, tmp_path, suffix, capsys):
    write_table(table, source := tmp_path / "tracklets.csv")
    who = ["--submitter", WHO["submitter"], "--email", WHO["email"]]
    assert run(["export", str(source), "-o", str(tmp_path / f"a{suffix}"), *who]) == 0
    assert "Exported 2 tracklets" in capsys.readouterr().err
    other, neo = read_batch(tmp_path / f"a{suffix}"), read_batch(tmp_path / f"a.neo{suffix}")
    assert (other.faults, len(other.positions), "NEO" in other.marks) == ([], 3, False)
    assert (neo.faults, len(neo.positions), "NEO CANDIDATE" in neo.marks) == ([], 3, True)
    assert suffix == ".obs" or is_valid_submission(tmp_path / f"a.neo{suffix}")
    for name in (table["tracklet"][0], neo.positions[0].body.strip("() ")):
        assert export(source, path := tmp_path / f"one{suffix}", ids=name, **WHO) == 1
        assert read_batch(path) == neo


def test_a_tracklet_is_reported_at_mid_exposure(table, tmp_path):
    export(table.iloc[:1], tmp_path / "a.psv", **WHO)
    assert read_batch(tmp_path / "a.psv").positions[0].utc == datetime.datetime(2020, 9, 18, 8, 24)


@pytest.mark.parametrize(
    ("doubt", "said"),
    [
        ({"real_probability": [0.3, 1]}, "probably not real"),
        ({"artificial_probability": [0.8, 0]}, "--include-artificial"),
        ({"ssoCandId": ["FF20200924aaaaaaa", ""]}, "have joined an orbit"),
    ],
)
def test_a_doubtful_tracklet_is_reported_only_by_name(table, tmp_path, caplog, doubt, said):
    assert export(table.assign(**doubt), tmp_path / "a.psv", **WHO) == 1
    assert said in caplog.text
    assert export(table.assign(**doubt), tmp_path / "a.psv", ids=table["tracklet"], **WHO) == 2


def test_one_that_the_survey_knows_is_no_candidate(table, tmp_path):
    known = table.assign(known_as=["433", ""])
    export(known, tmp_path / "a.psv", **WHO)
    assert read_batch(tmp_path / "a.psv")[1:] == ("", [])
    assert export(known, tmp_path / "a.csv", only_unknown=True, table="alerts") == 1
    assert pd.read_csv(tmp_path / "a.csv")["candid"].tolist() == table["candids"][1]


def test_the_streams_folder_remembers_its_exports(table, tmp_path):
    folder, counts = tmp_path / "tonight", []
    with closing(Store(folder)) as store:
        for rows in (table.iloc[:1], table, table):
            with store.transaction():
                store.put(rows.assign(is_announced=False))
            counts.append(export(folder, tmp_path / "a.psv", only_new=True, **WHO))
    assert counts == [1, 1, 0]
    assert export(folder, tmp_path / "a.parquet", ids=table["tracklet"][1]) == 1
    (trk_sub,) = pd.read_parquet(tmp_path / "a.parquet")["trkSub"]
    assert export(folder, tmp_path / "a.obs", ids=[trk_sub, table["tracklet"][0]], **WHO) == 2


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("a.dat", {}, "needs orbits"),
        ("a.psv", {"ids": "nobody"}, "there is no tracklet 'nobody'"),
        ("a.psv", {"only_new": True}, "needs the stream's folder"),
        ("a.psv", {"ids": []}, "no observations"),
    ],
)
def test_a_refusal_names_its_cause(table, tmp_path, name, options, cause):
    with pytest.raises(InputError, match=cause):
        export(table, tmp_path / name, **WHO, **options)
