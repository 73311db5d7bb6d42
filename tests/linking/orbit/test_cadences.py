"""Deep sequences, copies, ghosts and wrong time zones, all with the default settings."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import cases
from fink_fat_module import link, open_catalog, read_alerts, simulate, undo
from fink_fat_module.alerts import night_date
from fink_fat_module.evaluation.scoring import score
from fink_fat_module.linking.orbit.state import LinkState
from tests.bodies import PAIRS, alerts_of, as_groups, body, groups_of
from tests.catalogs import assert_same_outputs
from tests.shared_data import shared

PAGED = {"catalog": {"flat_files": False}}


def one_field(case, **changes):
    shared("one_field.py")
    pytest.importorskip("pandas", "1.4", "the script that makes the field needs it")
    return cases.one_field(case, **changes)


@pytest.fixture(scope="module")
def deep():
    return simulate("deep", seed=1, bodies_per_deg2=25)


def test_a_deep_field_gives_one_pure_orbit_for_each_body_of_two_nights(deep):
    catalog, nights = link(deep.alerts), deep.labels.groupby("name")["jd"].agg(lambda jd: (jd // 1).nunique())
    names = catalog.alerts.merge(deep.labels, "left", "candid").groupby("ssoCandId", observed=True)["name"]
    assert (names.nunique(dropna=False) == 1).all()
    assert names.first().is_unique
    assert (nights > 1).sum() > 25
    assert nights.index[nights > 1].isin(names.first()).mean() > 0.95
    assert len(catalog.alerts) > 0.97 * deep.labels["name"].isin(names.first()).sum()


def test_row_order_threads_and_calls_change_nothing_in_a_deep_field(deep, tmp_path):
    link(deep.alerts.sample(frac=1, random_state=0), tmp_path / "at once", threads=3)
    for _, night in deep.alerts.groupby(deep.alerts["jd"] // 1):
        link(night, tmp_path / "by night", threads=1)
    assert_same_outputs(tmp_path / "by night", tmp_path / "at once")


@pytest.mark.parametrize("config", [None, PAGED], ids=["whole", "paged"])
def test_a_sequence_may_come_in_pieces(deep, tmp_path, config):
    for piece in np.array_split(np.arange(len(deep.alerts)), 7):
        catalog = link(deep.alerts.iloc[piece], tmp_path, config=config)
    whole, result = link(deep.alerts), score(catalog, deep.labels)
    assert len(catalog.orbits) == pytest.approx(len(whole.orbits), abs=1)
    assert len(catalog.alerts) > 0.97 * len(whole.alerts)
    assert result.purity == 1


@pytest.mark.parametrize(
    ("case", "changes", "fewest"),
    [
        ("deep", {"exposures": 130, "radius_deg": 0.3, "false": 15, "nights": "0,1,2,4"}, 50),
        ("hardly_overlapping", {}, 10),
        ("noise", {}, 0),
        ("light_curves", {}, 0),
        ("copies", {}, 30),
        ("copies", {"copies": 3, "seed": 2}, 30),
        ("two_sites", {}, 50),
        ("two_sites", {"sites": "X05,W84"}, 50),
        ("ghosts", {}, 100),
    ],
)
def test_another_teams_field(tmp_path, case, changes, fewest):
    alerts, labels = one_field(case, **changes)
    link(alerts, tmp_path)
    verdict = cases.one_field_verdict(tmp_path, labels)
    assert verdict["findable"] >= fewest
    assert verdict["found"] >= 0.97 * verdict["findable"]
    assert verdict["false_orbits"] + verdict["second_orbits"] <= 0.01 * verdict["findable"]


def test_sequences_whose_odds_an_earlier_release_overstated_go_on_growing(deep, tmp_path, monkeypatch):
    def as_before(state):
        stored = {
            name: each for name, each in memory(state).items() if name not in ("n_exposures", "end_rows")
        }
        return {**stored, "log_odds": 1.3 * stored["count"], "followed_rows": stored["followed_rows"][:0]}

    memory, is_early = LinkState.memory, deep.alerts["jd"] < deep.alerts["jd"].min() + 1.5
    with monkeypatch.context() as patch:
        patch.setattr(LinkState, "memory", as_before)
        names = link(deep.alerts[is_early], tmp_path).orbits["ssoCandId"]
    later = link(deep.alerts[~is_early], tmp_path)
    assert len(names) > 15
    assert set(names) <= set(later.orbits["ssoCandId"])
    assert len(later.alerts) > 0.98 * len(link(deep.alerts).alerts)


def test_what_moves_with_the_telescope_is_noted_and_a_body_that_it_follows_is_not(caplog):
    target = alerts_of(body(), [*PAIRS, 9, 9.04])
    assert groups_of(link(target)) == as_groups(target)
    pixels = [
        target.assign(candid=target["candid"] + k * 10**6, ra=(target["ra"] + k / 20) % 360)
        for k in range(1, 6)
    ]
    assert link(pixels).orbits.empty
    assert "5 tracks move exactly alike" in caplog.text


def test_one_night_shows_which_sources_are_stars(tmp_path, caplog):
    link(one_field("light_curves", exposures=200, gap_s=90)[0], tmp_path)
    assert pd.read_parquet(tmp_path / "old_obs.parquet")["is_stationary"].all()
    assert "2,000 alerts stay in one place" in caplog.text


def test_a_distant_body_in_deep_sequences_is_no_star():
    alerts = alerts_of(body(distance_au=45), [night + k / 700 for night in (0, 1, 3) for k in range(30)])
    assert groups_of(link(alerts)) == as_groups(alerts)


def test_a_copy_that_comes_in_a_later_call_is_set_aside(tmp_path):
    alerts = alerts_of(body())
    link(alerts, tmp_path)
    copies = alerts.assign(candid=-alerts["candid"], dec=alerts["dec"] + 0.15 / 3600)
    assert groups_of(link(copies, tmp_path)) == as_groups(alerts)
    assert pd.read_parquet(tmp_path / "old_obs.parquet")["set_aside"].tolist() == ["copy"] * len(alerts)


def test_rubins_first_look_gives_four_pure_orbits():
    catalog = link(shared("data/surveys/rubin_first_look/alerts.parquet"))
    labels = pd.read_parquet(shared("data/surveys/rubin_first_look/labels.parquet"))
    names = catalog.alerts.merge(labels, on="candid").groupby("ssoCandId", observed=True)["name"]
    assert names.nunique().tolist() == [1] * 4
    assert len(catalog.alerts) > 0.99 * len(labels)


@pytest.mark.parametrize("config", [None, PAGED], ids=["whole", "paged"])
def test_undo_takes_back_the_marks_that_its_night_made_and_no_others(tmp_path, config):
    real = pd.concat([alerts_of(body(ra), [0, 0.02, 0.04, 2, 2.04, 4]) for ra in (0, 10)])
    star = real[:3].assign(candid=[-10, -11, -12], ra=30.0, dec=5.0, jd=real["jd"].iloc[[0, 3, 5]].to_numpy())
    wrong = (
        pd.concat([real.iloc[[0, 1, 2, 6, 7, 8]], star[:1]])
        .assign(candid=-1 - np.arange(7))
        .eval("jd = jd - 3")
    )
    assert link([real, star, wrong], tmp_path, config=config).orbits.empty
    mended = undo(tmp_path, night_date(read_alerts(wrong)["nid"][0]))
    assert groups_of(mended) == as_groups(real[:6], real[6:])
    link([], tmp_path, config={"catalog": {"flat_files": True}})
    left = pd.read_parquet(tmp_path / "old_obs.parquet")
    assert sorted(left["candid"][left["is_stationary"]]) == [-12, -11, -10]


def test_a_strip_of_the_month_is_whole_again_once_an_early_copy_is_undone(tmp_path):
    strip = pd.read_parquet(shared("data/ztf_2020_09/alerts.parquet")).query("18 < ra < 20")
    first = strip["candid"][strip["nid"] == strip["nid"].min()]
    wanted, copy = first[first.isin(link(strip).alerts["candid"])], cases.early_copy(strip)
    assert wanted.isin(link([strip, copy], tmp_path).alerts["candid"]).mean() < 0.9
    undo(tmp_path, night_date(read_alerts(copy)["nid"][0]))
    assert len(wanted) > 30
    assert wanted.isin(open_catalog(tmp_path).alerts["candid"]).mean() >= 0.97


@pytest.mark.parametrize(("hours", "words"), [(4, "4 h too late"), (-2, "2 h too early")])
def test_one_night_in_a_local_time_zone_is_named(small_survey, caplog, hours, words):
    alerts = read_alerts(small_survey.alerts).drop(columns="mjd_tt")
    night = np.unique(alerts["nid"])[7]
    link(cases.with_wrong_clock(alerts, night, 3600 * hours))
    (note,) = (line for line in caplog.messages if "local time zone" in line)
    assert note.startswith(f"{night_date(night)}, site I41: its times are {words}")


def test_a_whole_run_in_a_local_time_zone_is_named_and_a_sound_one_is_not(caplog):
    alerts = one_field("deep", exposures=25, gap_s=120)[0]
    link(alerts)
    assert "local time zone" not in caplog.text
    link(alerts.assign(midpointMjdTai=alerts["midpointMjdTai"] + 4 / 24))
    assert "site X05: by the parallax of its orbits, its times are about 4 h too late" in caplog.text
