"""The quick look restates how far a search reaches, so it is held to the search itself."""

import pandas as pd
import pytest

from fink_fat_module import link, read_alerts, simulate
from fink_fat_module.linking.orbit import night
from tests.shared_data import shared


def early_candidates():
    alerts = pd.read_parquet(shared("data/ztf_candidates/alerts.parquet"))
    return alerts[alerts["jd"] < alerts["jd"].min() + 120]


CASES = {
    "a wide survey": (lambda: simulate("ztf", seed=3).alerts, 100),
    "a sparse stream": (early_candidates, 1000),
    "sleepers": (lambda: read_alerts(shared("data/ztf_long_arcs.parquet")), 1000),
    "a close pass": (lambda: read_alerts(shared("data/bodies/2024MK.obs")), 0),
}


@pytest.mark.slow
@pytest.mark.parametrize(("alerts_of", "fewest_passed_over"), CASES.values(), ids=CASES)
def test_no_search_would_add_to_a_track_that_is_passed_over(alerts_of, fewest_passed_over, monkeypatch):
    alerts, in_view_tonight, n_passed_over = alerts_of(), night.in_view_tonight, []

    def counted(arcs, tracks, *others):
        n_passed_over.append(len(tracks) - len(kept := in_view_tonight(arcs, tracks, *others)))
        return kept

    monkeypatch.setattr(night, "in_view_tonight", counted)
    quick = link(alerts)
    monkeypatch.setattr(night, "in_view_tonight", lambda arcs, tracks, *others: tracks)
    thorough = link(alerts)
    assert sum(n_passed_over) >= fewest_passed_over
    assert len(thorough.orbits)
    pd.testing.assert_frame_equal(quick.orbits, thorough.orbits, check_exact=True)
