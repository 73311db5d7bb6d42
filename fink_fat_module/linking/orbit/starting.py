"""The moves that start new tracks on one night, from its tracklets and its single alerts."""

from __future__ import annotations

import math

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.linking.interface import NO_TRACK
from fink_fat_module.observed.chance import usual_paired_share
from fink_fat_module.observed.sky_index import rows_of
from fink_fat_module.observed.tracklets import proposing, selecting
from fink_fat_module.observed.tracklets.evidence import Alerts, Tracklets
from fink_fat_module.observed.tracklets.probabilities import beliefs_about

from .arcs import Arcs
from .close_passes import NIGHTS_APART, fast_ones, fitted_arcs
from .night import Night
from .seeding import Seeding
from .stages import Task

_LEAST_PAIRED = 0.1  # times the usual share of bodies among a night's alerts
# A night with this few unlinked alerts gives each so many partners on far nights. A fuller one gives fewer.
_FEW_ALERTS, _MOST_FAR_PARTNERS, _FEWEST_FAR_PARTNERS = 40, 60.0, 1.0
_FEW_IN_A_YEAR, _YEAR_NIGHTS = 6000, 365  # likewise, for all the nights among which the partners lie
_FEW_TRACKLETS, _SPARSE_NIGHT = 30, 200
# Beyond so many unlinked alerts in a night, its pairs with other nights must be likelier, by this per e-fold.
_FEW_SINGLES, _ODDS_PER_E_FOLD = 500, 2.5
_ALERTS_IF_REVISITED = 1.4  # of a track in one night, on average


class Starter:
    def __init__(self, night: Night) -> None:
        self._night, self._state, self._rules, self._indexes = night, night.state, night.rules, night.indexes

    @property
    def _alerts(self) -> Alerts:
        return self._night.alerts(self._night.recent)

    def tracklets_from(self, anchors: Array, least_odds: float) -> Tracklets:
        """Among the loose alerts of the anchors' own nights."""
        search = proposing.Search(self._rules.partners_per_night, least_odds)
        return proposing.propose_tracklets(self._alerts, anchors, search, self._night.workers)

    def _tonights_tracklets(self, least_odds: float) -> Tracklets:
        """They also tell how many of tonight's loose alerts are bodies'."""
        backgrounds, rows = self._state.backgrounds, rows_of(self._indexes.loose, self._night.tonight)
        tracklets = self.tracklets_from(rows, least_odds)
        if len(rows := np.sort(rows)):
            share = beliefs_about(selecting.distinct(tracklets, 1), self._alerts, rows).paired_share
            least = _LEAST_PAIRED * usual_paired_share(backgrounds["n_exposures"][rows])
            is_inside = ~self._state.is_at_edge[rows]
            backgrounds["paired_share"][rows[is_inside]] = np.clip(share, least, 0.5)[is_inside]
        return tracklets

    def _settle_new(self, proposals: Arcs) -> None:
        if len(proposals.table):
            self._state.settle(proposals)
            self._state.tidy()

    def tracks_from(self, tracklets: Tracklets, seeding: Seeding, task: Task = Task.TRACKLET) -> Arcs:
        """Proposals from those whose last alert is still free."""
        items = np.flatnonzero(self._state.owner[selecting.ends_of(tracklets)[1]] == NO_TRACK)
        return self._night.propose(task, self._indexes.loose, items, seeding, tracklets=tracklets)

    def seed_tracklets(self, tracklets: Tracklets, seeding: Seeding, task: Task = Task.TRACKLET) -> None:
        self._settle_new(self.tracks_from(tracklets, seeding, task))

    def singles_among(self, rows: Array) -> Array:
        """Those that are free, and in no sequence."""
        backgrounds = self._state.backgrounds[rows]
        return rows[
            (self._state.owner[rows] == NO_TRACK) & ~(backgrounds["is_inner"] | backgrounds["is_end"])
        ]

    def seed_tonight(self) -> tuple[Tracklets, Tracklets]:
        """Likely tracklets go first, so that the others search among the few alerts that they leave.

        Returns the tracklets of both turns.
        """
        rules = self._rules
        likely = self._tonights_tracklets(rules.promising_odds)
        self.seed_tracklets(likely, Seeding(rules.promising_odds, rules.triple_odds))
        self._night.measure(self._night.tonight)
        others = self._tonights_tracklets(rules.pair_odds)
        self.seed_tracklets(others, Seeding(rules.pair_odds, rules.triple_odds, rules.promising_odds))
        return likely, others

    def seed_across_nights(self, anchors: Array, tracklets: Tracklets) -> None:
        """From alerts of tonight that are in no tracklet, and from tracklets that find nothing nearby."""
        rules, loose = self._rules, self._indexes.loose
        self._settle_new(
            self._night.propose(Task.SINGLE, loose, self.singles_among(anchors), self.near_singles())
        )
        if self._has_far_alerts():
            self.seed_tracklets(
                tracklets, Seeding(rules.promising_odds, rules.far_triple_odds), Task.TRACKLET_AFAR
            )
        if far_singles := self.far_singles():
            self._settle_new(
                self._night.propose(Task.SINGLE_AFAR, loose, self.singles_among(anchors), far_singles)
            )

    def seed_close_passes(self, tracklets: Tracklets, of_other_nights: Tracklets) -> None:
        """From the fast ones among tonight's tracklets, alone and with those of the nights around."""
        state, loose, observations = self._state, self._indexes.loose, self._state.inputs.observations
        if not (tonights := fast_ones(tracklets, state)):
            return
        others = fast_ones(of_other_nights, state)
        others = [
            rows
            for rows in others
            if abs(observations["night"][rows[0]] - self._night.number) <= NIGHTS_APART
        ]
        is_sparse = len(rows_of(loose, self._night.tonight)) <= min(
            _SPARSE_NIGHT, 2 * sum(map(len, tonights))
        )
        is_sparse &= len(tonights + others) <= _FEW_TRACKLETS
        if len(
            (
                arcs := fitted_arcs(state.inputs, tonights, others, is_sparse, self._night.workers.threads)
            ).table
        ):
            proposals = self._night.propose(Task.REVIEW, loose, np.arange(len(arcs.table)), arcs=arcs)
            proposals.table["track"] = NO_TRACK
            self._settle_new(proposals)

    def _has_far_alerts(self) -> bool:
        """Whether any are unlinked on the nights before those on which a pair's third alert is sought."""
        near = self._indexes.slots_within(self._rules.third_alert_nights, self._night.number)
        zone_starts = self._indexes.loose.nights["zone_start"][: near.start]
        return bool((zone_starts[:, -1] > zone_starts[:, 0]).any())

    def near_singles(self) -> Seeding:
        """How tonight's alerts may pair with those of the nights around.

        Long shots cost much on a full night, and gain next to nothing if bodies mostly start from tracklets.
        """
        rules, owners = self._rules, self._state.owner[self._indexes.rows_by_night[self._night.number]]
        held = owners[owners != NO_TRACK]
        easing = rules.most_easing - _ODDS_PER_E_FOLD * math.log(
            max((len(owners) - len(held)) / _FEW_SINGLES, 1)
        )
        is_revisited = len(held) > _ALERTS_IF_REVISITED * np.count_nonzero(np.bincount(held))
        easing = max(easing, -rules.most_tightening if is_revisited else 0.0)
        return Seeding(rules.single_pair_odds, rules.single_triple_odds, most_easing=easing)

    def far_singles(self) -> Seeding | None:
        """How tonight's alerts may pair with those of nights that are not near. None in a crowd."""
        zone_starts = self._indexes.loose.nights["zone_start"][
            self._indexes.slots_within(_YEAR_NIGHTS, self._night.number)
        ]
        n_tonight, n_in_year = (
            len(self._night.free_rows([self._night.tonight])),
            (zone_starts[:, -1] - zone_starts[:, 0]).sum(),
        )
        emptiness = 1.0 / max(1.0, n_tonight / _FEW_ALERTS, n_in_year / _FEW_IN_A_YEAR)
        n_partners, strictness = _MOST_FAR_PARTNERS * emptiness**1.5, -math.log(emptiness)
        if n_partners < _FEWEST_FAR_PARTNERS:
            return None
        rules = self._rules
        return Seeding(
            rules.far_pair_odds + strictness, rules.far_triple_odds + strictness, n_partners=n_partners
        )

    def short_arcs(self) -> Arcs:
        """The likely tracklets of tonight's unlinked alerts, with orbits. They may overlap."""
        least_odds = self._rules.fast_arc_odds
        tracklets = self.tracklets_from(self._night.free_rows([self._night.tonight]), least_odds)
        return self.tracks_from(tracklets, Seeding(least_odds, 0.0), Task.FIT)
