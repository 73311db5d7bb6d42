"""What may hold back a track whose odds would publish it: nights that missed it, and moving in formation."""

from __future__ import annotations

import logging

import numpy as np

from fink_fat_module.alerts import night_date
from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.records import take_records
from fink_fat_module.observed.formations import are_in_formation

from .ages import gaps_to
from .confirming import HIGHEST_ODDS
from .misses import cost_of_misses, missed_exposures
from .night import Night

_BEYOND_DOUBT_ODDS = HIGHEST_ODDS + 10.0  # misses never cost so much

log = logging.getLogger(__name__)


def _cost_of_misses(night: Night, tracks: Array) -> Array:
    """On the nights near tonight."""
    arcs, slots = (
        take_records(night.state.tracks.table, tracks),
        night.indexes.slots_within(night.rules.near_nights, night.number),
    )
    missed = np.zeros((slots.stop - slots.start, len(arcs)))
    for slot in range(slots.start, slots.stop):
        footprints = night.state.footprints_of(int(night.indexes.numbers[slot]))
        if len(footprints):
            context = night.context(night.indexes.sky, slice(slot, slot + 1))._replace(tonight=0)
            missed[slot - slots.start] = missed_exposures(arcs, context, footprints)
    return cost_of_misses(arcs["n_nights"], missed)


def _are_in_formation(night: Night, tracks: Array, recent: Array) -> Array:
    """A track that was found so stays so until it grows, since its companions may have gone since."""
    table, rows = night.state.tracks
    was_held = np.isinf(night.state.needed_odds[tracks])
    is_tested = ~was_held | (gaps_to(table, night.number)[tracks] <= 0)
    starts, counts = table["start"][recent], table["count"][recent]
    is_held = was_held.copy()
    is_held[is_tested] = are_in_formation(
        night.state.inputs.observations,
        rows[starts],
        rows[starts + counts - 1],
        np.searchsorted(recent, tracks[is_tested]),
    )
    if n_new := np.count_nonzero(is_held & ~was_held):
        log.warning(
            "%s: %s tracks move exactly alike, as a camera's hot pixels and ghosts do, and are not published",
            *(night_date(night.number), f"{n_new:,}"),
        )
    return is_held


def confirm_night(night: Night) -> None:
    """Apply tonight's bar to the recent tracks."""
    table, is_recent = night.state.tracks.table, night.gaps() <= night.rules.near_nights

    def doubts(tracks: Array) -> Array:
        costs, is_long = np.zeros(len(tracks)), table["count"][tracks] >= night.rules.fewest_published
        if is_long.any():
            recent = np.flatnonzero(is_recent & (table["count"] > 0))
            costs[is_long] = np.where(_are_in_formation(night, tracks[is_long], recent), np.inf, 0.0)
        is_doubtful = is_long & (table["log_odds"][tracks] < _BEYOND_DOUBT_ODDS)
        if is_doubtful.any():
            costs[is_doubtful] += _cost_of_misses(night, tracks[is_doubtful])
        return costs

    night.state.confirm(is_recent, doubts)
