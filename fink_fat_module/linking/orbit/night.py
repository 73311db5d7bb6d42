"""The moves that the orbit-guided linker can make on one night."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.workers import Workers
from fink_fat_module.linking.interface import NO_TRACK
from fink_fat_module.observed.chance import measure_chance, usual_paired_share
from fink_fat_module.observed.describing import describe_coverage
from fink_fat_module.observed.fixed_sources import still_sources
from fink_fat_module.observed.sky_index import SkyIndex, one_night, rows_of
from fink_fat_module.observed.tracklets import proposing, selecting
from fink_fat_module.observed.tracklets.evidence import Alerts, Tracklets
from fink_fat_module.observed.tracklets.probabilities import beliefs_about
from fink_fat_module.observed.tracklets.sequences import mark_sequences
from fink_fat_module.orbits.constants import ARCSEC

from .ages import gaps_to, may_wake
from .arcs import Arcs, joined, selected
from .close_passes import NIGHTS_APART, fast_ones, fitted_arcs
from .proposals import propose
from .seasons import SEASON_NIGHTS, unions
from .seeding import Seeding
from .stages import ACROSS_SEASONS, Stage, Task
from .state import LinkState
from .workspace import SearchContext

_NO_SEEDING, _NO_ARCS, _NO_TRACKLETS = Seeding(0.0, 0.0), joined([]), proposing.joined([])
_SLOWEST_BODY_RAD_DAY = 12.0 * ARCSEC  # a source that one night shows to be slower is a star
_LEAST_PAIRED = 0.1  # times the usual share of bodies among a night's alerts
# A night with this few unlinked alerts gives each so many partners on far nights. A fuller one gives fewer.
_FEW_ALERTS, _MOST_FAR_PARTNERS, _FEWEST_FAR_PARTNERS = 40, 60.0, 1.0
_FEW_IN_A_YEAR, _YEAR_NIGHTS = 6000, 365  # likewise, for all the nights among which the partners lie
_FEW_TRACKLETS, _SPARSE_NIGHT = 30, 200
# Beyond so many unlinked alerts in a night, its pairs with other nights must be likelier, by this per e-fold.
_FEW_SINGLES, _ODDS_PER_E_FOLD = 500, 2.5
_ALERTS_IF_REVISITED = 1.4  # of a track in one night, on average


class Night:
    def __init__(self, state: LinkState, number: int, workers: Workers) -> None:
        """It may be any night that the state has admitted."""
        self.state, self.rules, self.number, self.workers = state, state.rules, number, workers
        self.indexes = state.indexes
        self.tonight = self.indexes.slots_within(0, number).start
        self._recent = self.indexes.slots_within(2 * self.rules.near_nights, number)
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
        context = self.context(sky, slice(0, None) if task in ACROSS_SEASONS else self._recent)
        arcs = arcs or (self.state.tracks if task < Task.SINGLE else _NO_ARCS)  # a cluster is sent them all
        return propose(Stage(task.value, context, self.rules, arcs, tracklets, seeding), items, self.workers)

    def free_rows(self, slots: Iterable[int]) -> Array:
        rows = np.concatenate([np.empty(0, np.int32), *(rows_of(self.indexes.loose, slot) for slot in slots)])
        return rows[self.state.owner[rows] == NO_TRACK]

    def _loose_rows(self, slot: int) -> Array:
        """Those whose surroundings are all here."""
        rows = rows_of(self.indexes.loose, slot)
        return rows[~self.state.is_at_edge[rows]]

    def _alerts(self, slots: slice) -> Alerts:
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
            self._alerts(slice(self.tonight, self.tonight + 1)), self._loose_rows(self.tonight), self.workers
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

    def tracklets_from(self, anchors: Array, least_odds: float) -> Tracklets:
        """Among the loose alerts of the anchors' own nights."""
        search = proposing.Search(self.rules.partners_per_night, least_odds)
        return proposing.propose_tracklets(self._alerts(self._recent), anchors, search, self.workers)

    def _tonights_tracklets(self, least_odds: float) -> Tracklets:
        """They also tell how many of tonight's loose alerts are bodies'."""
        backgrounds, rows = self.state.backgrounds, rows_of(self.indexes.loose, self.tonight)
        tracklets = self.tracklets_from(rows, least_odds)
        if len(rows := np.sort(rows)):
            share = beliefs_about(
                selecting.distinct(tracklets, 1), self._alerts(self._recent), rows
            ).paired_share
            least = _LEAST_PAIRED * usual_paired_share(backgrounds["n_exposures"][rows])
            is_inside = ~self.state.is_at_edge[rows]
            backgrounds["paired_share"][rows[is_inside]] = np.clip(share, least, 0.5)[is_inside]
        return tracklets

    def _settle_new(self, proposals: Arcs) -> None:
        if len(proposals.table):
            self.state.settle(proposals)
            self.state.tidy()

    def tracks_from(self, tracklets: Tracklets, seeding: Seeding, task: Task = Task.TRACKLET) -> Arcs:
        """Proposals from those whose last alert is still free."""
        items = np.flatnonzero(self.state.owner[selecting.ends_of(tracklets)[1]] == NO_TRACK)
        return self.propose(task, self.indexes.loose, items, seeding, tracklets=tracklets)

    def seed_tracklets(self, tracklets: Tracklets, seeding: Seeding, task: Task = Task.TRACKLET) -> None:
        self._settle_new(self.tracks_from(tracklets, seeding, task))

    def singles_among(self, rows: Array) -> Array:
        """Those that are free, and in no sequence."""
        backgrounds = self.state.backgrounds[rows]
        return rows[(self.state.owner[rows] == NO_TRACK) & ~(backgrounds["is_inner"] | backgrounds["is_end"])]

    def seed_tonight(self) -> tuple[Tracklets, Tracklets]:
        """Likely tracklets go first, so that the others search among the few alerts that they leave.

        Returns the tracklets of both turns.
        """
        rules = self.rules
        likely = self._tonights_tracklets(rules.promising_odds)
        self.seed_tracklets(likely, Seeding(rules.promising_odds, rules.triple_odds))
        self.measure(self.tonight)
        others = self._tonights_tracklets(rules.pair_odds)
        self.seed_tracklets(others, Seeding(rules.pair_odds, rules.triple_odds, rules.promising_odds))
        return likely, others

    def seed_across_nights(self, anchors: Array, tracklets: Tracklets) -> None:
        """From alerts of tonight that are in no tracklet, and from tracklets that find nothing nearby."""
        rules, loose = self.rules, self.indexes.loose
        self._settle_new(self.propose(Task.SINGLE, loose, self.singles_among(anchors), self.near_singles()))
        if self._has_far_alerts():
            self.seed_tracklets(
                tracklets, Seeding(rules.promising_odds, rules.far_triple_odds), Task.TRACKLET_AFAR
            )
        if far_singles := self.far_singles():
            self._settle_new(self.propose(Task.SINGLE_AFAR, loose, self.singles_among(anchors), far_singles))

    def seed_close_passes(self, tracklets: Tracklets, of_other_nights: Tracklets) -> None:
        """From the fast ones among tonight's tracklets, alone and with those of the nights around."""
        state, loose, observations = self.state, self.indexes.loose, self.state.inputs.observations
        if not (tonights := fast_ones(tracklets, state)):
            return
        others = fast_ones(of_other_nights, state)
        others = [
            rows for rows in others if abs(observations["night"][rows[0]] - self.number) <= NIGHTS_APART
        ]
        is_sparse = len(rows_of(loose, self.tonight)) <= min(_SPARSE_NIGHT, 2 * sum(map(len, tonights)))
        is_sparse &= len(tonights + others) <= _FEW_TRACKLETS
        if len((arcs := fitted_arcs(state.inputs, tonights, others, is_sparse, self.workers.threads)).table):
            proposals = self.propose(Task.REVIEW, loose, np.arange(len(arcs.table)), arcs=arcs)
            proposals.table["track"] = NO_TRACK
            self._settle_new(proposals)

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

    def _has_far_alerts(self) -> bool:
        """Whether any are unlinked on the nights before those on which a pair's third alert is sought."""
        near = self.indexes.slots_within(self.rules.third_alert_nights, self.number)
        zone_starts = self.indexes.loose.nights["zone_start"][: near.start]
        return bool((zone_starts[:, -1] > zone_starts[:, 0]).any())

    def near_singles(self) -> Seeding:
        """How tonight's alerts may pair with those of the nights around.

        Long shots cost much on a full night, and gain next to nothing if bodies mostly start from tracklets.
        """
        rules, owners = self.rules, self.state.owner[self.indexes.rows_by_night[self.number]]
        held = owners[owners != NO_TRACK]
        easing = rules.most_easing - _ODDS_PER_E_FOLD * math.log(
            max((len(owners) - len(held)) / _FEW_SINGLES, 1)
        )
        is_revisited = len(held) > _ALERTS_IF_REVISITED * np.count_nonzero(np.bincount(held))
        easing = max(easing, -rules.most_tightening if is_revisited else 0.0)
        return Seeding(rules.single_pair_odds, rules.single_triple_odds, most_easing=easing)

    def far_singles(self) -> Seeding | None:
        """How tonight's alerts may pair with those of nights that are not near. None in a crowd."""
        zone_starts = self.indexes.loose.nights["zone_start"][
            self.indexes.slots_within(_YEAR_NIGHTS, self.number)
        ]
        n_tonight, n_in_year = (
            len(self.free_rows([self.tonight])),
            (zone_starts[:, -1] - zone_starts[:, 0]).sum(),
        )
        emptiness = 1.0 / max(1.0, n_tonight / _FEW_ALERTS, n_in_year / _FEW_IN_A_YEAR)
        n_partners, strictness = _MOST_FAR_PARTNERS * emptiness**1.5, -math.log(emptiness)
        if n_partners < _FEWEST_FAR_PARTNERS:
            return None
        rules = self.rules
        return Seeding(
            rules.far_pair_odds + strictness, rules.far_triple_odds + strictness, n_partners=n_partners
        )

    def short_arcs(self) -> Arcs:
        """The likely tracklets of tonight's unlinked alerts, with orbits. They may overlap."""
        least_odds = self.rules.fast_arc_odds
        tracklets = self.tracklets_from(self.free_rows([self.tonight]), least_odds)
        return self.tracks_from(tracklets, Seeding(least_odds, 0.0), Task.FIT)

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
