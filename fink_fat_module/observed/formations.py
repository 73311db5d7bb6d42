"""Finds what moves with the telescope: hot pixels, and the ghosts of stars, mirrored in its axis.

When the pointing drifts, each of them passes for a moving body. But all of one kind move exactly alike, as
no three asteroids do. So the test needs no pointing, and spares a body that the telescope is following.
"""

from __future__ import annotations

import math

import numpy as np

from fink_fat_module.compute.compiled import Array, entry_point
from fink_fat_module.compute.distributions import poisson_reaches
from fink_fat_module.compute.vectors import dot, load, minus, moved, norm, scaled, store, unit
from fink_fat_module.compute.workers import in_batches
from fink_fat_module.orbits.constants import ARCSEC, DEGREE
from fink_fat_module.orbits.fitting.observations import SAME_TIME_DAY, direction_of

from .sky_index import SkyIndex, find_near, index_of

_FIELD_RAD = 1.5 * DEGREE  # companions are sought within it,
_NEAREST_RAD = 30.0 * ARCSEC  # but not so near that they may be one body's pieces
_SIGMAS = 3.0
_DISTORTION = 1e-3  # of a rate: by how much the projection of a field changes it from place to place
# Of a rate. Real bodies share theirs to a few times this, so a vaguer one tells nothing.
_LOOSEST_SHARE = 0.015
_RING_AREAS = 20.0  # how chance fills the circle of like motions is measured in a ring of so many times it
_FEWEST_COMPANIONS, _LEAST_EXCESS, _CHANCE = 2, 5.0, 1e-3
# At an arc's last alert. Its motion and the tolerance of that are in rad/day.
_MOTION = np.dtype(
    [("direction", "f8", 3), ("motion", "f8", 3), ("tolerance", "f8"), ("site", "u2"), ("is_sharp", "?")],
    align=True,
)


@entry_point
def _fill_motions(arcs: Array, observations: Array, firsts: Array, lasts: Array) -> None:
    for k, arc in enumerate(arcs):
        first, last = observations[firsts[k]], observations[lasts[k]]
        days = max(last.mjd_tt - first.mjd_tt, SAME_TIME_DAY)
        motion = scaled(1.0 / days, minus(direction_of(last), direction_of(first)))
        sigma_rad = math.sqrt(2.0 * (float(first.sigma_east_rad) ** 2 + float(last.sigma_east_rad) ** 2))
        store(arc.direction, direction_of(last))
        store(arc.motion, motion)
        arc.tolerance = _SIGMAS * sigma_rad / days + _DISTORTION * norm(motion)
        arc.site, arc.is_sharp = last.site, arc.tolerance < _LOOSEST_SHARE * norm(motion)


@entry_point
def _count_companions(arcs: Array, sky: SkyIndex, tested: Array, found: Array, counts: Array) -> None:
    """For each arc tested, how many others move like it, and how many in the ring around that motion."""
    for k in tested:
        arc, here = arcs[k], load(arcs[k].direction)
        # Motions in different parts of the field also differ along the line of sight.
        reach = math.sqrt(1.0 + _RING_AREAS) * arc.tolerance + _FIELD_RAD * norm(load(arc.motion))
        for other in found[: find_near(sky.nights[0], sky.entries, here, _FIELD_RAD, found)]:
            change, there = minus(load(arcs[other].motion), load(arc.motion)), load(arcs[other].direction)
            if dot(change, change) > reach * reach:
                continue
            between = unit(moved(here, 1.0, there))
            areas = (norm(moved(change, -dot(change, between), between)) / arc.tolerance) ** 2
            if norm(minus(here, there)) > _NEAREST_RAD and arcs[other].site == arc.site:
                counts[k, 0] += areas < 1.0
                counts[k, 1] += 1.0 <= areas < 1.0 + _RING_AREAS


def are_in_formation(
    observations: Array, firsts: Array, lasts: Array, tested: Array, threads: int | None = 1
) -> Array:
    """Whether each of the `tested` arcs has too many companions. All are given by the rows of their ends."""
    if not len(tested) or len(lasts) <= _FEWEST_COMPANIONS:
        return np.zeros(len(tested), bool)
    _fill_motions(arcs := np.empty(len(lasts), _MOTION), observations, *np.array([firsts, lasts], np.int64))
    sky, counts = index_of(observations, lasts, np.arange(len(lasts))), np.zeros((len(lasts), 2), np.int64)
    sharp = tested[arcs["is_sharp"][tested]]

    def count(some: slice) -> None:
        found = np.empty(len(lasts) + 1, np.int32)
        _count_companions(arcs, sky, sharp[some], found, counts)

    in_batches(count, len(sharp), threads)
    n_companions, n_in_ring = counts[tested].T
    is_many = (n_companions >= _FEWEST_COMPANIONS) & (n_companions > _LEAST_EXCESS * n_in_ring / _RING_AREAS)
    for k in np.flatnonzero(is_many):
        is_many[k] = poisson_reaches(n_companions[k], (n_in_ring[k] + 0.5) / _RING_AREAS) < _CHANCE
    return is_many
