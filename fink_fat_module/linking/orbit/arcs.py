"""Tables of finished arcs: some alerts in time order, with an orbit that fits them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fink_fat_module.compute.compiled import Array, entry_point
from fink_fat_module.compute.records import joined_records, take_records
from fink_fat_module.linking.interface import edges_of, spans
from fink_fat_module.orbits.motion.orbit import KEPT_ORBIT

ARC = np.dtype(
    [
        ("log_odds", "f8"),
        ("count", "i8"),  # of its alerts
        ("n_nights", "i8"),
        ("v_mag", "f8"),
        ("start", "i8"),  # into the rows that go with the table
        ("first_night", "i8"),
        ("last_night", "i8"),
        # For a proposal, the track that it would replace. For a track that is gone, the one that absorbed it.
        ("track", "i8"),
    ]
)


class Arcs(NamedTuple):
    table: Array
    orbits: Array  # of KEPT_ORBIT. They are large, and most passes over the table have no use for them
    rows: Array


def empty_arcs(n_arcs: int, n_rows: int) -> Arcs:
    return Arcs(np.empty(n_arcs, ARC), np.empty(n_arcs, KEPT_ORBIT), np.empty(n_rows, np.int32))


NO_ARCS = empty_arcs(0, 0)


def ends_of(arcs: Arcs, which: Array | slice = slice(None)) -> tuple[Array, Array]:
    """The row of each one's first alert, and of its last."""
    starts = arcs.table["start"][which]
    return arcs.rows[starts], arcs.rows[starts + arcs.table["count"][which] - 1]


def selected(arcs: Arcs, which: Array) -> Arcs:
    """A copy of some arcs, with each one's rows following those of the one before."""
    table = take_records(arcs.table, which)
    return Arcs(table, take_records(arcs.orbits, which), rows_in_order(table, arcs.rows))


def rows_in_order(table: Array, rows: Array) -> Array:
    """The rows of each arc, one arc after the other. Points the table at them."""
    packed = rows[spans(table["start"], table["count"])]
    table["start"] = edges_of(table["count"])[:-1]
    return packed


@entry_point
def narrow_to_nights(table: Array, rows: Array, observations: Array, night: int, n_around: int) -> None:
    """Point each arc at its alerts within so many nights of one, without going over the earlier ones."""
    for arc in table:
        start = stop = arc.start + arc.count
        while start > arc.start and observations[rows[start - 1]].night >= night - n_around:
            start -= 1
        while stop > start and observations[rows[stop - 1]].night > night + n_around:
            stop -= 1
        arc.start, arc.count = start, stop - start


def joined(parts: Sequence[Arcs]) -> Arcs:
    """Each part's rows must be in order, with no gaps."""
    if len(parts) <= 1:
        return parts[0] if parts else NO_ARCS
    arcs = Arcs(*(joined_records(arrays, arrays[0].dtype) for arrays in zip(*parts)))
    arcs.table["start"] = edges_of(arcs.table["count"])[:-1]
    return arcs
