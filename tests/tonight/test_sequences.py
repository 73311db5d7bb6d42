"""Tracklets and screening where a telescope stares at one field."""

import numpy as np
import pytest

from benchmarks import cases
from benchmarks.cadences import ONE_BODY, RANDOM_POINTS
from fink_fat_module import screen, tracklets
from fink_fat_module.tonight.stored import read_tracklets
from tests.bodies import alerts_of, as_groups, body
from tests.linking.orbit.test_cadences import one_field
from tests.shared_data import shared
from tests.tonight.nights import BELT, THRICE, groups, star
from tests.tonight.test_stream import feed


def test_a_long_night_gives_one_tracklet_for_each_body(tmp_path):
    alerts, labels = one_field("long_night", seed=2)
    tracklets(alerts).to_parquet(tmp_path / "tracklets.parquet")
    verdict = cases.one_field_verdict(tmp_path / "tracklets.parquet", labels)
    assert verdict["found"] >= 0.99 * verdict["findable"] > 100
    assert verdict["false"] + verdict["second_tracklets"] + verdict["false_notable"] <= 1
    assert verdict["near_earth_notable"] >= 0.8 * verdict["near_earth"] > 0


def test_a_body_in_a_thousand_exposures_is_one_tracklet():
    alerts = one_field("long_night", **ONE_BODY)[0]
    assert groups(tracklets(alerts)) == as_groups(alerts)


def test_random_points_do_not_move():
    alerts = one_field("long_night", **RANDOM_POINTS)[0]
    assert not (tracklets(alerts)["real_probability"] > 0.5).any()
    assert (screen(alerts)["moving_probability"] > 0.5).mean() < 0.01


def test_a_real_deep_field_with_no_movers_gives_nothing():
    table = tracklets(shared("data/field/deep_field_no_movers.csv"))
    assert not (table["notable"] | (table["real_probability"] > 0.5)).any()


def test_slow_movers_are_not_stars():
    table = tracklets(shared("data/field/slow_movers.csv"))
    assert table.query("real_probability > 0.9")["n_alerts"].tolist() == [4] * 8


def test_a_slow_body_is_told_from_a_star_although_its_alerts_touch():
    days = np.arange(60) / 1000
    distant, fixed = alerts_of(body(distance_au=45), days), star(10**6, days)
    reasons = screen([distant, fixed]).set_index("candid")["reason"]
    assert ({*reasons[distant["candid"]]}, {*reasons[fixed["candid"]]}) == ({"tracklet"}, {"stationary"})


def test_bodies_that_cross_keep_their_sequences():
    days = np.linspace(-0.03, 0.03, 61)
    first, second = alerts_of(body(), days), alerts_of(body(heading_deg=-10), days, seed=1)
    found = groups(tracklets([first, second]))
    assert len(found) == 2
    assert all(
        max(len(group & own) for own in as_groups(first, second)) >= len(group) - 2 >= 55 for group in found
    )


def test_copies_make_one_tracklet_and_share_its_verdict():
    alerts = alerts_of(BELT, THRICE)
    both = [alerts, alerts.assign(candid=alerts["candid"] + 10**6, dec=alerts["dec"] + 0.15 / 3600)]
    assert groups(tracklets(both)) == as_groups(alerts)
    assert screen(both)[["reason", "body"]].value_counts().tolist() == [6]


def test_hot_pixels_of_a_drifting_telescope_make_no_tracklets(caplog):
    alerts = one_field("ghosts", nights="0", exposures=30, gap_s=400, bodies_per_deg2=0, false=0)[0]
    assert len(tracklets(alerts)) <= 5
    assert "move exactly alike" in caplog.text


@pytest.mark.slow
def test_the_stream_follows_a_sequence_visit_by_visit(tmp_path):
    alerts, labels = one_field("long_night", exposures=25, gap_s=100, radius_deg=0.25, false=5, near_earth=1)
    feed(tmp_path, *(visit for _, visit in alerts.groupby("midpointMjdTai")))
    read_tracklets(tmp_path).to_parquet(tmp_path / "tracklets.parquet")
    verdict = cases.one_field_verdict(tmp_path / "tracklets.parquet", labels)
    assert verdict["found"] >= 0.97 * verdict["findable"] > 20
    assert verdict["false"] + verdict["second_tracklets"] <= 1
