"""The orbit-guided linker's night: extend the tracks that exist, then seed new ones from what is left."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ..orbits.compiled import Array
from ..orbits.workers import Workers
from .arcs import Arcs
from .background import measure_crowding
from .interface import NO_TRACK
from .proposals import propose
from .scene import Scene
from .seeding import Seeding
from .sky import Sky, rows_of, without_secure
from .stages import ACROSS_SEASONS, Stage, Task
from .state import LinkState

_REMEASURED_SLOTS = (1, 3, 7)  # before tonight: a night empties as its alerts are linked, then hardly changes
_WELL_DETERMINED_NIGHTS, _WELL_DETERMINED_SPAN_NIGHTS = 4, 7
_NO_SEEDING = Seeding(False, (0.0, 0.0), 0.0)


class Night:
    def __init__(self, state: LinkState, number: int, workers: Workers) -> None:
        self.state, self.rules, self.number, self.workers = state, state.rules, number, workers
        reach = 2 * self.rules.longest_gap_nights
        start, stop = np.searchsorted(state.atlas.sky.nights["number"], [number - reach, number + reach + 1])
        self.recent = Sky(state.atlas.sky.nights[start:stop], state.atlas.sky.entries)
        self.loose = without_secure(self.recent, state.is_secure)
        self.tonight = self._slot_in(self.loose)

    def _slot_in(self, sky: Sky) -> int:
        return int(np.searchsorted(sky.nights["number"], self.number))

    def _propose(self, task: Task, sky: Sky, items: Array, seeding: Seeding = _NO_SEEDING) -> Arcs:
        scene = Scene(self.state.world, self.state.backgrounds, sky, self._slot_in(sky))
        return propose(Stage(task.value, scene, self.rules, self.state.tracks, seeding), items, self.workers)

    def _free_rows(self, slots: Iterable[int]) -> Array:
        rows = np.concatenate([np.empty(0, np.int32), *(rows_of(self.loose, slot) for slot in slots)])
        return rows[self.state.owner[rows] == NO_TRACK]

    def measure(self, slot: int) -> None:
        measure_crowding(
            self.state.backgrounds, self.state.world.observations, self.loose, slot, self.workers.threads
        )

    def tidy(self) -> None:
        self.loose = without_secure(self.loose, self.state.is_secure)

    def grow(self, task: Task, is_chosen: Array) -> None:
        exists = self.state.tracks.table["count"][: len(is_chosen)] > 0
        sky = self.state.atlas.sky if task in ACROSS_SEASONS else self.recent
        self.state.settle(self._propose(task, sky, np.flatnonzero(is_chosen & exists)))

    def seed(self, slots: Iterable[int], seeding: Seeding) -> None:
        self.state.settle(self._propose(Task.SEED, self.loose, self._free_rows(slots), seeding))

    def tracklets(self) -> Arcs:
        """The likely arcs among tonight's unlinked alerts. They may overlap, and change nothing."""
        seeding = Seeding(True, (self.rules.pair_odds, math.inf), 0.0)
        return self._propose(Task.TRACKLET, self.loose, self._free_rows([self.tonight]), seeding)

    def maturity(self) -> Array:
        """For each track: 0 until it is well determined, then one more each time its span doubles."""
        table = self.state.tracks.table
        spans = (table["last_night"] - table["first_night"]) // _WELL_DETERMINED_SPAN_NIGHTS
        is_solid = (table["n_nights"] >= _WELL_DETERMINED_NIGHTS) & (
            table["log_odds"] >= self.rules.secure_odds
        )
        return np.frexp(spans * is_solid)[1]


def _extend_tracks(night: Night, maturity: Array) -> None:
    """Secure tracks go first, so that the others search among the few alerts that they leave."""
    table, rules = night.state.tracks.table, night.rules
    gap = np.maximum(table["first_night"] - night.number, night.number - table["last_night"])
    is_live, is_secure = gap <= rules.longest_gap_nights, table["log_odds"] >= rules.secure_odds
    night.grow(Task.EXTEND, is_live & is_secure)
    night.tidy()
    night.measure(night.tonight)
    night.grow(Task.WAKE, ~is_live & (gap <= rules.sleep_nights) & (maturity > 0))
    night.grow(Task.EXTEND, is_live & ~is_secure)
    night.tidy()


def _seed_tracks(night: Night) -> None:
    """Likely pairs go first, for the same reason."""
    rules, tonight = night.rules, night.tonight
    night.seed([tonight], Seeding(True, (rules.promising_odds, math.inf), rules.triple_odds))
    night.tidy()
    night.measure(tonight)
    night.seed([tonight], Seeding(True, (rules.pair_odds, rules.promising_odds), rules.triple_odds))
    gaps = np.abs(night.loose.nights["number"] - night.number)
    others = np.flatnonzero((gaps > 0) & (gaps <= rules.third_alert_nights))
    night.seed(others.tolist(), Seeding(True, (rules.old_pair_odds, math.inf), rules.triple_odds))
    night.tidy()
    night.seed([tonight], Seeding(False, (rules.single_pair_odds, math.inf), rules.single_triple_odds))


def link_night(state: LinkState, number: int, workers: Workers) -> None:
    """The state has just admitted that night's alerts."""
    night = Night(state, number, workers)
    for slot in (night.tonight - age for age in (0, *_REMEASURED_SLOTS) if age <= night.tonight):
        night.measure(slot)
    before = night.maturity()
    _extend_tracks(night, before)
    _seed_tracks(night)
    night.grow(Task.CONTEST, np.arange(len(state.tracks.table)) >= len(before))
    after = night.maturity()
    night.grow(Task.LOOK_BACK, after > np.pad(before, (0, len(after) - len(before))))
