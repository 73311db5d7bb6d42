"""Keeps two indexes of the nights taken so far: one of all alerts, and one of those still unexplained."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fink_fat_module.compute.compiled import Array, as_index, entry_point
from fink_fat_module.compute.records import distinct_in, put_records, with_place, with_room
from fink_fat_module.compute.workers import in_threads
from fink_fat_module.observed.chance import magnitude_densities
from fink_fat_module.observed.sky_index import (
    INDEX_ENTRY,
    N_ZONES,
    NIGHT,
    SkyIndex,
    index_of,
    note_extremes,
    note_zones,
    slot_of,
)

_HAS_LOST, _HAS_GAINED = 1, 2  # how a night's loose alerts have changed since they were listed


class NightIndex(NamedTuple):
    """One night, with all the alerts that it has had."""

    night: Array
    rows: Array
    densities_per_mag: Array


@entry_point
def _refresh(
    loose: SkyIndex, sky: SkyIndex, observations: Array, is_hidden: Array, changed: Array, staleness: Array
) -> None:
    """Copy anew each night that is stale, or that has one of the `changed` rows."""
    for row in changed:
        slot = slot_of(sky, as_index(observations[row].night))
        staleness[slot] = max(staleness[slot], _HAS_LOST if is_hidden[row] else _HAS_GAINED)
    for slot in range(len(sky.nights)):
        if staleness[slot]:
            source = sky if staleness[slot] == _HAS_GAINED else loose
            zone_start = source.nights[slot].zone_start
            start = stop = as_index(zone_start[0])
            for entry in source.entries[start : zone_start[N_ZONES]]:
                loose.entries[stop] = entry  # it stays if it is counted
                stop += not is_hidden[entry.row]
            note_zones(loose.nights[slot], loose.entries, start, stop)
            staleness[slot] = 0


class AlertIndexes:
    """`sky` has every alert. `loose` has the same nights, less the alerts that are explained."""

    def __init__(self, observations: Array) -> None:
        self._observations = observations
        self._nights, self._loose_nights = np.empty(0, NIGHT), np.empty(0, NIGHT)
        self.sky = SkyIndex(self._nights, np.empty(len(observations), INDEX_ENTRY))
        self.loose = SkyIndex(self._loose_nights, np.empty(len(observations), INDEX_ENTRY))
        self.numbers: list[int] = []  # of the nights, by slot
        self.rows_by_night: dict[int, Array] = {}
        self._n_entries = self._n_rows = 0
        self._was_hidden, self._staleness = np.zeros(len(observations), bool), np.empty(0, np.int8)

    def build(self, nights: Sequence[Array], threads: int | None) -> list[NightIndex]:
        """Index more rows, of one night in each array. They are found once their index is added."""
        jobs = []
        for fresh in nights:
            earlier = self.rows_by_night.get(int(self._observations["night"][fresh[0]]), fresh[:0])
            jobs.append((np.concatenate([earlier, fresh]).astype(np.int32), self._n_entries))
            self._n_entries += len(earlier) + len(fresh)
        self.sky, self.loose = (
            sky._replace(entries=with_room(sky.entries, self._n_entries)) for sky in (self.sky, self.loose)
        )
        return in_threads(lambda job: self._build(*job), jobs, threads)

    def _build(self, rows: Array, first_entry: int) -> NightIndex:
        night, entries = index_of(self._observations, rows)
        night["zone_start"] += first_entry
        put_records(self.sky.entries, first_entry, entries)
        return NightIndex(
            night, rows, magnitude_densities(self._observations["v_mag"][rows]).astype(np.float32)
        )

    def add(self, night_index: NightIndex) -> None:
        """`loose` shows it from the next call of `hide` on."""
        number, n_nights = int(night_index.night["number"][0]), len(self.numbers)
        slot = bisect.bisect_left(self.numbers, number)
        if number not in self.rows_by_night:
            self.numbers.insert(slot, number)
            self._nights, self._loose_nights = (
                with_place(nights, n_nights, slot) for nights in (self._nights, self._loose_nights)
            )
            self._staleness = with_place(self._staleness, n_nights, slot)
            self.sky = SkyIndex(self._nights[: n_nights + 1], self.sky.entries)
            self.loose = SkyIndex(self._loose_nights[: n_nights + 1], self.loose.entries)
        self._nights[slot] = self._loose_nights[slot] = night_index.night[0]
        self.rows_by_night[number], self._staleness[slot] = night_index.rows, _HAS_GAINED
        self._n_rows = max(self._n_rows, int(night_index.rows.max()) + 1)

    def note_changes(self, rows: Array) -> None:
        """Those alerts have other errors or times than when they were indexed."""
        for number in distinct_in(self._observations["night"][rows]):
            slot = self.slots_within(0, number)
            for nights in self._nights, self._loose_nights:
                note_extremes(nights[slot], self._observations, self.rows_by_night[number])

    def hide(self, is_secure: Array, is_stationary: Array) -> None:
        """Leave those alerts, and no others, out of `loose`."""
        is_hidden = is_secure[: self._n_rows] | is_stationary[: self._n_rows]
        changed = np.flatnonzero(is_hidden != self._was_hidden[: self._n_rows])
        self._was_hidden[changed] = is_hidden[changed]
        _refresh(self.loose, self.sky, self._observations, is_hidden, changed, self._staleness)

    def slots_within(self, nights: int, number: int) -> slice:
        first = bisect.bisect_left(self.numbers, number - nights)
        return slice(first, bisect.bisect_right(self.numbers, number + nights))
