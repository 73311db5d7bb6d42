"""What chance alone would put at an alert's place: how many unlinked alerts, and how bright."""

from __future__ import annotations

import math

import numpy as np

from ..orbits.compiled import Array, Record, entry_point, kernel
from ..orbits.constants import DEGREE
from ..orbits.observations import direction_of
from ..orbits.workers import in_batches
from .sky import Sky, find_near, rows_of

BACKGROUND = np.dtype(
    [
        ("per_sr", "f4"),  # unlinked alerts around this one, in all of its night's exposures
        ("per_mag", "f4"),  # share of that night's alerts that are as bright as this one
    ],
    align=True,
)

_RADII_RAD = (0.04 * DEGREE, 0.3 * DEGREE, 1.5 * DEGREE)
_OWN_ALERTS = 4  # within the smallest radius, this many may well be the body itself
_ENOUGH_TO_COUNT = 4
_MOST_COUNTED = 2048
_MAG_BIN = 0.25
_MAG_EDGES = np.arange(0.0, 32.0, _MAG_BIN)
_MAG_SMOOTHING = np.array([1.0, 2.0, 3.0, 2.0, 1.0]) / 9.0


@kernel
def _density_per_sr(seen: Record, night: Record, entries: Array, found: Array) -> float:
    """The density in the smallest circle that holds enough alerts, or in a tight clump if that is higher."""
    clump_rad, near_rad, far_rad = _RADII_RAD
    count = find_near(night, entries, direction_of(seen), near_rad, found)
    if count < _ENOUGH_TO_COUNT:
        count = find_near(night, entries, direction_of(seen), far_rad, found)
        return count / (math.pi * far_rad**2)
    density = (count - 1) / (math.pi * near_rad**2)
    if count > 2 * _OWN_ALERTS:
        in_clump = find_near(night, entries, direction_of(seen), clump_rad, found) - _OWN_ALERTS
        density = max(density, in_clump / (math.pi * clump_rad**2))
    return density


@entry_point
def _measure(
    backgrounds: Array, observations: Array, rows: Array, night: Record, entries: Array, found: Array
) -> None:
    for row in rows:
        backgrounds[row].per_sr = _density_per_sr(observations[row], night, entries, found)


def measure_crowding(
    backgrounds: Array, observations: Array, loose: Sky, slot: int, threads: int | None
) -> None:
    rows = rows_of(loose, slot)

    def measure(batch: slice) -> None:
        found = np.empty(_MOST_COUNTED, np.int32)
        _measure(backgrounds, observations, rows[batch], loose.nights[slot], loose.entries, found)

    in_batches(measure, len(rows), threads)


def magnitude_densities(v_mag: Array) -> Array:
    """For each of a night's magnitudes, the probability per magnitude of drawing one like it."""
    is_known = np.isfinite(v_mag)
    bins = np.searchsorted(_MAG_EDGES, v_mag)
    counts = np.convolve(np.bincount(bins[is_known], minlength=len(_MAG_EDGES) + 1), _MAG_SMOOTHING, "same")
    return np.where(is_known, counts[bins] / (max(is_known.sum(), 1) * _MAG_BIN), np.nan)
