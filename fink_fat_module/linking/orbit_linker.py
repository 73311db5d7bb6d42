"""The default linker, in which an orbit decides every link."""

from __future__ import annotations

import numpy as np

from ..orbits.compiled import Array
from ..orbits.constants import DEGREE
from ..orbits.observations import World, rates_rad_day
from ..orbits.workers import Workers
from ..settings import Config
from .arcs import Arcs
from .interface import Chains, Memory, Roster, edges_of
from .night import Night, link_night
from .rules import Rules
from .state import LinkState


class OrbitLinker:
    def __init__(self, world: World, taken: Array, memory: Memory, config: Config, workers: Workers) -> None:
        self._settings, self._workers = config.linking, workers
        self._state = LinkState(world, taken, memory, Rules.from_settings(config.linking))

    def link_night(self, rows: Array) -> None:
        link_night(self._state, rows, self._workers)

    def roster(self) -> Roster:
        table = self._state.tracks.table
        is_long_enough = table["count"] >= self._settings.orbfit_limit
        is_published = is_long_enough & (table["log_odds"] >= self._state.rules.confirmed_odds)
        return Roster(table["count"] > 0, is_published, table["track"], table["orbit"]["epoch_mjd_tt"])

    def chains(self, tracks: Array) -> Chains:
        table, rows = self._state.select(tracks)
        return Chains(rows, edges_of(table["count"]), table["log_odds"], table["orbit"])

    def _fast_ones(self, arcs: Arcs) -> list[tuple[float, Array]]:
        table, rows = arcs
        first, last = rows[table["start"]], rows[table["start"] + table["count"] - 1]
        rates_deg_day = rates_rad_day(self._state.world.observations, first, last) / DEGREE
        is_likely = table["log_odds"] >= self._state.rules.fast_arc_odds
        table = table[is_likely & (rates_deg_day >= self._settings.fast_rate_deg_day)]
        return [(arc["log_odds"], rows[arc["start"] :][: arc["count"]]) for arc in table]

    def fast_chains(self) -> Chains:
        state, roster, arcs = self._state, self.roster(), []
        for latest in state.sky.nights["number"][-1:].tolist():
            is_tonights = state.tracks.table["last_night"] == latest
            arcs += self._fast_ones(
                state.select(np.flatnonzero(roster.exists & ~roster.is_published & is_tonights))
            )
            if tracklets := Night(state, latest, self._workers).tracklets():
                arcs += sorted(self._fast_ones(tracklets), key=lambda arc: -arc[0])
        listed: set[int] = set()
        log_odds, rows = [], []
        for odds, members in arcs:
            if listed.isdisjoint(members.tolist()):
                listed.update(members.tolist())
                log_odds.append(odds)
                rows.append(members)
        counts = np.array([len(members) for members in rows], int)
        return Chains(np.concatenate([np.empty(0, np.int32), *rows]), edges_of(counts), np.array(log_odds))

    def memory(self) -> Memory:
        return self._state.memory()
