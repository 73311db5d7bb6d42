"""Finds the alerts of stars and other fixed sources: those whose motion is zero within its errors.

Within a night, alerts that touch are one source, and a line is fitted to them. Between nights, an alert at
the very place of another is enough. The survey's own history of a place sets a limit on its motion too.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy  # which imports `spatial` only when it is used

from fink_fat_module.alerts.stillness import SHORTEST_PATH_ARCSEC, SLOWEST_MOVER_ARCSEC_HOUR, fit_lines
from fink_fat_module.compute.compiled import Array, Record, as_index, entry_point, kernel
from fink_fat_module.compute.vectors import Vector, dot, minus
from fink_fat_module.orbits.constants import ARCSEC
from fink_fat_module.orbits.fitting.observations import SAME_TIME_DAY, direction_of, directions_of

NO_ROW = -1
SHORTEST_PATH_RAD = SHORTEST_PATH_ARCSEC * ARCSEC
_SIGMAS, _WIDEST_RAD = 3.5, 2.0 * ARCSEC  # two alerts are at one place within both
_REPEAT_RAD = 0.5 * ARCSEC  # and those of two nights within this, whatever their errors
_WANDER_RAD = 0.3 * ARCSEC  # of a star's residual, per axis
_SLOWEST_MOVER_RAD_DAY = 24 * SLOWEST_MOVER_ARCSEC_HOUR * ARCSEC
_MOVING_SIGMAS = 5.0  # stars far outnumber slow movers
_CELLS_PER_RAD = 1.0 / (20.0 * ARCSEC)
_MOST_JOINED = 3  # of the earlier alerts that one touches. They are mostly joined to the others already


class PlaceIndex(NamedTuple):
    """Alerts in a hash table of small cubes around the unit sphere."""

    latest: Array  # the last one entered in each bucket
    previous: Array  # for each, the one entered in its bucket before it


class StillSources(NamedTuple):
    """The alerts of a night that others repeat, or that have a history, with no sign of motion."""

    rows: Array
    twins: Array  # another row of the same source, or NO_ROW
    fastest_rad_day: Array  # that it could be moving all the same


def new_place_index(n_alerts: int) -> PlaceIndex:
    return PlaceIndex(np.full(2 ** n_alerts.bit_length(), NO_ROW, np.int32), np.empty(n_alerts, np.int32))


@kernel
def _cell_of(direction: Vector, shift_rad: float) -> tuple[int, int, int]:
    x, y, z = direction
    return (
        int((2.0 + x + shift_rad) * _CELLS_PER_RAD),
        int((2.0 + y + shift_rad) * _CELLS_PER_RAD),
        int((2.0 + z + shift_rad) * _CELLS_PER_RAD),
    )


@kernel
def _bucket_of(index: PlaceIndex, cell: tuple[int, int, int]) -> int:
    """The hash of Teschner et al. (2003), Optimized spatial hashing for collision detection."""
    return (cell[0] * 73_856_093 ^ cell[1] * 19_349_663 ^ cell[2] * 83_492_791) & (len(index.latest) - 1)


@kernel
def enter_place(index: PlaceIndex, seen: Record, item: int) -> None:
    bucket = _bucket_of(index, _cell_of(direction_of(seen), 0.0))
    index.previous[item], index.latest[bucket] = index.latest[bucket], item


@entry_point
def enter_places(index: PlaceIndex, observations: Array, rows: Array) -> None:
    for row in rows:
        enter_place(index, observations[row], as_index(row))


@kernel
def latest_around(index: PlaceIndex, seen: Record, corner: int) -> int:
    """The last item in one of the eight cubes that may hold an alert's neighbours, or NO_ROW."""
    low, high = _cell_of(direction_of(seen), -_WIDEST_RAD), _cell_of(direction_of(seen), _WIDEST_RAD)
    cell = low[0] + (corner & 1), low[1] + (corner >> 1 & 1), low[2] + (corner >> 2)
    if cell[0] > high[0] or cell[1] > high[1] or cell[2] > high[2]:
        return NO_ROW
    return as_index(index.latest[_bucket_of(index, cell)])


@kernel
def are_at_one_place(seen: Record, other: Record, sigmas: float, least_rad: float) -> bool:
    offset = minus(direction_of(seen), direction_of(other))
    variance = seen.sigma_east_rad * seen.sigma_north_rad + other.sigma_east_rad * other.sigma_north_rad
    radius_rad = min(max(sigmas * math.sqrt(variance), least_rad), _WIDEST_RAD)
    return dot(offset, offset) < radius_rad * radius_rad


@kernel
def _root_of(sources: Array, k: int) -> int:
    while sources[k] != k:
        sources[k] = sources[sources[k]]
        k = sources[k]
    return k


@entry_point
def _join_touching(observations: Array, rows: Array, index: PlaceIndex, sources: Array) -> None:
    """Give each of `rows` the place of the first one of its source. `sources` starts as 0, 1, 2, ..."""
    for k, row in enumerate(rows):
        seen = observations[row]
        for corner in range(8):
            earlier, n_joined = latest_around(index, seen, corner), 0
            while earlier != NO_ROW and n_joined < _MOST_JOINED:
                if are_at_one_place(seen, observations[rows[earlier]], _SIGMAS, SHORTEST_PATH_RAD):
                    ours, theirs = _root_of(sources, k), _root_of(sources, earlier)
                    sources[max(ours, theirs)], n_joined = min(ours, theirs), n_joined + 1
                earlier = as_index(index.previous[earlier])
        enter_place(index, seen, k)
    for k in range(len(rows)):
        sources[k] = _root_of(sources, k)


def _fastest_rad_day(observations: Array, rows: Array, starts: Array, limits: Array) -> Array:
    """For the rows of sources that begin at `starts`. In one that moves, each keeps its history's limit."""
    counts = np.diff(starts, append=len(rows))
    stated = observations["sigma_east_rad"][rows].astype(float) * observations["sigma_north_rad"][rows]
    variances = _WANDER_RAD**2 + np.add.reduceat(stated, starts) / counts
    rate, rate_error, _, span_days = fit_lines(
        observations["mjd_tt"][rows], directions_of(observations, rows), starts, variances, SAME_TIME_DAY
    )
    moves = (rate > _MOVING_SIGMAS * rate_error) & (rate * span_days > SHORTEST_PATH_RAD)
    fastest = np.where(span_days > SAME_TIME_DAY, rate + _SIGMAS * rate_error, np.nan)
    # One history speaks for the whole source, of which the survey may have made two objects.
    fastest = np.fmin(fastest, np.fmin.reduceat(limits, starts))
    return np.where(np.repeat(moves, counts), limits, np.repeat(fastest, counts))


def still_sources(observations: Array, rows: Array) -> StillSources:
    """Among one night's rows."""
    sources = np.arange(len(rows))
    _join_touching(observations, rows, new_place_index(len(rows)), sources)
    fastest, twins = observations["rate_limit_rad_day"][rows], np.full(len(rows), NO_ROW, rows.dtype)
    fastest[fastest >= _SLOWEST_MOVER_RAD_DAY] = np.nan  # a slow body's short history sets such a limit too
    shared = np.flatnonzero(np.bincount(sources)[sources] > 1)
    if len(shared):
        shared = shared[np.argsort(sources[shared], kind="stable")]
        starts = np.flatnonzero(np.diff(sources[shared], prepend=-1))
        counts = np.diff(starts, append=len(shared))
        twins[shared] = np.repeat(rows[shared[starts]], counts)
        twins[shared[starts]] = rows[shared[starts + counts - 1]]
        fastest[shared] = _fastest_rad_day(observations, rows[shared], starts, fastest[shared])
    is_still = np.isfinite(fastest)
    return StillSources(rows[is_still], twins[is_still], fastest[is_still])


@kernel
def _mark(backgrounds: Array, row: int, marked: Array, count: int) -> int:
    """List it after the `count` that are `marked`, unless it was so before. Returns the new count."""
    if backgrounds[row].is_stationary:
        return count
    backgrounds[row].is_stationary, marked[count] = True, row
    return count + 1


@entry_point
def _mark_repeats(
    index: PlaceIndex,
    observations: Array,
    backgrounds: Array,
    rows: Array,
    is_explained: Array,
    twins: Array,
    marked: Array,
) -> int:
    count = 0
    for k, row in enumerate(rows):
        seen, own = observations[row], backgrounds[row]
        for corner in range(0 if is_explained[row] or own.is_inner or own.is_end else 8):
            other = latest_around(index, seen, corner)
            while other != NO_ROW:
                theirs = backgrounds[other]
                if (
                    are_at_one_place(seen, observations[other], _SIGMAS, _REPEAT_RAD)
                    and observations[other].night != seen.night
                    and not (is_explained[other] or theirs.is_inner or theirs.is_end)
                ):
                    count, twins[k] = _mark(backgrounds, as_index(row), marked, count), other
                    if theirs.is_stationary:
                        break  # and so are the source's earlier alerts
                    count = _mark(backgrounds, other, marked, count)
                other = as_index(index.previous[other])
    return count


def mark_repeats(
    index: PlaceIndex, observations: Array, backgrounds: Array, rows: Array, is_explained: Array, twins: Array
) -> Array:
    """Mark each of `rows` that repeats another night's alert of the index, and that alert, which is its twin.

    Returns the rows that were not marked before. Alerts that are explained do not count, and nor do those
    of a sequence, which is seen to move.
    """
    marked = np.empty(len(observations), np.int32)
    return marked[: _mark_repeats(index, observations, backgrounds, rows, is_explained, twins, marked)]


def lie_near(directions: Array, others: Array) -> Array:
    """Whether each direction is so near one of the others that they may have been taken for one source."""
    return np.isfinite(scipy.spatial.cKDTree(others).query(directions, distance_upper_bound=_WIDEST_RAD)[0])
