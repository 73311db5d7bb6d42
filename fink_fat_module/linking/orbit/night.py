"""One night of the linker: what it observed, and the moves that grow tracks on it."""

from __future__ import annotations

from typing import Any

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.workers import Workers
from fink_fat_module.observed.chance import are_in_sequences, measure_chance
from fink_fat_module.observed.describing import describe_coverage
from fink_fat_module.observed.fixed_sources import still_sources
from fink_fat_module.observed.sky_index import SkyIndex, one_night, rows_of
from fink_fat_module.observed.tracklets.evidence import Alerts
from fink_fat_module.observed.tracklets.sequences import mark_sequences

from . import constants as c
from .ages import gaps_to, may_wake
from .arcs import NO_ARCS, Arcs, selected
from .growth import Slots, all_slots
from .in_view import in_view_tonight
from .proposing import Request, Task, propose
from .seasons import unions
from .state import LinkState
from .workspace import SearchContext


class Night:
    def __init__(self, state: LinkState, number: int, workers: Workers) -> None:
        """It may be any night that the state has admitted."""
        self.state, self.rules, self.number, self.workers = state, state.rules, number, workers
        self.indexes, self.observations = state.indexes, state.inputs.observations
        self.tonight = self.indexes.slots_within(0, number).start
        # An arc reaches across one gap, and across another from the alert that it finds there.
        self.recent = self.indexes.slots_within(2 * self.rules.near_nights, number)

    @property
    def rows(self) -> Array:
        return self.indexes.rows_by_night[self.number]

    def gaps(self) -> Array:
        return gaps_to(self.state.tracks.table, self.number)

    def free_rows(self) -> Array:
        """Tonight's that are neither a track's nor a star's."""
        return self.state.unowned(rows_of(self.state.loose, self.tonight))

    def measurable(self, rows: Array) -> Array:
        return rows[~self.state.backgrounds["is_given"][rows]]

    def alerts(self, slots: slice) -> Alerts:
        loose = self.state.loose
        return Alerts(self.observations, self.state.backgrounds, SkyIndex(loose.nights[slots], loose.entries))

    def describe(self) -> None:
        """Work out tonight's coverage, its fixed sources and its sequences."""
        state, sky = self.state, one_night(self.state.loose, self.tonight)
        rows = self.measurable(rows_of(sky, 0))
        footprints = describe_coverage(
            state.backgrounds, self.observations, self.rows, rows, sky, state.visits, self.workers.threads
        )
        state.footprints[self.number] = footprints
        self.find_still_sources()
        self.find_sequences()
        # The others are measured once tracks have taken theirs.
        self._measure(rows[are_in_sequences(state.backgrounds, rows)])

    def find_still_sources(self) -> None:
        still = still_sources(self.observations, self.rows[~self.state.is_secure[self.rows]])
        self.state.mark_stationary(stars := still.rows[still.fastest_rad_day < c.SLOWEST_BODY_RAD_DAY])
        self.review(stars)

    def find_sequences(self) -> None:
        alerts = self.alerts(slice(self.tonight, self.tonight + 1))
        mark_sequences(alerts, self.measurable(rows_of(alerts.sky, 0)), self.workers)

    def _measure(self, rows: Array) -> None:
        if len(rows):
            sky = one_night(self.state.loose, self.tonight)
            measure_chance(self.state.backgrounds, self.observations, rows, sky, self.workers.threads)

    def measure_chance(self) -> None:
        """Around the loose alerts. Those within sequences are many and matter little, so once is enough."""
        rows = self.measurable(rows_of(self.state.loose, self.tonight))
        self._measure(rows[~self.state.backgrounds["is_inner"][rows]])

    def context(self, sky: SkyIndex, is_far: bool = False) -> SearchContext:
        slots = slice(0, None) if is_far else self.recent
        sky, tonight = SkyIndex(sky.nights[slots], sky.entries), self.tonight - slots.start
        return SearchContext(self.state.inputs, self.state.backgrounds, sky, tonight, self.rules, is_far)

    def propose(self, task: Task, items: Array, context: SearchContext, **details: Any) -> Arcs:
        """The details are those of a `Request`."""
        return propose(Request(task, context, **details), items, self.workers) if len(items) else NO_ARCS

    def _growth_of(self, is_chosen: Array, context: SearchContext, slots: Slots | None = None) -> Arcs:
        """Proposals for some tracks, from the context's alerts of some slots, or else of tonight."""
        tracks = np.flatnonzero(is_chosen & (self.state.tracks.table["count"][: len(is_chosen)] > 0))
        if slots is None and len(tracks):
            tracks = in_view_tonight(self.state.tracks, tracks, context, self.workers.threads)
        slots = slots or (context.tonight, context.tonight + 1)
        return self.propose(Task.GROW, tracks, context, arcs=self.state.tracks, slots=slots)

    def extend(self, is_chosen: Array, with_recent: bool = False) -> None:
        """Offer some tracks the alerts of tonight, or of all recent nights, whoever holds them.

        A secure track whose orbit explains far more alerts than it is let to keep is dissolved. It is made of
        the outliers and repeats of a body that has a better track.
        """
        if not is_chosen.any():
            return
        state, context = self.state, self.context(self.indexes.sky)
        proposals = self._growth_of(is_chosen, context, all_slots(context) if with_recent else None)
        tracks, n_explained = proposals.table["track"], proposals.table["count"]
        is_suspect = state.tracks.table["log_odds"][tracks] >= c.SECURE_ODDS
        is_suspect &= n_explained > 2 * state.tracks.table["count"][tracks]
        state.settle(proposals)
        if (is_fragment := is_suspect & (n_explained > 2 * state.tracks.table["count"][tracks])).any():
            state.dissolve(tracks[is_fragment])

    def wake(self) -> None:
        """Offer tonight's unexplained alerts to the tracks whose own are not near.

        A secure track that holds alerts of a sleeping body finds it by `join_seasons` or `look_back`.
        """
        if len(rows_of(loose := self.state.loose, self.tonight)):
            gaps = self.gaps()
            is_asleep = (gaps > self.rules.near_nights) & may_wake(self.state.tracks.table, gaps, self.rules)
            self.state.settle(self._growth_of(is_asleep, self.context(loose, is_far=True)))

    def look_back(self, is_chosen: Array) -> None:
        """Offer some tracks the nights that are not near. If tonight came late, that may be any."""
        first_near = self.indexes.slots_within(self.rules.near_nights, self.number).start
        is_late = self.tonight + 1 < len(self.indexes.numbers)
        if stop := len(self.indexes.numbers) if is_late else first_near:
            self.state.settle(
                self._growth_of(is_chosen, self.context(self.indexes.sky, is_far=True), (0, stop))
            )

    def review(self, rows: Array) -> None:
        """Judge again the tracks that hold these alerts."""
        if len(rows) and len(tracks := self.state.tracks_of(rows)):
            context = self.context(self.indexes.sky)
            proposals = self.propose(Task.REVIEW, tracks, context, arcs=self.state.tracks)
            self.state.dissolve(np.setdiff1d(tracks, proposals.table["track"]))
            self.state.settle(proposals)

    def join_seasons(self, recent: Array) -> None:
        """Merge some recent tracks with those of other seasons, by their orbits."""
        state, gaps = self.state, self.gaps()
        others = np.flatnonzero((gaps > c.SEASON_NIGHTS) & (gaps <= self.rules.sleep_nights))
        arcs = unions(state.tracks, recent, others, state.season_orbits, self.workers.threads)
        if len(arcs.table):
            context = self.context(self.indexes.sky, is_far=True)
            proposals = self.propose(Task.JOIN, np.arange(len(arcs.table)), context, arcs=arcs)
            order = np.argsort(-proposals.table["log_odds"], kind="stable")
            best_of_each = np.unique(proposals.table["track"][order], return_index=True)[1]
            state.settle(selected(proposals, order[best_of_each]))
