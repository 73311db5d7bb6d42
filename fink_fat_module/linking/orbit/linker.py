"""The orbit linker as the catalog drives it."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.workers import Workers
from fink_fat_module.linking.interface import Chains, Memory, TrackStatus, edges_of
from fink_fat_module.orbits.constants import DEGREE
from fink_fat_module.orbits.fitting.observations import FitInputs, rates_rad_day
from fink_fat_module.settings import Config

from . import constants as c
from .arcs import ends_of, joined, selected
from .confirming import real_probabilities
from .forgetting import forget
from .learning import relink
from .night import Night
from .rules import Rules
from .starting import fitted_tracklets
from .state import LinkState
from .steps import link_night
from .time_zones import note_time_zones

log = logging.getLogger(__name__)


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
        state = self._state
        self.calibration.weigh(rows)
        free = state.unowned(rows).astype(np.int32)
        state.find_repeats(free, free[:0])
        for number in np.unique(state.inputs.observations["night"][free]).tolist():
            Night(state, number, self._workers).find_still_sources()
        relink(state, rows, self._workers, every_track=True)

    def note_doubts(self, rows: Array) -> None:
        if nights := self._state.nights_over_budget:
            log.info(
                "on %s of the nights, single alerts were too many to pair with those over %d nights away",
                f"{len(nights):,}",
                self._state.rules.single_pair_nights,
            )
        note_time_zones(self._state, rows, self._workers)

    def look_back(self, tracks: Array) -> None:
        """Offer some tracks the alerts of every night."""
        state, is_chosen = self._state, np.zeros(len(self._state.tracks.table), bool)
        is_chosen[tracks] = True
        Night(state, state.indexes.numbers[0], self._workers).look_back(is_chosen)
        state.set_bars(tracks[:0], np.empty(0))

    def track_status(self) -> TrackStatus:
        (table, orbits, _), is_published = self._state.tracks, self._state.are_published()
        return TrackStatus(table["count"] > 0, is_published, table["track"], orbits["epoch_mjd_tt"])

    def chains(self, tracks: Array) -> Chains:
        table, orbits, rows = selected(self._state.tracks, tracks)
        return Chains(rows, edges_of(table["count"]), table["log_odds"], orbits)

    def real_probabilities(self, tracks: Array) -> Array:
        table = self._state.tracks.table
        own = {name: table[name][tracks] for name in ("count", "log_odds")}
        return real_probabilities({**own, "needed_odds": self._state.needed_odds[tracks]}, table)

    def fast_chains(self) -> Chains:
        state, table = self._state, self._state.tracks.table
        # One alert with a wrong date, far ahead, must not count as the latest night.
        numbers = [number for number, rows in state.indexes.rows_by_night.items() if len(rows) > 1]
        if not numbers:
            return self.chains(np.empty(0, int))
        night = Night(state, max(numbers), self._workers)
        is_tentative = (table["count"] > 0) & ~state.are_published() & (table["last_night"] >= night.number)
        tracklets = fitted_tracklets(night, c.FAST_ARC_ODDS)
        arcs = joined([selected(state.tracks, np.flatnonzero(is_tentative)), tracklets])
        rates_deg_day = rates_rad_day(night.observations, *ends_of(arcs)) / DEGREE

        # Tracks go first, and then the likeliest tracklets that share no alert with what is listed.
        listed: set[int] = set()
        chosen = []
        is_tracklet = np.arange(len(arcs.table)) >= np.count_nonzero(is_tentative)
        order = np.lexsort((-arcs.table["log_odds"], is_tracklet))
        for k in order[rates_deg_day[order] >= self._settings.fast_rate_deg_day].tolist():
            rows = arcs.rows[arcs.table["start"][k] :][: arcs.table["count"][k]].tolist()
            if listed.isdisjoint(rows):
                listed.update(rows)
                chosen.append(k)
        table, orbits, rows = selected(arcs, np.array(chosen, int))
        return Chains(rows, edges_of(table["count"]), table["log_odds"], orbits)

    def memory(self) -> Memory:
        return self._state.memory()
