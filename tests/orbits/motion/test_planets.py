"""The table of the planets, against the series that it is made from."""

import erfa
import numba
import numpy as np
import pytest

from fink_fat_module.orbits.constants import AU_KM, GM_SUN, MJD_ZERO_JD
from fink_fat_module.orbits.motion import perturbed, planets


def test_the_interpolated_earth_is_within_a_kilometre_of_its_series():
    days = np.arange(33_000.0, 70_000.0, 97.0)
    positions, _ = planets.earth_on(days)
    misses_km = np.linalg.norm(positions - erfa.epv00(MJD_ZERO_JD, days)[0]["p"], axis=1) * AU_KM
    assert misses_km.max() < 1.0


@pytest.mark.parametrize("mjd_tt", [60_000.0, 60_000.4], ids=["tabulated", "between"])
def test_each_body_pulls_on_what_is_beside_it(mjd_tt):
    table, offset_au = planets.planets_for(np.array([mjd_tt])), 1e-5

    @numba.njit
    def pull_beside(table, body, mjd_tt):
        (x, y, z), velocity = planets.planet_state(table, body, mjd_tt)
        return perturbed.disturbance(mjd_tt, (x, y, z + offset_au), velocity, table)[0][2]

    pulls = [-pull_beside(table, body, mjd_tt) * offset_au**2 / GM_SUN for body in range(planets.N_BODIES)]
    # The Sun's mass over each one's, from the IAU's 2009 system of constants.
    ratios = [6.0236e6, 4.0852e5, 3.3295e5, 2.7069e7, 3.0987e6, 1047.35, 3497.90, 22903.0, 19412.3]
    assert np.reciprocal(pulls) == pytest.approx(ratios, rel=2e-3)
