"""What chance alone would put at an alert's place: how many unlinked alerts, and how bright."""

from __future__ import annotations

import math

import numpy as np

from fink_fat_module.compute.compiled import Array, Record, entry_point, kernel
from fink_fat_module.compute.records import sample_of
from fink_fat_module.compute.vectors import dot, minus
from fink_fat_module.compute.workers import in_batches
from fink_fat_module.orbits.constants import DEGREE
from fink_fat_module.orbits.fitting.observations import direction_of, same_exposure

from .sky_index import SkyIndex, find_near

BACKGROUND = np.dtype(
    [
        ("per_sr", "f4"),  # unlinked alerts around this one, in all of its night's exposures
        ("per_mag", "f4"),  # share of that night's alerts that are as bright as this one
        ("paired_share", "f4"),  # share of that night's unlinked alerts whose body is seen again in it
        ("is_followed", "?"),  # the many alerts around it are one to an exposure, as a followed body's are
        ("is_stationary", "?"),  # another night has an unlinked alert at its very place
    ],
    align=True,
)

_CLUMP_RAD = 0.04 * DEGREE  # a body's own alerts of a night lie within it, or are few
_RADII_RAD = (0.3 * DEGREE, 1.5 * DEGREE, 6.0 * DEGREE)
_EMPTY_PER_SR = 0.1 / DEGREE**2
_ENOUGH_TO_COUNT = 3
_FEWEST_IN_CLUMP = 5
_MOST_OWN_ALERTS = 200
_FEWEST_FOLLOWED, _FOLLOWED_SAMPLE, _MOST_SHARED_EXPOSURES = 20, 48, 2
_MOST_COUNTED = 2048
_BELT_RATE_RAD_DAY = 0.5 * DEGREE  # few bodies are faster
PAIRED_SHARE_RANGE = (0.05, 0.5)
_PAIRED_SAMPLE, _PAIRED_PRIOR_COUNT = 1000, 20
_MAG_BIN = 0.25
_MAG_EDGES = np.arange(0.0, 32.0, _MAG_BIN)
_MAG_SMOOTHING = np.array([1.0, 2.0, 3.0, 2.0, 1.0]) / 9.0


@kernel
def _n_exposures(observations: Array, rows: Array) -> int:
    count = 0
    for k in range(len(rows)):
        j = 0
        while j < k and observations[rows[j]].mjd_tt != observations[rows[k]].mjd_tt:
            j += 1
        count += j == k
    return count


@kernel
def _are_one_to_an_exposure(observations: Array, rows: Array) -> bool:
    if len(rows) < _FEWEST_FOLLOWED:
        return False
    n_shared = 0
    for k in range(min(len(rows), _FOLLOWED_SAMPLE)):
        for j in range(k):
            n_shared += same_exposure(observations[rows[j]], observations[rows[k]])
        if n_shared > _MOST_SHARED_EXPOSURES:
            return False
    return True


@kernel
def _density_per_sr(
    seen: Record, observations: Array, night: Record, entries: Array, found: Array
) -> tuple[float, bool]:
    """The density in the smallest circle that holds enough alerts, or in a tight clump if that is higher.

    The nearest alerts may be the body's own, one from each exposure, and those are not counted.
    Also returns whether they all are, so that the sky is empty but for a body that is being followed.
    """
    centre = direction_of(seen)
    count = find_near(night, entries, centre, _RADII_RAD[0], found)
    if _are_one_to_an_exposure(observations, found[:count]):
        return _EMPTY_PER_SR, True
    in_clump = 0
    for row in found[:count]:
        offset = minus(direction_of(observations[row]), centre)
        if dot(offset, offset) < _CLUMP_RAD**2:
            found[in_clump], in_clump = row, in_clump + 1
    n_own = _n_exposures(observations, found[: min(in_clump, _MOST_OWN_ALERTS)])
    radius_rad = _RADII_RAD[0]
    for wider_rad in _RADII_RAD[1:]:
        if count - n_own < _ENOUGH_TO_COUNT:
            count, radius_rad = find_near(night, entries, centre, wider_rad, found), wider_rad
            if _are_one_to_an_exposure(observations, found[:count]):
                return _EMPTY_PER_SR, True
    density = (count - n_own + 0.5) / (math.pi * radius_rad**2)
    if in_clump - n_own >= _FEWEST_IN_CLUMP:
        return max(density, (in_clump - n_own) / (math.pi * _CLUMP_RAD**2)), False
    return density, False


@entry_point
def _measure(
    backgrounds: Array, observations: Array, rows: Array, night: Record, entries: Array, found: Array
) -> None:
    for row in rows:
        backgrounds[row].per_sr, backgrounds[row].is_followed = _density_per_sr(
            observations[row], observations, night, entries, found
        )


@entry_point
def _count_lonely(
    observations: Array, rows: Array, night: Record, entries: Array, found: Array
) -> tuple[int, int]:
    """How many have no later alert within a body's reach; and none in as large a ring beyond it."""
    n_lonely = n_lonely_by_chance = 0
    for row in rows:
        seen, is_paired, is_paired_by_chance = observations[row], False, False
        for other in found[: find_near(night, entries, direction_of(seen), _RADII_RAD[0], found)]:
            reach_rad = _BELT_RATE_RAD_DAY * (observations[other].mjd_tt - seen.mjd_tt)
            if reach_rad > 0.0:
                offset = minus(direction_of(observations[other]), direction_of(seen))
                areas = dot(offset, offset) / (reach_rad * reach_rad)
                is_paired |= areas < 1.0
                is_paired_by_chance |= 1.0 <= areas < 2.0
        n_lonely += not is_paired
        n_lonely_by_chance += not is_paired_by_chance
    return n_lonely, n_lonely_by_chance


def _paired_share(observations: Array, rows: Array, night: Record, entries: Array) -> float:
    """It is small among false detections. With few alerts to judge by, they are all taken to be real."""
    found, (least, most) = np.empty(_MOST_COUNTED, np.int32), PAIRED_SHARE_RANGE
    sample = np.ascontiguousarray(sample_of(rows, _PAIRED_SAMPLE))
    n_lonely, n_by_chance = _count_lonely(observations, sample, night, entries, found)
    share = (n_by_chance - n_lonely + most * _PAIRED_PRIOR_COUNT) / (n_by_chance + _PAIRED_PRIOR_COUNT)
    return min(max(share, least), most)


def measure_crowding(
    backgrounds: Array, observations: Array, rows: Array, loose: SkyIndex, slot: int, threads: int | None
) -> None:
    """For some rows of that slot."""

    def measure(batch: slice) -> None:
        found = np.empty(_MOST_COUNTED, np.int32)
        _measure(backgrounds, observations, rows[batch], loose.nights[slot], loose.entries, found)

    in_batches(measure, len(rows), threads)
    backgrounds["paired_share"][rows] = _paired_share(observations, rows, loose.nights[slot], loose.entries)


def magnitude_densities(v_mag: Array) -> Array:
    """For each of a night's magnitudes, the probability per magnitude of drawing one like it."""
    is_known = np.isfinite(v_mag)
    bins = np.searchsorted(_MAG_EDGES, v_mag)
    counts = np.convolve(np.bincount(bins[is_known], minlength=len(_MAG_EDGES) + 1), _MAG_SMOOTHING, "same")
    return np.where(is_known, counts[bins] / (max(is_known.sum(), 1) * _MAG_BIN), np.nan)
