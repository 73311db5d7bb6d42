"""Many positions from one site and night share their errors, so together they weigh no more than four.

This is the rule of Veres, Farnocchia, Chesley & Chamberlin (2017, Icarus 296, 139). It spares errors that
the user has set.
"""

from __future__ import annotations

from fink_fat_module.compute.compiled import Array, Record, as_index, kernel

from .assumed_errors import ErrorSource

INDEPENDENT = 4
_MOST_COUNTED = 64  # a longer night is sampled


@kernel
def has_crowded_night(observations: Array, rows: Array) -> bool:
    k = INDEPENDENT
    while k < len(rows) and observations[rows[k]].night != observations[rows[k - INDEPENDENT]].night:
        k += 1
    return k < len(rows)


@kernel
def night_around(observations: Array, rows: Array, k: int) -> tuple[int, int]:
    """The slice of `rows`, which are in time order, that shares a night with position `k`."""
    night, start, stop = observations[rows[k]].night, k, k + 1
    while start > 0 and observations[rows[start - 1]].night == night:
        start -= 1
    while stop < len(rows) and observations[rows[stop]].night == night:
        stop += 1
    return start, stop


@kernel
def weight_among(observations: Array, nights_rows: Array, row: int) -> float:
    """The weight of one of a body's alerts of a night."""
    seen = observations[row]
    if len(nights_rows) <= INDEPENDENT or seen.error_source == ErrorSource.SETTING.value:
        return 1.0
    stride, count = 1 + len(nights_rows) // _MOST_COUNTED, 0
    for k in range(0, len(nights_rows), stride):
        count += stride * (observations[nights_rows[k]].site == seen.site)
    return INDEPENDENT / max(count, INDEPENDENT)


@kernel
def weigh_alike(seen: Record, other: Record) -> bool:
    """Whether two of a body's alerts are sure to have the same weight."""
    return seen.night == other.night and seen.site == other.site and seen.error_source == other.error_source


@kernel
def root_weight(observations: Array, rows: Array, k: int) -> float:
    """That of position `k`."""
    start, stop = night_around(observations, rows, k)
    return weight_among(observations, rows[start:stop], as_index(rows[k])) ** 0.5
