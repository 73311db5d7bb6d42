"""The bar that a track must pass to be published."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.cases import scrambled
from fink_fat_module import link
from fink_fat_module.linking.orbit.arcs import ARC
from fink_fat_module.linking.orbit.confirming import HIGHEST_ODDS, confirm
from tests.shared_data import shared


def published(log_odds, needed=None, count=6):
    tracks = np.zeros(len(log_odds), ARC)
    tracks["log_odds"], tracks["count"], tracks["track"] = log_odds, count, -1
    needed = np.full(len(tracks), HIGHEST_ODDS) if needed is None else needed
    confirm(tracks, np.ones(len(tracks), bool), needed, tracks["log_odds"] >= needed)
    return tracks["log_odds"] >= needed


def test_a_middling_track_is_published_among_strong_ones_and_not_among_weak_ones():
    assert published([9] + [30] * 50)[0]
    assert not published([9])[0]
    assert published([11])[0]
    assert not published([11] + [5] * 50)[0]


def test_a_published_track_stays_so_when_the_bar_rises():
    assert published([9] + [5] * 50, np.array([7] + [HIGHEST_ODDS] * 50)).tolist() == [True] + [False] * 50


def test_strong_tracks_do_not_vouch_for_one_of_three_alerts():
    assert not published([9] + [30] * 50, count=[3] + [6] * 50)[0]


@pytest.mark.slow
@pytest.mark.long
def test_crowded_nights_that_are_turned_apart_give_next_to_nothing(month_labels):
    """Nights that happen to turn alike still show real bodies, so only orbits that mix bodies count."""
    strip = pd.read_parquet(shared("data/ztf_2020_09/alerts.parquet")).query("20 < ra < 30")
    linked = link(scrambled(strip, 12.0)).alerts.merge(month_labels[["candid", "name"]])
    assert (linked.groupby("ssoCandId", observed=True)["name"].nunique() > 1).sum() <= 10
