"""The tails that are worked out here are scipy's."""

import numpy as np
import pytest
from scipy import stats

from fink_fat_module.compute.distributions import normal_below, poisson_reaches


def test_the_normal_tail_keeps_its_shape_and_its_precision_far_out():
    sigmas = np.array([[-np.inf, -30.0, -5.0, 0.0], [0.3, 8.0, np.inf, np.nan]])
    np.testing.assert_allclose(normal_below(sigmas), stats.norm.cdf(sigmas), rtol=1e-12)
    assert normal_below(np.empty((0, 3))).shape == (0, 3)


@pytest.mark.parametrize("count", [1, 2, 7, 300, 50_000])
@pytest.mark.parametrize("share", [1e-6, 0.1, 0.98, 1.0, 40.0])
def test_the_poisson_tail(count, share):
    expected = share * count
    assert poisson_reaches(count, expected) == pytest.approx(stats.poisson.sf(count - 1, expected), abs=1e-8)
