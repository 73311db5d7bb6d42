"""Chooses the tracklets and the single alerts from which a night starts new tracks."""

from __future__ import annotations

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.linking.interface import NO_TRACK
from fink_fat_module.observed.chance import usual_paired_share
from fink_fat_module.observed.sky_index import rows_of, sizes_of
from fink_fat_module.observed.tracklets import selecting
from fink_fat_module.observed.tracklets.evidence import Tracklets
from fink_fat_module.observed.tracklets.probabilities import beliefs_about
from fink_fat_module.observed.tracklets.proposing import Search, propose_tracklets

from . import constants as c
from .arcs import Arcs
from .hypotheses import hypotheses_for
from .night import Night
from .proposing import Task

FAR = [False, True, False, True]


def _tracklets_from(night: Night, anchors: Array, least_odds: float) -> Tracklets:
    """Among the loose alerts of the anchors' own nights."""
    return propose_tracklets(
        night.alerts(night.recent), anchors, Search(c.NEIGHBOURS, least_odds), night.workers
    )


def _note_paired_share(night: Night, rows: Array, tracklets: Tracklets) -> None:
    """A night's tracklets tell how many of its loose alerts are bodies'."""
    backgrounds, rows = night.state.backgrounds, np.sort(rows)
    shares = beliefs_about(selecting.distinct(tracklets, 1), night.alerts(night.recent), rows).paired_share
    shares = np.clip(shares, c.LEAST_PAIRED * usual_paired_share(backgrounds["n_exposures"][rows]), 0.5)
    backgrounds["paired_share"][rows] = np.where(
        backgrounds["is_given"][rows], backgrounds["paired_share"][rows], shares
    )


def from_tracklets(
    night: Night, anchors: Array, least_odds: float, is_far: bool = False, task: Task = Task.SEED_TRACKLET
) -> Arcs:
    """Proposals from the tracklets that end at some alerts."""
    return _from(night, _tracklets_from(night, anchors, least_odds), least_odds, is_far, task)


def _from(night: Night, tracklets: Tracklets, least_odds: float, is_far: bool, task: Task) -> Arcs:
    items = np.flatnonzero(night.state.owner[selecting.ends_of(tracklets)[1]] == NO_TRACK)
    context = night.context(night.state.loose, is_far)
    return night.propose(task, items, context, tracklets=tracklets, least_odds=least_odds)


def from_singles(night: Night, anchors: Array) -> Arcs:
    """Proposals from those alerts of tonight that are free, and in no sequence."""
    state, backgrounds = night.state, night.state.backgrounds[anchors]
    singles = anchors[(state.owner[anchors] == NO_TRACK) & ~(backgrounds["is_inner"] | backgrounds["is_end"])]
    held_rows = night.rows[state.owner[night.rows] != NO_TRACK]
    is_revisited = len(held_rows) > c.ALERTS_IF_REVISITED * len(state.tracks_of(held_rows))
    n_in_year = sizes_of(state.loose)[night.indexes.slots_within(365, night.number)].sum()
    hypotheses = hypotheses_for(night.rules, len(night.free_rows([night.tonight])), n_in_year, is_revisited)
    is_far = bool(np.isfinite(hypotheses["n_partners"]).any())
    if not is_far:
        state.nights_over_budget.add(night.number)
    return night.propose(
        Task.SEED_SINGLE, singles, night.context(state.loose, is_far and FAR[3]), hypotheses=hypotheses
    )


def start_tracks(night: Night, from_older_tracklets: bool = True) -> None:
    """The likeliest seeds go first, so that the others search among the few alerts that they leave."""
    state = night.state
    for least_odds, is_far in ((c.LIKELY_TRACKLET_ODDS, FAR[0]), (c.LEAST_SEED_ODDS, FAR[1])):
        if not len(night.free_rows([night.tonight])):
            return
        rows = rows_of(state.loose, night.tonight)
        tracklets = _tracklets_from(night, rows, least_odds)
        _note_paired_share(night, rows, tracklets)
        state.settle(_from(night, tracklets, least_odds, is_far, Task.SEED_TRACKLET))
        if least_odds > 0:
            night.measure_chance()

    if from_older_tracklets:
        near = night.indexes.slots_within(night.rules.third_alert_nights, night.number)
        waiting = night.free_rows(slot for slot in range(near.start, near.stop) if slot != night.tonight)
        state.settle(from_tracklets(night, night.measurable(waiting), c.CROWD_SEED_ODDS, FAR[2]))
    state.settle(from_singles(night, night.free_rows([night.tonight])))
