"""Where a telescope is, from ERFA's built-in Earth: nothing is downloaded.

The Earth is good to about 5 km, and taking UT1 as UTC adds under 0.5 km. Together that is
0.01 arcsec for a body 1 au away.
"""

from __future__ import annotations

import erfa
import numpy as np

from fink_fat_module.alerts import get_site, tt_mjd_to_utc_jd
from fink_fat_module.compute.compiled import Array
from fink_fat_module.orbits.constants import EARTH_RADIUS_AU, EARTH_SPIN_RAD_DAY, MJD_ZERO_JD

from .planets import earth_on


def _earth(mjd_tt: Array) -> tuple[Array, Array]:
    """The geocentre, by cubic interpolation between whole days (error under 0.1 km)."""
    day = np.floor(mjd_tt)
    (p0, p1), (v0, v1) = (np.split(each, 2) for each in earth_on(np.append(day, day + 1)))
    square, cube = 3 * (p1 - p0) - 2 * v0 - v1, 2 * (p0 - p1) + v0 + v1
    t = (mjd_tt - day)[:, None]
    return p0 + t * (v0 + t * (square + t * cube)), v0 + t * (2 * square + 3 * t * cube)


def _site_from_geocentre(site_code: str, mjd_tt: Array) -> tuple[Array, Array]:
    site = get_site(site_code)
    angle = erfa.era00(tt_mjd_to_utc_jd(mjd_tt), 0.0) + np.radians(site.longitude_deg)
    x, y = site.rho_cos_phi * np.cos(angle), site.rho_cos_phi * np.sin(angle)
    position = np.stack([x, y, np.full_like(x, site.rho_sin_phi)], axis=1) * EARTH_RADIUS_AU
    velocity = np.stack([-y, x, np.zeros_like(x)], axis=1) * (EARTH_RADIUS_AU * EARTH_SPIN_RAD_DAY)
    days, day_of_time = np.unique(np.floor(mjd_tt), return_inverse=True)
    axes_of_date = erfa.c2i00b(MJD_ZERO_JD, days + 0.5)[day_of_time]  # precession and nutation
    return (axes_of_date * position[:, :, None]).sum(1), (axes_of_date * velocity[:, :, None]).sum(1)


def observer_states(site_code: str, mjd_tt: Array) -> tuple[Array, Array]:
    """Heliocentric positions (au) and velocities (au/day) of an MPC site, one row per time."""
    times, time_of_row = np.unique(mjd_tt, return_inverse=True)
    earth_position, earth_velocity = _earth(times)
    site_position, site_velocity = _site_from_geocentre(site_code, times)
    return (earth_position + site_position)[time_of_row], (earth_velocity + site_velocity)[time_of_row]
