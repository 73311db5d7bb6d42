"""Small scenes with a known answer."""

import numpy as np
import pandas as pd
import pytest

from fink_fat_module import link
from tests.bodies import PAIRS, alerts_of, as_groups, body, groups_of

SINGLES = [0, 1, 3, 5, 8, 9]


def linked(*tables, **settings):
    return groups_of(link(pd.concat(tables), config={"linking": settings}))


@pytest.mark.parametrize("days", [PAIRS, SINGLES], ids=["pairs", "singles"])
@pytest.mark.parametrize(
    "state",
    [
        pytest.param(body(ra=0.7), id="across RA 0"),
        pytest.param(body(ra=180.3, dec=50), id="across RA 180"),
        pytest.param(body(dec=85, heading_deg=60), id="dec 85"),
        pytest.param(body(dec=89.98, heading_deg=60), id="over the pole"),
        pytest.param(body(distance_au=44), id="distant"),
        pytest.param(body(heading_deg=175), id="retrograde"),
        pytest.param(body(speed=1.8, heading_deg=70, radial=-0.5), id="unbound"),
        pytest.param(body(distance_au=0.3, speed=1.2, radial=0.2), id="near-Earth"),
    ],
)
def test_a_body_is_linked_whole(state, days):
    alerts = alerts_of(state, days)
    assert linked(alerts) == as_groups(alerts)


def test_a_body_faster_than_five_degrees_a_day():
    alerts = alerts_of(body(distance_au=0.07, speed=1.25, heading_deg=20), [0, 0.03, 1, 1.03, 2, 2.03])
    assert np.hypot((alerts["ra"][1] - alerts["ra"][0] + 180) % 360 - 180, alerts["dec"].diff()[1]) / 0.03 > 5
    assert linked(alerts) == as_groups(alerts)


def test_two_close_alerts_of_one_exposure_are_never_in_one_orbit():
    alerts = alerts_of(body())
    twin = alerts[3:4].assign(candid=-1, dec=alerts["dec"][3] + 0.1 / 3600)
    (group,) = linked(alerts, twin)
    assert len(group) == len(alerts)


def test_bodies_that_cross_keep_their_own_alerts():
    days = [day - 2 for day in PAIRS]
    first, second = alerts_of(body(), days), alerts_of(body(dec=5.0005, heading_deg=-10), days, seed=1)
    assert linked(first, second) == as_groups(first, second)


def test_a_body_seen_many_times_a_night_gives_one_orbit():
    alerts = alerts_of(body(), [night + k / 500 for night in (0, 1, 3) for k in range(40)])
    assert linked(alerts) == as_groups(alerts)


def test_one_night_alone_confirms_nothing():
    assert linked(alerts_of(body(), np.linspace(0, 0.1, 10))) == set()


def test_a_star_is_no_orbit():
    assert linked(alerts_of(body(), [*PAIRS, 9, 12]).assign(ra=10.0, dec=5.0)) == set()


def test_a_stray_alert_taken_early_is_dropped_when_the_arc_grows():
    true = alerts_of(body(), [0, 0.04, 1, 1.04, 1.06, 7, 7.04, 9, 9.04])
    stray = alerts_of(body(), [4]).eval("dec = dec + 2 / 3600")
    assert linked(true[:5], stray) == as_groups(pd.concat([true[:5], stray]))
    assert linked(true, stray) == as_groups(true)


def test_an_orbit_is_published_from_orbfit_limit_alerts_on():
    alerts = alerts_of(body())
    assert linked(alerts[:5]) == set()
    assert linked(alerts[:5], orbfit_limit=5) == as_groups(alerts[:5])


def test_trajectory_keep_limit_is_the_longest_gap():
    alerts = alerts_of(body(), [0, 0.04, 1, 1.04, 3, 3.04, 9, 9.04])
    assert linked(alerts, trajectory_keep_limit=6) == as_groups(alerts)
    assert linked(alerts, trajectory_keep_limit=5) == as_groups(alerts[:6])


def test_trajectory_2_points_keep_limit_is_how_long_a_pair_waits():
    alerts = alerts_of(body(), [0, 0.04, 5, 5.04, 10, 10.04])
    assert linked(alerts, trajectory_2_points_keep_limit=5) == as_groups(alerts)
    assert linked(alerts, trajectory_2_points_keep_limit=4) == set()


def test_old_observation_keep_limit_is_how_long_a_single_alert_waits():
    alerts = alerts_of(body(), [0, 2, 4, 6, 8, 10])
    assert linked(alerts, old_observation_keep_limit=2) == as_groups(alerts)
    assert linked(alerts, old_observation_keep_limit=1) == set()


def test_a_well_determined_orbit_sleeps_and_is_picked_up():
    alerts = alerts_of(body(), [*PAIRS, 14, 14.04, 45, 45.04])
    assert linked(alerts) == as_groups(alerts)
    assert linked(alerts, sleep_limit=0) == as_groups(alerts[:-2])


def test_two_orbits_of_one_body_merge_under_the_older_name(tmp_path):
    alerts = alerts_of(
        body(), [0, 0.04, 1, 1.04, 2, 2.04, 30, 30.04, 31, 31.04, 32, 32.04, 38, 38.04, 45, 45.04]
    )
    windows = {"linking": {"trajectory_keep_limit": 15}}
    older, younger = link(alerts[:12], tmp_path, config=windows).orbits["ssoCandId"]
    merged = link(alerts[12:], tmp_path, config=windows)
    assert groups_of(merged) == as_groups(alerts)
    assert merged.orbits["ssoCandId"].tolist() == [older]
    assert merged.aliases == {younger: older}


def test_short_fast_arcs_are_listed_apart_for_one_night(tmp_path):
    fast = alerts_of(body(ra=20, distance_au=0.07, speed=1.25, heading_deg=20), [0, 0.02, 0.04])
    slow = alerts_of(body(), [0, 0.02, 0.04, 1, 1.02])
    assert link([fast, slow[:3]], tmp_path).orbits.empty
    listed = pd.read_parquet(tmp_path / "fast_arcs.parquet")
    assert listed["candid"].tolist() == fast["candid"].tolist()
    assert (listed["arc"] == fast["candid"][0]).all()
    assert listed["rate_deg_day"][0] > 5
    assert listed["neo_probability"][0] > 0.9
    link(slow, tmp_path)
    assert pd.read_parquet(tmp_path / "fast_arcs.parquet").empty


@pytest.mark.parametrize(("n_strays", "is_over_budget"), [(10, False), (400, True)])
def test_a_night_too_full_to_pair_with_far_ones_says_so(caplog, n_strays, is_over_budget):
    alerts, rng = alerts_of(body(), [0, 5, 10, 15, 20, 25]), np.random.default_rng(0)
    strays = alerts.loc[alerts.index.repeat(n_strays)].drop(columns="candid")
    strays = strays.assign(ra=rng.uniform(20, 60, len(strays)), dec=rng.uniform(-10, 30, len(strays)))
    with caplog.at_level("INFO"):
        groups = groups_of(link([alerts, strays]))
    assert ("on 6 of the nights, single alerts were too many" in caplog.text) == is_over_budget
    assert groups == (set() if is_over_budget else as_groups(alerts))
