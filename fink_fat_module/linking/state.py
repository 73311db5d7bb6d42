"""All that the linker remembers from one night to the next."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..orbits.compiled import Array
from ..orbits.observations import World
from .arcs import ARC, MAX_ALERTS, NO_TRACK, Arcs
from .background import BACKGROUND, magnitude_densities
from .rules import Rules
from .scene import new_workspace
from .settling import Ledger, settle_proposals
from .sky import ENTRY, NIGHT, Sky, index_night


class Memory(NamedTuple):
    """What has to be stored, beside the alerts, for a later run to go on as if it were this one."""

    tracks: Arcs  # each one's rows follow those of the one before
    crowding_per_sr: Array  # around each alert, as last measured

    @classmethod
    def blank(cls) -> Memory:
        return cls(Arcs(np.empty(0, ARC), np.empty(0, np.int32)), np.empty(0, np.float32))


def _with_room(array: Array, needed: int) -> Array:
    if needed <= len(array):
        return array
    grown = np.empty(needed + needed // 2, array.dtype)
    grown.view(np.uint8)[: array.nbytes] = array.view(np.uint8)
    return grown


def _rows_in_order(table: Array, rows: Array) -> Array:
    """The rows of each arc, one arc after the other. Points the table at them."""
    starts = np.cumsum(table["count"]) - table["count"]
    packed = rows[np.repeat(table["start"] - starts, table["count"]) + np.arange(table["count"].sum())]
    table["start"] = starts
    return packed


class LinkState:
    """The alerts so far, numbered in order of arrival, and the tracks among them.

    The world holds every alert that this state will be given, starting with those of the memory.
    A track keeps its place in `tracks.table` for the life of the state; one that is gone has a count of zero.
    """

    def __init__(self, world: World, memory: Memory, rules: Rules) -> None:
        self.world, self.rules = world, rules
        table, rows = memory.tracks
        self._table, self._rows = table.copy(), rows.astype(np.int32)
        self._n_tracks, self._n_rows = len(table), len(rows)

        n_alerts = len(world.observations)
        self.owner, self.is_secure = np.full(n_alerts, NO_TRACK, np.int32), np.zeros(n_alerts, bool)
        self.owner[rows] = np.repeat(np.arange(len(table)), table["count"])
        self.is_secure[rows] = np.repeat(table["log_odds"] >= rules.secure_odds, table["count"])
        self.backgrounds = np.zeros(n_alerts, BACKGROUND)
        self.backgrounds["per_sr"][: len(memory.crowding_per_sr)] = memory.crowding_per_sr

        self.sky = Sky(np.empty(0, NIGHT), np.empty(n_alerts, ENTRY))
        self._rows_by_night: dict[int, Array] = {}
        self.n_known = self._n_entries = 0
        self.admit(len(memory.crowding_per_sr))

    def admit(self, n_alerts: int) -> None:
        """Make the next `n_alerts` observations known, and index their nights."""
        numbers = self.world.observations["night"]
        rows = np.arange(self.n_known, self.n_known + n_alerts, dtype=np.int32)
        rows = rows[np.argsort(numbers[rows], kind="stable")]
        fresh, starts = np.unique(numbers[rows], return_index=True)
        indexed = [self._index(*night) for night in zip(fresh.tolist(), np.split(rows, starts[1:]))]
        as_bytes = np.dtype((np.void, NIGHT.itemsize))  # which numpy copies far faster than fields
        others = self.sky.nights.view(as_bytes)[~np.isin(self.sky.nights["number"], fresh)]
        nights = np.concatenate([others, *(night.view(as_bytes) for night in indexed)])
        nights = nights[np.argsort(nights.view(NIGHT)["number"])].view(NIGHT)
        self.sky, self.n_known = self.sky._replace(nights=nights), self.n_known + n_alerts

    def _index(self, number: int, fresh: Array) -> Array:
        rows = self._rows_by_night[number] = np.concatenate(
            [self._rows_by_night.get(number, fresh[:0]), fresh]
        )
        night, entries = index_night(self.world.observations, rows, self._n_entries)
        self.sky = self.sky._replace(entries=_with_room(self.sky.entries, self._n_entries + len(rows)))
        self.sky.entries[self._n_entries : self._n_entries + len(rows)] = entries
        self._n_entries += len(rows)
        self.backgrounds["per_mag"][rows] = magnitude_densities(self.world.observations["v_mag"][rows])
        return night

    @property
    def tracks(self) -> Arcs:
        return Arcs(self._table[: self._n_tracks], self._rows)

    def settle(self, proposals: Arcs | None) -> None:
        if proposals is None:
            return
        order = np.argsort(-proposals.table["log_odds"], kind="stable")
        n_new = int((proposals.table["track"] == NO_TRACK).sum())
        while len(order):
            self._make_room(n_new + 1, len(proposals.rows) + MAX_ALERTS)
            tracks = Arcs(self._table, self._rows)
            ledger = Ledger(tracks, self.owner, self.is_secure, self.world, self.backgrounds)
            n_done, self._n_tracks, self._n_rows = settle_proposals(
                proposals, order, ledger, self._n_tracks, self._n_rows, new_workspace(), self.rules
            )
            order = order[n_done:]

    def _make_room(self, n_tracks: int, n_rows: int) -> None:
        """A changed track is written after the others, so the rows are packed again when they run out."""
        self._table = _with_room(self._table, self._n_tracks + n_tracks)
        if self._n_rows + n_rows > len(self._rows):
            packed = _rows_in_order(*self.tracks)
            self._rows, self._n_rows = _with_room(packed, 2 * (len(packed) + n_rows)), len(packed)

    def select(self, tracks: Array) -> Arcs:
        """A copy of some tracks, with each one's rows following those of the one before."""
        table = self._table[tracks]
        return Arcs(table, _rows_in_order(table, self._rows))

    def memory(self, tracks: Array) -> Memory:
        return Memory(self.select(tracks), self.backgrounds["per_sr"][: self.n_known].copy())
