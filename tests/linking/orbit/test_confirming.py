"""The bar that a track must pass to be published."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.cases import scrambled
from fink_fat_module import link
from fink_fat_module.linking.orbit import confirming
from tests.bodies import alerts_of, body
from tests.shared_data import shared


def published(log_odds, count=6):
    log_odds = np.array(log_odds, float)
    return log_odds >= confirming.bars_among(log_odds, np.broadcast_to(count, len(log_odds)))


def test_a_middling_track_is_published_among_strong_ones_and_not_among_weak_ones():
    assert published([9] + [30] * 50)[0]
    assert not published([9])[0]
    assert published([11])[0]
    assert not published([11] + [5] * 50)[0]


def test_a_published_track_stays_so_when_the_bar_rises(tmp_path, monkeypatch):
    alerts, other = alerts_of(body()), alerts_of(body(ra=40), seed=1)
    (name,) = link(alerts[:6], tmp_path).orbits["ssoCandId"]
    monkeypatch.setattr(confirming, "bars_among", lambda log_odds, counts: log_odds + 1)
    assert link([alerts[6:], other], tmp_path).orbits["ssoCandId"].tolist() == [name]


def test_strong_tracks_do_not_vouch_for_one_of_three_alerts():
    assert not published([9] + [30] * 50, count=[3] + [6] * 50)[0]


@pytest.mark.slow
@pytest.mark.long
def test_crowded_nights_that_are_turned_apart_give_next_to_nothing(month_labels):
    """Nights that happen to turn alike still show real bodies, so only orbits that mix bodies count."""
    strip = pd.read_parquet(shared("data/ztf_2020_09/alerts.parquet")).query("20 < ra < 30")
    linked = link(scrambled(strip, 12.0)).alerts.merge(month_labels[["candid", "name"]])
    assert (linked.groupby("ssoCandId", observed=True)["name"].nunique() > 1).sum() <= 10
