"""Finds the copies of one detection in one exposure, as tiles that overlap give."""

from __future__ import annotations

import numpy as np

from fink_fat_module.compute.compiled import Array, as_index, entry_point
from fink_fat_module.orbits.constants import ARCSEC

from .exposures import exposure_order
from .fixed_sources import NO_ROW, PlaceIndex, are_at_one_place, enter_place, latest_around, new_place_index

_COPY_SIGMAS, _COPY_RAD = 3.5, 0.4 * ARCSEC  # no telescope on the ground tells nearer sources apart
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


def originals_of(observations: Array, rows: Array) -> Array:
    """For each of a night's rows, the earlier one of its exposure that it repeats, or else itself."""
    order, edges = exposure_order(observations, rows)
    found, originals = np.full(len(rows), NO_ROW), rows.copy()
    _find_originals(observations, rows[order].astype(np.int32), edges, new_place_index(len(rows)), found)
    originals[order[found != NO_ROW]] = found[found != NO_ROW]
    return originals
