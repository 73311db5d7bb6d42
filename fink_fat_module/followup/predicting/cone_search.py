"""What moves here? The bodies that may be within a circle on the sky, given their uncertainty."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtr

from fink_fat_module.compute.compiled import Array
from fink_fat_module.orbits.constants import ARCSEC, DEGREE

from .sky import offsets_arcsec

YES, POSSIBLY = "yes", "possibly"
SURE_PROBABILITY = 0.9
_MOST_SIGMAS = 5.0  # real errors have long tails
_INTEGRATED_SIGMAS = 8.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_N_HALVINGS, _LOG_RANGE = 50, 60.0


def chance_in_circle(offsets: Array, sigmas: Array, radius: float) -> Array:
    """The share of each Gaussian within a circle. Rows are its centre and the errors, along and across.

    It is exact along the major axis, and summed across it wherever both the Gaussian and the circle reach.
    """
    (along, across), (major, minor) = offsets.T[:, :, None], sigmas.T[:, :, None]
    low, high = (
        np.arcsin(np.clip((sign * _INTEGRATED_SIGMAS * minor - across) / radius, -1, 1)) for sign in (-1, 1)
    )
    angle = (high + low) / 2 + (high - low) / 2 * _NODES
    half_chord, height = radius * np.cos(angle), (across + radius * np.sin(angle)) / minor
    on_chord = ndtr((half_chord - np.abs(along)) / major) - ndtr((-half_chord - np.abs(along)) / major)
    density = np.exp(-0.5 * height**2) / (np.sqrt(2 * np.pi) * minor)
    return np.minimum(((high - low) / 2 * _WEIGHTS * half_chord * density * on_chord).sum(axis=1), 1.0)


def sigmas_to_circle(offsets: Array, sigmas: Array, radius: float) -> Array:
    """How many times each error ellipse must grow to touch the circle, by bisecting a Lagrange multiplier."""
    low, high = np.full((len(offsets), 1), -_LOG_RANGE), np.full((len(offsets), 1), _LOG_RANGE)
    for _ in range(_N_HALVINGS):
        middle = (low + high) / 2
        from_centre = offsets / (1 + np.exp(middle) * sigmas**2)
        is_outside = np.linalg.norm(from_centre, axis=1, keepdims=True) > radius
        low, high = np.where(is_outside, middle, low), np.where(is_outside, high, middle)
    return np.linalg.norm((offsets - from_centre) / sigmas, axis=1)


def bodies_near(sky: pd.DataFrame, ra_deg: float, dec_deg: float, radius_arcsec: float) -> pd.DataFrame:
    """The rows of an ephemeris whose body may be in the circle.

    It has two more columns: `real_probability`, and `is_trusted`, without which the verdict is never yes.
    """
    east, north = offsets_arcsec(sky["ra"], sky["dec"], ra_deg, dec_deg)
    angle = sky["position_angle_deg"].to_numpy() * DEGREE
    sin, cos = np.sin(angle), np.cos(angle)
    offsets = np.stack([east * sin + north * cos, east * cos - north * sin], axis=1)
    major, minor = sky["sigma_major_arcsec"].to_numpy(), sky["sigma_minor_arcsec"].to_numpy()
    # A long ellipse is really an arc. Allow it to bend as a circle of one radian does.
    bend = np.minimum(np.abs(offsets[:, 0]), major) ** 2 * ARCSEC
    sigmas = np.stack([major, np.minimum(np.hypot(minor, bend), major)], axis=1)
    rows = np.flatnonzero((np.abs(offsets) <= _MOST_SIGMAS * sigmas + radius_arcsec).all(axis=1))
    chance = (
        chance_in_circle(offsets[rows], sigmas[rows], radius_arcsec)
        * sky["real_probability"].to_numpy()[rows]
    )
    is_sure = (chance >= SURE_PROBABILITY) & sky["is_trusted"].to_numpy(bool)[rows]
    near = sky.iloc[rows].assign(
        verdict=np.where(is_sure, YES, POSSIBLY).astype(object),
        probability=chance,
        separation_arcsec=np.hypot(east, north)[rows],
        n_sigma=sigmas_to_circle(offsets[rows], sigmas[rows], radius_arcsec).round(6),
    )
    return near[near["n_sigma"] <= _MOST_SIGMAS].drop(columns=["real_probability", "is_trusted"])
