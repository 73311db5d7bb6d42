"""Directions on the sky, and their sexagesimal form."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from fink_fat_module.compute.compiled import Array
from fink_fat_module.orbits.constants import ARCSEC


def directions(ra_deg: ArrayLike, dec_deg: ArrayLike) -> Array:
    """Unit vectors, along the last axis."""
    ra, dec = np.radians(np.asarray(ra_deg, float)), np.radians(np.asarray(dec_deg, float))
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)


def east_and_north(ra_deg: ArrayLike, dec_deg: ArrayLike) -> tuple[Array, Array]:
    ra_deg, dec_deg = np.asarray(ra_deg, float), np.asarray(dec_deg, float)
    return directions(ra_deg + 90, np.zeros_like(ra_deg)), directions(ra_deg, dec_deg + 90)


def separation_arcsec(a: Array, b: Array) -> Array:
    return 2 * np.arctan2(np.linalg.norm(a - b, axis=-1), np.linalg.norm(a + b, axis=-1)) / ARCSEC


def offsets_arcsec(
    from_ra_deg: ArrayLike, from_dec_deg: ArrayLike, ra_deg: ArrayLike, dec_deg: ArrayLike
) -> tuple[Array, Array]:
    """East and north on a map that keeps distances from its centre, so that the far side is never near."""
    centre, place = directions(from_ra_deg, from_dec_deg), directions(ra_deg, dec_deg)
    east, north = ((place * axis).sum(axis=-1) for axis in east_and_north(from_ra_deg, from_dec_deg))
    distance_arcsec, angle = separation_arcsec(centre, place), np.arctan2(east, north)
    return distance_arcsec * np.sin(angle), distance_arcsec * np.cos(angle)


def places_at(ra_deg: float, dec_deg: float, east_arcsec: Array, north_arcsec: Array) -> tuple[Array, Array]:
    """The inverse of `offsets_arcsec`, in degrees."""
    east, north = east_and_north(ra_deg, dec_deg)
    step = (np.outer(east_arcsec, east) + np.outer(north_arcsec, north)) * ARCSEC
    angle = np.linalg.norm(step, axis=1, keepdims=True)
    x, y, z = (np.cos(angle) * directions(ra_deg, dec_deg) + np.sinc(angle / np.pi) * step).T
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def _fields(ticks: int, decimals: int) -> str:
    """Angles are rounded to a count of their last digit before this, so no field can read 60."""
    seconds, fraction = divmod(ticks, 10**decimals)
    return f"{seconds // 3600:02d} {seconds // 60 % 60:02d} {seconds % 60:02d}.{fraction:0{decimals}d}"


def ra_text(ra_deg: float, decimals: int = 3) -> str:
    return _fields(round(ra_deg * 240 * 10**decimals) % (86_400 * 10**decimals), decimals)


def dec_text(dec_deg: float, decimals: int = 2) -> str:
    return ("-" if dec_deg < 0 else "+") + _fields(round(abs(dec_deg) * 3600 * 10**decimals), decimals)
