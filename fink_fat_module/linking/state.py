"""All that the linker remembers from one night to the next."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..orbits.compiled import Array
from ..orbits.observations import OBSERVATION
from .arcs import ARC, MAX_ALERTS, NO_TRACK, Arcs
from .background import BACKGROUND, magnitude_densities
from .rules import Rules
from .scene import new_workspace
from .settling import Ledger, settle_proposals
from .sky import ENTRY, NIGHT, Sky, index_night


class Tracks(NamedTuple):
    """Tracks in a form that can be stored. Each one's rows follow those of the one before."""

    ids: Array
    table: Array  # of ARC
    rows: Array
    backgrounds: Array  # of those rows, as they were last measured
    next_id: int

    @classmethod
    def none(cls) -> Tracks:
        return cls(np.empty(0, np.int64), np.empty(0, ARC), np.empty(0, np.int32), np.empty(0, BACKGROUND), 0)


def _with_room(array: Array, needed: int) -> Array:
    if needed <= len(array):
        return array
    grown = np.empty(needed + needed // 2, array.dtype)
    grown.view(np.uint8)[: array.nbytes] = array.view(np.uint8)
    return grown


def ranges(starts: Array, counts: Array) -> Array:
    """All of `range(start, start + count)`, one range after the other."""
    return np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


class LinkState:
    """The alerts so far, numbered in order of arrival, and the tracks among them.

    `observations` holds every alert that this state will be given; the first `n_known` have been linked.
    """

    def __init__(self, observations: Array, n_known: int, tracks: Tracks, rules: Rules) -> None:
        assert observations.dtype == OBSERVATION
        self.observations, self.rules = observations, rules
        self.n_known = 0
        self.backgrounds = np.zeros(len(observations), BACKGROUND)
        self.owner = np.full(len(observations), NO_TRACK, np.int32)
        self.is_secure = np.zeros(len(observations), bool)

        self._table, self._rows = tracks.table.copy(), tracks.rows.astype(np.int32)
        self._n_tracks, self._n_rows = len(tracks.table), len(tracks.rows)
        self._stored_ids, self._next_stored_id = tracks.ids, tracks.next_id
        self.owner[tracks.rows] = np.repeat(np.arange(self._n_tracks), tracks.table["count"])
        self.is_secure[tracks.rows] = np.repeat(
            tracks.table["log_odds"] >= rules.secure_odds, tracks.table["count"]
        )
        self.backgrounds[tracks.rows] = tracks.backgrounds

        self._rows_by_night: dict[int, Array] = {}
        self._indexed: dict[int, Array] = {}
        self._entries, self._n_entries = np.empty(0, ENTRY), 0
        self.admit(n_known)

    def admit(self, n_alerts: int) -> None:
        """Make the next `n_alerts` observations known."""
        rows = np.arange(self.n_known, self.n_known + n_alerts, dtype=np.int32)
        rows = rows[np.argsort(self.observations["night"][rows], kind="stable")]
        nights, starts = np.unique(self.observations["night"][rows], return_index=True)
        for night, fresh in zip(nights.tolist(), np.split(rows, starts[1:])):
            self._rows_by_night[night] = np.concatenate([self._rows_by_night.get(night, rows[:0]), fresh])
            self._indexed.pop(night, None)
        self.n_known += n_alerts

    def _index(self, night: int) -> Array:
        if night not in self._indexed:
            rows = self._rows_by_night[night]
            self._indexed[night], entries = index_night(self.observations, rows, self._n_entries)
            self._entries = _with_room(self._entries, self._n_entries + len(rows))
            self._entries[self._n_entries : self._n_entries + len(rows)] = entries
            self._n_entries += len(rows)
            self.backgrounds["per_mag"][rows] = magnitude_densities(self.observations["v_mag"][rows])
        return self._indexed[night]

    def sky_between(self, first_night: int, last_night: int) -> Sky:
        nights = [night for night in range(first_night, last_night + 1) if night in self._rows_by_night]
        indexed = np.concatenate([self._index(night).view(np.uint8) for night in nights]).view(NIGHT)
        return Sky(indexed, self._entries)

    @property
    def arcs(self) -> Arcs:
        """Every track there has been in this state; those that are gone have a count of zero."""
        return Arcs(self._table[: self._n_tracks], self._rows)

    def ids_of(self, tracks: Array) -> Array:
        """The lasting numbers of some rows of `arcs.table`."""
        ids = tracks - len(self._stored_ids) + self._next_stored_id
        is_stored = tracks < len(self._stored_ids)
        ids[is_stored] = self._stored_ids[tracks[is_stored]]
        return ids

    def _ledger(self) -> Ledger:
        return Ledger(
            Arcs(self._table, self._rows), self.owner, self.is_secure, self.observations, self.backgrounds
        )

    def _make_room(self, n_rows: int) -> None:
        """A changed track is written after the others, so the rows are packed again when they run out."""
        if self._n_rows + n_rows > len(self._rows):
            table = self.arcs.table
            packed = self._rows[ranges(table["start"], table["count"])]
            table["start"] = np.cumsum(table["count"]) - table["count"]
            self._rows, self._n_rows = _with_room(packed, 2 * (len(packed) + n_rows)), len(packed)

    def settle(self, proposals: Arcs | None) -> None:
        if proposals is None:
            return
        order = np.argsort(-proposals.table["log_odds"], kind="stable")
        n_new = int((proposals.table["track"] == NO_TRACK).sum())
        while len(order):
            self._table = _with_room(self._table, self._n_tracks + n_new + 1)
            self._make_room(len(proposals.rows) + MAX_ALERTS)
            n_done, self._n_tracks, self._n_rows = settle_proposals(
                proposals, order, self._ledger(), self._n_tracks, self._n_rows, new_workspace(), self.rules
            )
            order = order[n_done:]

    def dissolve(self, tracks: Array) -> None:
        table = self.arcs.table
        rows = self._rows[ranges(table["start"][tracks], table["count"][tracks])]
        self.owner[rows], self.is_secure[rows] = NO_TRACK, False
        table["count"][tracks] = 0

    def tracks(self, chosen: Array | None = None) -> Tracks:
        """Some rows of `arcs.table`; by default, all the tracks that exist."""
        chosen = np.flatnonzero(self.arcs.table["count"]) if chosen is None else chosen
        table = self._table[chosen]
        rows = self._rows[ranges(table["start"], table["count"])]
        table["start"] = np.cumsum(table["count"]) - table["count"]
        next_id = self._n_tracks - len(self._stored_ids) + self._next_stored_id
        return Tracks(self.ids_of(chosen), table, rows, self.backgrounds[rows], next_id)
