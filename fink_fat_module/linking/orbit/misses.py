"""Counts the nights on which a track should have been seen, and was not."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import betaln

from fink_fat_module.compute.compiled import Array, Record, as_index, entry_point, kernel
from fink_fat_module.compute.vectors import Vector, minus, moved, norm, unit
from fink_fat_module.observed.exposures import covers
from fink_fat_module.observed.sky_index import find_near, size_of
from fink_fat_module.orbits.constants import ARCSEC, DEGREE
from fink_fat_module.orbits.motion.orbit import ORBIT, copy_orbit

from .odds import WORST_CHI2
from .search import direction_at, predict_night, rough_chi2
from .workspace import SearchContext

_VAGUEST_RAD = 0.03 * DEGREE  # a body that is predicted no better may have been off the field
_SLACK_RAD = 2.0 * ARCSEC  # a night's quick prediction may err by this
_NIGHTS_PER_DOUBLING = 0.3  # of the exposures that missed it: gaps and clouds hide from a footprint
_SURE_DEPTH_MAG = 0.3  # a body is expected in an exposure that reached this much fainter


@kernel
def _n_covering(footprints: Array, start: Vector, end: Vector, v_mag: float) -> int:
    count = 0
    for footprint in footprints:
        is_too_shallow = v_mag > footprint.depth_v_mag - _SURE_DEPTH_MAG
        count += not is_too_shallow and covers(footprint, start) and covers(footprint, end)
    return count


@kernel
def _n_missed(orbit: Record, v_mag: float, context: SearchContext, footprints: Array, found: Array) -> int:
    """How many exposures of the context's night covered the body, if none has an alert there."""
    observations, night = context.inputs.observations, context.sky.nights[context.tonight]
    prediction = predict_night(orbit, observations[night.latest_row], context.inputs.planets)
    sigma_rad = math.sqrt(prediction.variances[0] + prediction.variances[1])
    start, end = direction_at(prediction, observations[night.earliest_row]), prediction.sighting.direction
    n_covering = _n_covering(footprints, start, end, v_mag) if sigma_rad < _VAGUEST_RAD else 0
    if n_covering:
        radius_rad = 0.6 * norm(minus(end, start)) + 5.0 * (sigma_rad + _SLACK_RAD)
        for row in found[
            : find_near(night, context.sky.entries, unit(moved(start, 1.0, end)), radius_rad, found)
        ]:
            if rough_chi2(prediction, observations[as_index(row)], _SLACK_RAD**2) < WORST_CHI2 / 3.0:
                return 0
    return n_covering


@entry_point
def _count(
    arcs: Array, context: SearchContext, footprints: Array, orbit: Record, found: Array, n_missed: Array
) -> None:
    for k, arc in enumerate(arcs):
        copy_orbit(orbit, arc.orbit)
        n_missed[k] = _n_missed(orbit, arc.v_mag, context, footprints, found)


def missed_exposures(arcs: Array, context: SearchContext, footprints: Array) -> Array:
    """For each ARC, on the context's night. Zero if an alert lies on its path, whoever holds it."""
    n_missed, found = np.zeros(len(arcs)), np.empty(size_of(context.sky) + 1, np.int32)
    _count(arcs, context, footprints, np.empty(1, ORBIT)[0], found, n_missed)
    return n_missed


def cost_of_misses(n_nights: Array, missed_by_night: Array) -> Array:
    """In log odds, for tracks that were seen on so many nights.

    A body's chance to be seen on a night may be anything, as within one, so the first misses cost most. A
    missed sequence counts for more than a missed pair, but far less than its exposures, which share weather.
    """
    n_missed = _NIGHTS_PER_DOUBLING * np.log2(1.0 + missed_by_night).sum(axis=0)
    return betaln(n_nights + 1.0, 1.0) - betaln(n_nights + 1.0, n_missed + 1.0)
