"""A site's sky through one night: the zenith, the Sun and the Moon.

Refraction and aberration are left out. Above 10 degrees they move nothing by more than 0.1 degree.
"""

from __future__ import annotations

import datetime
from typing import NamedTuple

import erfa
import numpy as np

from fink_fat_module.alerts import Site, utc_jd_to_tt_mjd
from fink_fat_module.compute.compiled import Array
from fink_fat_module.errors import InputError
from fink_fat_module.followup.formats.instants import mjd_of
from fink_fat_module.orbits.constants import DEGREE, MJD_ZERO_JD
from fink_fat_module.orbits.motion.observers import observer_states

from .sky import directions

STEP_MINUTES = 5
_WGS84, _EQUATOR_M = 1, 6_378_137.0


class NightSky(NamedTuple):
    """One row per step of time. Directions are unit vectors on the axes of the ICRS."""

    jd: Array
    zenith: Array
    sun: Array
    moon: Array


def midnight_jd(site: Site, morning: datetime.date) -> float:
    return MJD_ZERO_JD + mjd_of(morning) - site.longitude_deg / 360


def _zenith(site: Site, jd: Array) -> Array:
    if site.rho_cos_phi == site.rho_sin_phi == 0:
        raise InputError(f"site {site.code} is the centre of the Earth, which has no night")
    latitude = erfa.gc2gd(_WGS84, np.array([site.rho_cos_phi, 0.0, site.rho_sin_phi]) * _EQUATOR_M)[1]
    of_date = directions(
        erfa.era00(jd, 0.0) / DEGREE + site.longitude_deg, np.full_like(jd, latitude / DEGREE)
    )
    return of_date @ erfa.c2i00b(jd[0], 0.0)


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def dark_sky(site: Site, morning: datetime.date, max_sun_altitude_deg: float) -> NightSky:
    """The steps between two noons at which the Sun is low enough."""
    per_day = 1440 // STEP_MINUTES
    jd = (round(midnight_jd(site, morning) * per_day) + np.arange(-per_day // 2, per_day // 2)) / per_day
    mjd_tt = utc_jd_to_tt_mjd(jd)
    observer, earth = observer_states(site.code, mjd_tt)[0], observer_states("500", mjd_tt)[0]
    moon = earth + erfa.moon98(MJD_ZERO_JD, mjd_tt)["p"]
    sky = NightSky(jd, _zenith(site, jd), _unit(-observer), _unit(moon - observer))
    is_dark = (sky.zenith * sky.sun).sum(axis=1) <= np.sin(max_sun_altitude_deg * DEGREE)
    return NightSky(*(values[is_dark] for values in sky))
