"""One night of the orbit-guided linker: what it observed, and the moves that grow tracks on it."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.workers import Workers
from fink_fat_module.linking.interface import NO_TRACK
from fink_fat_module.observed.chance import measure_chance
from fink_fat_module.observed.describing import describe_coverage
from fink_fat_module.observed.fixed_sources import still_sources
from fink_fat_module.observed.sky_index import SkyIndex, one_night, rows_of
from fink_fat_module.observed.tracklets import proposing
from fink_fat_module.observed.tracklets.evidence import Alerts, Tracklets
from fink_fat_module.observed.tracklets.sequences import mark_sequences
from fink_fat_module.orbits.constants import ARCSEC

from .ages import gaps_to, may_wake
from .arcs import Arcs, joined, selected
from .proposals import propose
from .seasons import SEASON_NIGHTS, unions
from .seeding import Seeding
from .stages import ACROSS_SEASONS, Stage, Task
from .state import LinkState
from .workspace import SearchContext

_NO_SEEDING, _NO_ARCS, _NO_TRACKLETS = Seeding(0.0, 0.0), joined([]), proposing.joined([])
_SLOWEST_BODY_RAD_DAY = 12.0 * ARCSEC  # a source that one night shows to be slower is a star


class Night:
    def __init__(self, state: LinkState, number: int, workers: Workers) -> None:
        """It may be any night that the state has admitted."""
        self.state, self.rules, self.number, self.workers = state, state.rules, number, workers
        self.indexes = state.indexes
        self.tonight = self.indexes.slots_within(0, number).start
        self.recent = self.indexes.slots_within(2 * self.rules.near_nights, number)
        state.tidy()

    def context(self, sky: SkyIndex, slots: slice) -> SearchContext:
        sky = sky._replace(nights=sky.nights[slots])
        return SearchContext(self.state.inputs, self.state.backgrounds, sky, int(self.tonight - slots.start))

    def propose(
        self,
        task: Task,
        sky: SkyIndex,
        items: Array,
        seeding: Seeding = _NO_SEEDING,
        arcs: Arcs | None = None,
        tracklets: Tracklets = _NO_TRACKLETS,
    ) -> Arcs:
        """Items are alerts, or places among `tracklets` or `arcs`: the tracks, unless others are given."""
        context = self.context(sky, slice(0, None) if task in ACROSS_SEASONS else self.recent)
        arcs = arcs or (self.state.tracks if task < Task.SINGLE else _NO_ARCS)  # a cluster is sent them all
        return propose(Stage(task.value, context, self.rules, arcs, tracklets, seeding), items, self.workers)

    def free_rows(self, slots: Iterable[int]) -> Array:
        rows = np.concatenate([np.empty(0, np.int32), *(rows_of(self.indexes.loose, slot) for slot in slots)])
        return rows[self.state.owner[rows] == NO_TRACK]

    def _loose_rows(self, slot: int) -> Array:
        """Those whose surroundings are all here."""
        rows = rows_of(self.indexes.loose, slot)
        return rows[~self.state.is_at_edge[rows]]

    def alerts(self, slots: slice) -> Alerts:
        sky = self.indexes.loose._replace(nights=self.indexes.loose.nights[slots])
        return Alerts(self.state.inputs.observations, self.state.backgrounds, sky)

    def describe(self) -> None:
        """Work out tonight's coverage, its fixed sources and its sequences."""
        state, rows, all_rows = (
            self.state,
            self._loose_rows(self.tonight),
            self.indexes.rows_by_night[self.number],
        )
        observations, sky = state.inputs.observations, one_night(self.indexes.loose, self.tonight)
        state.footprints[self.number] = describe_coverage(
            state.backgrounds, observations, all_rows, rows, sky, state.visits
        )
        self.find_still_sources()
        self.find_sequences()
        self.measure(self.tonight, with_inner=True)

    def find_still_sources(self) -> None:
        state, rows = self.state, self.indexes.rows_by_night[self.number]
        still = still_sources(state.inputs.observations, rows[~state.is_secure[rows]])
        if len(stars := still.rows[still.fastest_rad_day < _SLOWEST_BODY_RAD_DAY]):
            state.mark_stationary(stars)
            self.review(stars)
            state.tidy()

    def find_sequences(self) -> None:
        mark_sequences(
            self.alerts(slice(self.tonight, self.tonight + 1)), self._loose_rows(self.tonight), self.workers
        )

    def measure(self, slot: int, with_inner: bool = False) -> None:
        """The inner alerts of sequences are many, and matter little, so once is enough for them."""
        rows = self._loose_rows(slot)
        if len(rows := rows if with_inner else rows[~self.state.backgrounds["is_inner"][rows]]):
            state, sky = self.state, one_night(self.indexes.loose, slot)
            measure_chance(state.backgrounds, state.inputs.observations, rows, sky, self.workers.threads)

    def grow(self, task: Task, is_chosen: Array) -> None:
        tracks = np.flatnonzero(is_chosen & (self.state.tracks.table["count"][: len(is_chosen)] > 0))
        if len(tracks):
            self.state.settle(self.propose(task, self.indexes.sky, tracks))

    def wake_tracks(self) -> None:
        """Offer tonight's alerts to the tracks whose own are not near."""
        gap = self.gaps()
        self.grow(
            Task.WAKE, may_wake(self.state.tracks.table, gap, self.rules) & (gap > self.rules.near_nights)
        )
        self.state.tidy()

    def join_seasons(self, recent: Array) -> None:
        """Merge some tracks that hold alerts of this night with those of other seasons, by their orbits."""
        state, gap = self.state, self.gaps()
        others = np.flatnonzero((gap > SEASON_NIGHTS) & (gap <= self.rules.sleep_nights))
        if len(others) and len(
            (arcs := unions(state.tracks, recent, others, state.season_orbits, self.workers.threads)).table
        ):
            proposals = self.propose(Task.JOIN, self.indexes.sky, np.arange(len(arcs.table)), arcs=arcs)
            proposals.table["track"] = arcs.table["track"][proposals.table["item"]]
            order = np.argsort(-proposals.table["log_odds"], kind="stable")
            state.settle(
                selected(proposals, order[np.unique(proposals.table["track"][order], return_index=True)[1]])
            )

    def review(self, rows: Array) -> None:
        """Judge again the tracks that hold these alerts."""
        if len(tracks := self.state.tracks_of(rows)):
            proposals = self.propose(Task.REVIEW, self.indexes.sky, tracks)
            self.state.dissolve(np.setdiff1d(tracks, proposals.table["track"]))
            self.state.settle(proposals)

    def contest(self, tracks: Array) -> None:
        """Offer new tracks the alerts of others.

        If a secure one's orbit explains a far longer track, and yet the two do not merge, it is made of that
        body's outliers and repeats.
        """
        state = self.state
        if len(tracks := tracks[state.tracks.table["count"][tracks] > 0]):
            proposals = self.propose(Task.CONTEST, self.indexes.sky, tracks)
            parents = proposals.table["track"]
            counts, is_secure = (
                state.tracks.table["count"][parents],
                state.tracks.table["log_odds"][parents] >= self.rules.secure_odds,
            )
            state.settle(proposals)
            is_unchanged = state.tracks.table["count"][parents] == counts
            state.dissolve(parents[is_secure & is_unchanged & (proposals.table["count"] > 2 * counts)])

    def gaps(self) -> Array:
        return gaps_to(self.state.tracks.table, self.number)

    def have_far_nights(self) -> Array:
        """For each track, whether there may be a night that was not near any of its own."""
        table, numbers, near = self.state.tracks.table, self.indexes.numbers, self.rules.near_nights
        spans = table["last_night"] - table["first_night"]
        return (
            (table["first_night"] - numbers[0] > near)
            | (numbers[-1] - table["last_night"] > near)
            | (spans > 2 * near)
        )
