"""All that the linker remembers from one night to the next."""

from __future__ import annotations

import numpy as np

from ..orbits.compiled import Array
from ..orbits.observations import World
from ..orbits.workers import in_batches
from .arcs import ARC, MAX_ALERTS, Arcs, rows_in_order, selected
from .background import BACKGROUND, magnitude_densities
from .interface import NO_TRACK, Memory, edges_of
from .rules import Rules
from .scene import new_workspace
from .settling import Ledger, adopt, are_undisputed, settle_proposals
from .sky import ENTRY, NIGHT, Sky, index_night

_ALERTS_PER_TRACK = 8
_WORTH_SORTING_OUT = 500  # proposals; the result is the same either way
_TRACK_FIELDS = ("count", "log_odds", "n_nights", "v_mag", "first_night", "last_night")
_ORBIT_FIELDS = (
    "epoch_mjd_tt",
    "position",
    "velocity",
    "observer",
    "factor",
    "chi2",
    "cost",
    "feels_planets",
    "host",
)


def _recall_tracks(memory: Memory) -> Arcs:
    table = np.zeros(len(memory.get("count", ())), ARC)
    for target, fields in ((table, _TRACK_FIELDS), (table["orbit"], _ORBIT_FIELDS)):
        for field in fields if memory else ():
            target[field] = memory[field]
    table["start"], table["track"] = edges_of(table["count"])[:-1], NO_TRACK
    return Arcs(table, np.array(memory.get("rows", ()), np.int32))


def _with_room(array: Array, needed: int) -> Array:
    if needed <= len(array):
        return array
    grown = np.empty(needed + needed // 2, array.dtype)
    grown.view(np.uint8)[: array.nbytes] = array.view(np.uint8)
    return grown


class LinkState:
    """The alerts taken so far, and the tracks among them. A track that is gone has a count of zero."""

    def __init__(self, world: World, taken: Array, memory: Memory, rules: Rules) -> None:
        self.world, self.rules = world, rules
        table, rows = _recall_tracks(memory)
        # Memory that is never written costs nothing, and a table that must grow is copied.
        n_expected = len(table) + (len(world.observations) - len(taken)) // _ALERTS_PER_TRACK
        self._table, self._rows = _with_room(table, n_expected), rows
        self._n_tracks, self._n_rows = len(table), len(rows)

        n_alerts = len(world.observations)
        self.owner, self.is_secure = np.full(n_alerts, NO_TRACK, np.int32), np.zeros(n_alerts, bool)
        self.owner[rows] = np.repeat(np.arange(len(table)), table["count"])
        self.is_secure[rows] = np.repeat(table["log_odds"] >= rules.secure_odds, table["count"])
        self.backgrounds = np.zeros(n_alerts, BACKGROUND)
        self.backgrounds["per_sr"][taken] = memory.get("crowding_per_sr", 0.0)

        self.sky = Sky(np.empty(0, NIGHT), np.empty(n_alerts, ENTRY))
        self._rows_by_night: dict[int, Array] = {}
        self._is_taken, self._n_entries = np.zeros(n_alerts, bool), 0
        self.admit(taken)

    def admit(self, rows: Array) -> None:
        """Take more alerts, and index their nights."""
        numbers, rows = self.world.observations["night"], rows.astype(np.int32)
        self._is_taken[rows] = True
        rows = rows[np.argsort(numbers[rows], kind="stable")]
        fresh, starts = np.unique(numbers[rows], return_index=True)
        indexed = [self._index(*night) for night in zip(fresh.tolist(), np.split(rows, starts[1:]))]
        as_bytes = np.dtype((np.void, NIGHT.itemsize))  # which numpy copies far faster than fields
        others = self.sky.nights.view(as_bytes)[~np.isin(self.sky.nights["number"], fresh)]
        nights = np.concatenate([others, *(night.view(as_bytes) for night in indexed)])
        nights = nights[np.argsort(nights.view(NIGHT)["number"])].view(NIGHT)
        self.sky = self.sky._replace(nights=nights)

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

    @property
    def _ledger(self) -> Ledger:
        return Ledger(Arcs(self._table, self._rows), self.owner, self.is_secure, self.world, self.backgrounds)

    def _adopt_undisputed(self, proposals: Arcs, threads: int | None) -> Array:
        """Returns the others."""
        self._make_room(0, len(proposals.rows))
        ledger, n_rows = self._ledger, self._n_rows
        is_undisputed = are_undisputed(proposals, ledger)
        which = np.flatnonzero(is_undisputed)
        in_batches(
            lambda some: adopt(proposals, which[some], ledger, n_rows, new_workspace(), self.rules),
            len(which),
            threads,
        )
        self._n_rows += len(proposals.rows)
        return np.flatnonzero(~is_undisputed)

    def settle(self, proposals: Arcs, threads: int | None) -> None:
        """They are all for new tracks, or all for old ones."""
        order, n_new = np.arange(len(proposals.table)), int((proposals.table["track"] == NO_TRACK).sum())
        if len(order) >= _WORTH_SORTING_OUT and not n_new:
            order = self._adopt_undisputed(proposals, threads)
        order = order[np.argsort(-proposals.table["log_odds"][order], kind="stable")]
        while len(order):
            self._make_room(n_new + 1, MAX_ALERTS + proposals.table["count"][order].sum())
            n_done, self._n_tracks, self._n_rows = settle_proposals(
                proposals, order, self._ledger, self._n_tracks, self._n_rows, new_workspace(), self.rules
            )
            order = order[n_done:]

    def _make_room(self, n_tracks: int, n_rows: int) -> None:
        """A changed track is written after the others, so the rows are packed again when they run out."""
        self._table = _with_room(self._table, self._n_tracks + n_tracks)
        if self._n_rows + n_rows > len(self._rows):
            packed = rows_in_order(*self.tracks)
            self._rows, self._n_rows = _with_room(packed, 2 * (len(packed) + n_rows)), len(packed)

    def memory(self) -> Memory:
        """Every field by name, so that what is stored does not depend on how kernels lay a track out."""
        table, rows = selected(self.tracks, np.flatnonzero(self.tracks.table["count"]))
        return {
            "rows": rows,
            **{field: table[field] for field in _TRACK_FIELDS},
            **{field: table["orbit"][field] for field in _ORBIT_FIELDS},
            "crowding_per_sr": self.backgrounds["per_sr"][self._is_taken],
        }
