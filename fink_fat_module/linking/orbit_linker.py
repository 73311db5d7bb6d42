"""The orbit-guided linker's night: extend the tracks that exist, then seed new ones from what is left."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ..orbits.compiled import Array
from .background import measure_crowding
from .extension import extend_tracks
from .proposals import propose
from .scene import Scene, nearest_slots
from .seeding import Seeding, seed_tracks
from .sky import Sky, rows_of, without_secure
from .state import LinkState


class _Night:
    def __init__(self, state: LinkState, number: int, threads: int | None) -> None:
        self.state, self.rules, self.number, self.threads = state, state.rules, number, threads
        # A new track can reach one gap back, and then another from the alert that it found there.
        reach = 2 * self.rules.longest_gap_nights
        self.sky = state.sky_between(number - reach, number + reach)
        self.loose = without_secure(self.sky, state.is_secure)
        self.nearest = nearest_slots(self.sky)
        self.gaps = np.abs(self.sky.nights["number"] - number)
        self.tonight = int(self.gaps.argmin())

    def _scene(self, sky: Sky) -> Scene:
        return Scene(self.state.observations, self.state.backgrounds, sky, self.nearest, self.tonight)

    def measure(self, slot: int) -> None:
        measure_crowding(self.state.backgrounds, self.state.observations, self.loose, slot, self.threads)

    def tidy(self) -> None:
        self.loose = without_secure(self.loose, self.state.is_secure)

    def live_tracks(self) -> Array:
        table, gap = self.state.arcs.table, self.rules.longest_gap_nights
        is_near = (table["first_night"] - gap <= self.number) & (self.number <= table["last_night"] + gap)
        return np.flatnonzero(is_near & (table["count"] > 0))

    def extend(self, tracks: Array) -> None:
        proposer = partial(extend_tracks, self.state.arcs, self._scene(self.sky), self.rules)
        self.state.settle(propose(proposer, tracks, self.threads))

    def seed(self, slot: int, is_same_night: bool, odds_range: tuple[float, float]) -> None:
        anchors = rows_of(self.loose, slot)
        anchors = anchors[self.state.owner[anchors] < 0]
        seeding = Seeding(slot, is_same_night, odds_range)
        proposer = partial(seed_tracks, seeding, self._scene(self.loose), self.rules)
        self.state.settle(propose(proposer, anchors, self.threads))


def link_night(state: LinkState, n_alerts: int, threads: int | None) -> None:
    """Link the state's next `n_alerts` observations, which are all of one night."""
    number = int(state.observations["night"][state.n_known])
    state.admit(n_alerts)
    night, rules = _Night(state, number, threads), state.rules
    for slot in range(len(night.gaps)):
        night.measure(slot)

    live = night.live_tracks()
    is_secure = state.arcs.table["log_odds"][live] >= rules.secure_odds
    night.extend(live[is_secure])
    night.tidy()
    night.measure(night.tonight)
    tentative = live[~is_secure]
    night.extend(tentative[state.arcs.table["count"][tentative] > 0])
    night.tidy()

    night.seed(night.tonight, True, (rules.promising_odds, math.inf))
    night.tidy()
    night.measure(night.tonight)
    night.seed(night.tonight, True, (rules.pair_odds, rules.promising_odds))
    for slot in night.nearest[night.tonight][1:].tolist():
        if night.gaps[slot] <= rules.third_alert_nights:
            night.seed(slot, True, (rules.pair_odds, math.inf))
    night.tidy()
    night.seed(night.tonight, False, (rules.pair_odds, math.inf))
