import numpy as np
import pandas as pd
import pytest

from fink_fat_module import InputError, fit, open_catalog, simulate
from fink_fat_module.evaluation.scoring import score
from tests.catalogs import referee_score


def test_a_seed_fixes_the_survey():
    first, again, other = (simulate(seed=seed, bodies_per_deg2=0.1) for seed in (5, 5, 6))
    pd.testing.assert_frame_equal(first.alerts, again.alerts)
    assert not set(first.alerts["ra"]) & set(other.alerts["ra"])


def test_false_detections_have_no_label_and_do_not_stand_out(small_survey):
    alerts, labels = small_survey
    is_real = alerts["candid"].isin(labels["candid"])
    assert (~is_real).sum() == pytest.approx(0.5 * is_real.sum(), rel=0.01)
    assert set(alerts["jd"][~is_real]) <= set(alerts["jd"][is_real])
    assert alerts["magpsf"][~is_real].median() == pytest.approx(alerts["magpsf"][is_real].median(), abs=0.1)


def test_bodies_have_their_groups_orbits(small_survey):
    alerts, labels = small_survey
    orbits = fit(alerts.merge(labels), "name").orbits.query("0 < rms_a < 0.03 * a")
    groups = orbits["ssoCandId"].map(labels.groupby("name")["group"].first())
    assert orbits["a"][groups == "main belt"].between(2.0, 4.2).all()
    assert np.median(orbits["a"][groups == "Trojan"]) == pytest.approx(5.2, abs=0.2)
    assert orbits["q"][groups == "near-Earth"].max() < 1.3


@pytest.mark.parametrize("arguments", [{"survey": "lsst"}, {"seed": -1}, {"false_per_real": np.nan}])
def test_bad_arguments_are_named(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        simulate(**arguments)


def test_scoring_agrees_with_the_referee(small_survey, small_catalog):
    labels = small_survey.labels.drop(small_survey.labels.index[::100])  # which makes some orbits impure
    ours, theirs = score(open_catalog(small_catalog), labels), referee_score(small_catalog, labels)
    assert (ours.efficiency, ours.purity) == pytest.approx((theirs["efficiency"], theirs["purity"]))
    assert ours.purity < 0.95
