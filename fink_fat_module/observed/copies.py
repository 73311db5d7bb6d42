"""Finds the copies of one detection in one exposure, as tiles that overlap give."""

from __future__ import annotations

import numpy as np

from fink_fat_module.compute.compiled import Array, as_index, entry_point
from fink_fat_module.compute.distributions import poisson_reaches
from fink_fat_module.orbits.constants import ARCSEC
from fink_fat_module.orbits.fitting.observations import directions_of

from .exposures import exposure_order
from .fixed_sources import NO_ROW, PlaceIndex, are_at_one_place, enter_place, latest_around, new_place_index

_COPY_SIGMAS, _COPY_RAD = 3.5, 0.4 * ARCSEC  # no telescope on the ground tells nearer sources apart
_BY_CHANCE = 1e-3
_NARROWEST_RAD = 300.0 * ARCSEC  # the radius of a small camera's field
_COPY_MAG = 1.0  # by which two measurements of one source may differ


@entry_point
def _find_originals(
    observations: Array, rows: Array, edges: Array, index: PlaceIndex, originals: Array
) -> None:
    for exposure in range(len(edges) - 1):
        for k in range(edges[exposure], edges[exposure + 1]):
            seen = observations[rows[k]]
            for corner in range(8):
                earlier = latest_around(index, seen, corner)
                while earlier >= edges[exposure] and originals[k] == NO_ROW:
                    other = observations[rows[earlier]]
                    is_as_bright = not abs(seen.v_mag - other.v_mag) > _COPY_MAG
                    if is_as_bright and are_at_one_place(seen, other, _COPY_SIGMAS, _COPY_RAD):
                        originals[k] = rows[earlier]
                    earlier = as_index(index.previous[earlier])
            if originals[k] == NO_ROW:
                enter_place(index, seen, k)


def _n_by_chance(observations: Array, rows: Array, edges: Array) -> float:
    """How many pairs would pass for copies, if each exposure's alerts were spread evenly over a disc."""
    directions, counts = directions_of(observations, rows), np.diff(edges)
    centres = np.add.reduceat(directions, edges[:-1]) / counts[:, None]
    squared_radii = np.maximum(2.0 * (1.0 - (centres**2).sum(axis=1)), _NARROWEST_RAD**2)
    variance = 2.0 * np.median(observations["sigma_east_rad"][rows].astype(float)) ** 2
    n_pairs = 0.5 * counts * (counts - 1)
    return float(max(_COPY_SIGMAS**2 * variance, _COPY_RAD**2) * (n_pairs / squared_radii).sum())


def originals_of(observations: Array, rows: Array) -> Array:
    """For each of a night's rows, the earlier one of its exposure that it repeats, or else itself.

    If chance could have put as many so close together, none is taken for a copy.
    """
    order, edges = exposure_order(observations, rows)
    found, originals = np.full(len(rows), NO_ROW), rows.copy()
    _find_originals(observations, rows[order].astype(np.int32), edges, new_place_index(len(rows)), found)
    is_copy = found != NO_ROW
    if is_copy.any():
        by_chance = poisson_reaches(is_copy.sum(), _n_by_chance(observations, rows[order], edges))
        if by_chance < _BY_CHANCE:
            originals[order[is_copy]] = found[is_copy]
    return originals
