"""Arcs of alerts, as the linker's kernels hold them: while they are worked on, and once finished."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fink_fat_module.compute.compiled import Array, Record, kernel
from fink_fat_module.compute.records import joined_records, take_records
from fink_fat_module.linking.interface import edges_of, spans
from fink_fat_module.orbits.fitting.correction import correct
from fink_fat_module.orbits.fitting.nongravitational import fit_push, free_the_push, may_show_a_push
from fink_fat_module.orbits.fitting.observations import FitInputs, same_exposure
from fink_fat_module.orbits.motion.orbit import (
    CLOSE_AU,
    KEPT_ORBIT,
    ORBIT,
    copy_orbit,
    distance_of,
    keep_orbit,
    needs_planets,
)

MAX_ALERTS = 100_000  # in one arc; it takes no more after that

# An arc of so many alerts costs much to refit, and a few more would not change its orbit.
VAST_COUNT = 5000

_SUMMARY = [("log_odds", "f8"), ("count", "i8"), ("n_nights", "i8"), ("v_mag", "f8")]
DRAFT = np.dtype(
    [
        ("orbit", ORBIT),
        *_SUMMARY,
        ("rows", "i4", MAX_ALERTS),  # in time order
        # Scratch space, for each alert: what the others say of it, its 1-sigma ellipse, and its weight.
        ("gains", "f4", MAX_ALERTS),
        ("own_areas_sr", "f4", MAX_ALERTS),
        ("weights", "f4", MAX_ALERTS),
    ],
    align=True,
)
ARC = np.dtype(
    [
        ("orbit", KEPT_ORBIT),
        *_SUMMARY,
        ("start", "i8"),  # into the rows that go with the table of arcs
        ("first_night", "i8"),
        ("last_night", "i8"),
        # For a proposal, the track that it would replace. For a track that is gone, the one that absorbed it.
        ("track", "i8"),
        ("item", "i8"),  # what a proposal was made for
    ],
    align=True,
)

_PRIOR_SPREAD = 0.25
_TOLERANCE = 0.05
_MAX_ITERATIONS = 12
_ROUNDING_DAY = 1e-5
_SHORT_ARC_DAYS = 35.0


class Arcs(NamedTuple):
    table: Array
    rows: Array


def selected(arcs: Arcs, which: Array) -> Arcs:
    """A copy of some arcs, with each one's rows following those of the one before."""
    table = take_records(arcs.table, which)
    return Arcs(table, rows_in_order(table, arcs.rows))


def rows_in_order(table: Array, rows: Array) -> Array:
    """The rows of each arc, one arc after the other. Points the table at them."""
    packed = rows[spans(table["start"], table["count"])]
    table["start"] = edges_of(table["count"])[:-1]
    return packed


def joined(parts: Sequence[Arcs]) -> Arcs:
    """Each part's rows must be in order, with no gaps."""
    if len(parts) == 1:
        return parts[0]
    table = joined_records((part.table for part in parts), ARC)
    table["start"] = edges_of(table["count"])[:-1]
    return Arcs(table, np.concatenate([np.empty(0, np.int32), *(part.rows for part in parts)]))


@kernel
def copy_draft(target: Record, source: Record) -> None:
    copy_orbit(target.orbit, source.orbit)
    target.log_odds, target.count = source.log_odds, source.count
    target.n_nights, target.v_mag = source.n_nights, source.v_mag
    for k in range(source.count):
        target.rows[k] = source.rows[k]


@kernel
def load_draft(draft: Record, arc: Record, rows: Array) -> None:
    copy_orbit(draft.orbit, arc.orbit)
    draft.log_odds, draft.count, draft.n_nights, draft.v_mag = (
        arc.log_odds,
        arc.count,
        arc.n_nights,
        arc.v_mag,
    )
    for k in range(arc.count):
        draft.rows[k] = rows[arc.start + k]


@kernel
def save_draft(draft: Record, observations: Array, arc: Record, rows: Array) -> None:
    """Write the draft over `arc`, and its rows from `arc.start` on."""
    keep_orbit(arc.orbit, draft.orbit)
    arc.log_odds, arc.count, arc.n_nights, arc.v_mag = (
        draft.log_odds,
        draft.count,
        draft.n_nights,
        draft.v_mag,
    )
    arc.first_night = observations[draft.rows[0]].night
    arc.last_night = observations[draft.rows[draft.count - 1]].night
    for k in range(draft.count):
        rows[arc.start + k] = draft.rows[k]


@kernel
def span_days(draft: Record, observations: Array) -> float:
    return observations[draft.rows[draft.count - 1]].mjd_tt - observations[draft.rows[0]].mjd_tt


@kernel
def holds(draft: Record, row: int) -> bool:
    k = draft.count - 1
    while k >= 0 and draft.rows[k] != row:
        k -= 1
    return k >= 0


@kernel
def place_of(draft: Record, observations: Array, mjd_tt: float) -> int:
    """How many of the draft's alerts are earlier than a time."""
    start, stop = 0, draft.count
    while start < stop:
        middle = (start + stop) >> 1
        if observations[draft.rows[middle]].mjd_tt < mjd_tt:
            start = middle + 1
        else:
            stop = middle
    return start


@kernel
def n_in_night(draft: Record, observations: Array, night: Record) -> int:
    """How many alerts the draft has in a NIGHT."""
    if (
        not observations[draft.rows[0]].night
        <= night.number
        <= observations[draft.rows[draft.count - 1]].night
    ):
        return 0
    stop = place_of(draft, observations, observations[night.latest_row].mjd_tt + _ROUNDING_DAY)
    return stop - place_of(draft, observations, observations[night.earliest_row].mjd_tt)


@kernel
def gap_nights(draft: Record, observations: Array, night: Record) -> int:
    """From a night to the nearest one on which the draft has an alert."""
    k = place_of(draft, observations, observations[night.earliest_row].mjd_tt)
    before, after = draft.rows[max(k - 1, 0)], draft.rows[min(k, draft.count - 1)]
    return min(abs(night.number - observations[before].night), abs(night.number - observations[after].night))


@kernel
def has_room_for(draft: Record, observations: Array, row: int) -> bool:
    """An arc has at most one alert from each exposure."""
    seen = observations[row]
    for k in range(place_of(draft, observations, seen.mjd_tt - _ROUNDING_DAY), draft.count):
        member = observations[draft.rows[k]]
        if member.mjd_tt > seen.mjd_tt + _ROUNDING_DAY:
            break
        if same_exposure(member, seen):
            return False
    return draft.count < MAX_ALERTS


@kernel
def insert(draft: Record, observations: Array, row: int) -> None:
    k = draft.count
    while k > 0 and observations[draft.rows[k - 1]].mjd_tt > observations[row].mjd_tt:
        draft.rows[k] = draft.rows[k - 1]
        k -= 1
    draft.rows[k] = row
    draft.count += 1


@kernel
def remove_at(draft: Record, position: int) -> None:
    draft.count -= 1
    for k in range(position, draft.count):
        draft.rows[k] = draft.rows[k + 1]


@kernel
def refit(draft: Record, inputs: FitInputs) -> bool:
    """Bring the orbit and the mean magnitude up to date with the rows. False if no orbit is left."""
    total_mag, n_mags, draft.orbit.n_unread = 0.0, 0, 0
    for row in draft.rows[: draft.count]:
        if math.isfinite(inputs.observations[row].v_mag):
            total_mag, n_mags = total_mag + inputs.observations[row].v_mag, n_mags + 1
    draft.v_mag = total_mag / n_mags if n_mags else math.nan
    days = span_days(draft, inputs.observations)
    # For the others, `finish` looks whether the body is close to a planet.
    if days > _SHORT_ARC_DAYS or (draft.count > 3 and distance_of(draft.orbit) < CLOSE_AU):
        draft.orbit.feels_planets |= needs_planets(draft.orbit, days, inputs.planets)
    correct(draft.orbit, inputs, draft.rows[: draft.count], _PRIOR_SPREAD, _TOLERANCE, _MAX_ITERATIONS)
    return draft.orbit.cost < math.inf


@kernel
def refit_push(draft: Record, inputs: FitInputs) -> None:
    """Give a fitted draft the non-gravitational push that it demands."""
    if may_show_a_push(draft.orbit, inputs.observations, draft.rows[: draft.count]):
        fit_push(draft.orbit, inputs, draft.rows[: draft.count], _PRIOR_SPREAD)


@kernel
def allow_for_push(draft: Record, inputs: FitInputs) -> None:
    """Widen its predictions. Its own alerts can no longer be judged by it."""
    if draft.orbit.force_law:
        free_the_push(draft.orbit, inputs, draft.rows[: draft.count], _PRIOR_SPREAD)
