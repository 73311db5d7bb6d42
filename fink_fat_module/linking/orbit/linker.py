"""The orbit linker as the catalog drives it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from fink_fat_module.compute.compiled import Array, Record
from fink_fat_module.compute.workers import Workers
from fink_fat_module.linking.interface import NO_TRACK, Chains, Memory, TrackStatus, edges_of
from fink_fat_module.orbits.constants import DEGREE
from fink_fat_module.orbits.fitting.observations import FitInputs, rates_rad_day
from fink_fat_module.settings import Config

from .arcs import ARC, Arcs, selected
from .forgetting import forget
from .night import Night
from .relinking import relink
from .rules import Rules
from .stages import Task
from .starting import Starter
from .state import LinkState
from .steps import link_night
from .time_zones import note_time_zones


class OrbitLinker:
    def __init__(
        self, inputs: FitInputs, taken: Array, memory: Memory, config: Config, workers: Workers
    ) -> None:
        self._settings, self._workers = config.linking, workers
        self._state = LinkState(inputs, taken, memory, Rules.from_settings(config.linking), workers.threads)
        self.calibration, self.is_stationary = self._state.calibration, self._state.is_stationary

    forget = staticmethod(forget)

    def link_nights(self, nights: Sequence[Array]) -> Iterator[None]:
        night_indexes = self._state.indexes.build(nights, self._workers.threads)
        for fresh in nights:
            self._state.admit(night_indexes.pop(0), fresh)
            link_night(self._state, fresh, self._workers)
            yield

    def revise(self, rows: Array) -> None:
        self.calibration.weigh(rows)
        state, nights = self._state, self._state.inputs.observations["night"][rows]
        free = rows[state.owner[rows] == NO_TRACK].astype(np.int32)
        state.find_repeats(free, free[:0])
        for number in np.unique(nights[state.owner[rows] == NO_TRACK]).tolist():
            Night(state, number, self._workers).find_still_sources()
        relink(self._state, rows, self._workers, every_track=True)

    def note_time_zones(self, rows: Array) -> None:
        note_time_zones(self._state, rows, self._workers)

    def look_back(self, tracks: Array) -> None:
        """Offer some tracks the alerts of every night."""
        state, is_chosen = self._state, np.zeros(len(self._state.tracks.table), bool)
        is_chosen[tracks] = True
        Night(state, int(state.indexes.numbers[0]), self._workers).grow(Task.LOOK_BACK, is_chosen)
        state.confirm(np.zeros(len(state.tracks.table), bool))

    def track_status(self) -> TrackStatus:
        table = self._state.tracks.table
        is_published = self._state.are_published()
        return TrackStatus(table["count"] > 0, is_published, table["track"], table["orbit"]["epoch_mjd_tt"])

    def chains(self, tracks: Array) -> Chains:
        table, rows = selected(self._state.tracks, tracks)
        return Chains(rows, edges_of(table["count"]), table["log_odds"], table["orbit"])

    def _fast_ones(self, arcs: Arcs) -> list[tuple[Record, Array]]:
        """Likeliest first, each with its rows."""
        table, rows = arcs
        first, last = rows[table["start"]], rows[table["start"] + table["count"] - 1]
        is_fast = (
            rates_rad_day(self._state.inputs.observations, first, last)
            >= self._settings.fast_rate_deg_day * DEGREE
        )
        table = table[is_fast & (table["log_odds"] >= self._state.rules.fast_arc_odds)]
        return [
            (arc, rows[arc["start"] :][: arc["count"]])
            for arc in table[np.argsort(-table["log_odds"], kind="stable")]
        ]

    def fast_chains(self) -> Chains:
        state, track_status, offers = self._state, self.track_status(), []
        # One alert with a wrong date, far ahead, must not count as the latest night.
        nights = [number for number, rows in state.indexes.rows_by_night.items() if len(rows) > 1]
        for latest in sorted(nights)[-1:]:
            is_tentative = (
                track_status.exists
                & ~track_status.is_published
                & (state.tracks.table["last_night"] >= latest)
            )
            offers += self._fast_ones(selected(state.tracks, np.flatnonzero(is_tentative)))
            offers += self._fast_ones(Starter(Night(state, latest, self._workers)).short_arcs())
        listed: dict[int, None] = {}
        arcs = []
        for arc, rows in offers:
            if listed.keys().isdisjoint(rows.tolist()):
                listed.update(dict.fromkeys(rows.tolist()))
                arcs.append(arc)
        table = np.array(arcs, ARC)
        return Chains(
            np.array([*listed], np.int32), edges_of(table["count"]), table["log_odds"], table["orbit"]
        )

    def memory(self) -> Memory:
        return self._state.memory()
