"""Chooses the tracklets and the single alerts from which a night starts new tracks."""

from __future__ import annotations

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.linking.interface import NO_TRACK
from fink_fat_module.observed.chance import are_in_sequences, usual_paired_share
from fink_fat_module.observed.sky_index import rows_of, sizes_of
from fink_fat_module.observed.tracklets import selecting
from fink_fat_module.observed.tracklets.evidence import Tracklets
from fink_fat_module.observed.tracklets.probabilities import beliefs_about
from fink_fat_module.observed.tracklets.proposing import Search, propose_tracklets

from . import constants as c
from .arcs import NO_ARCS, Arcs
from .close_passes import from_close_passes
from .hypotheses import Load, hypotheses_for
from .night import Night
from .proposing import Task


def _tracklets_from(night: Night, anchors: Array, least_odds: float = c.FULL_SEED_ODDS) -> Tracklets:
    """Among the loose alerts of the anchors' own nights."""
    search = Search(c.NEIGHBOURS, least_odds)
    return propose_tracklets(night.alerts(night.recent), anchors, search, night.workers)


def _tonights_tracklets(night: Night) -> Tracklets:
    """They also tell how many of tonight's loose alerts are bodies', and which are worth no second try."""
    backgrounds, rows = night.state.backgrounds, rows_of(night.state.loose, night.tonight)
    tracklets, rows = _tracklets_from(night, rows, c.LEAST_TRACKLET_ODDS), np.sort(rows)
    shares = beliefs_about(selecting.distinct(tracklets, 1), night.alerts(night.recent), rows).paired_share
    shares = np.clip(shares, c.LEAST_PAIRED * usual_paired_share(backgrounds["n_exposures"][rows]), 0.5)
    is_measurable = ~backgrounds["is_given"][rows]
    backgrounds["paired_share"][rows[is_measurable]] = shares[is_measurable]
    backgrounds["is_lone"][rows[is_measurable]] = True
    backgrounds["is_lone"][selecting.ends_of(tracklets)[1]] = False
    return tracklets


def _seed(night: Night, tracklets: Tracklets, task: Task = Task.SEED_TRACKLET, is_far: bool = False) -> Arcs:
    """From those that end at a free alert."""
    items = np.flatnonzero(night.state.owner[selecting.ends_of(tracklets)[1]] == NO_TRACK)
    return night.propose(task, items, night.context(night.state.loose, is_far), tracklets=tracklets)


def from_tracklets(night: Night, anchors: Array) -> Arcs:
    """Proposals from the tracklets that end at some alerts, and the nights near them."""
    return _seed(night, _tracklets_from(night, anchors))


def fitted_tracklets(night: Night, least_odds: float) -> Arcs:
    """Tonight's that no track has, each with its likeliest orbit."""
    return _seed(night, _tracklets_from(night, night.free_rows(), least_odds), Task.FIT_TRACKLET)


def _hypotheses(night: Night, singles: Array) -> Array:
    """Those that tonight can afford."""
    state, held_rows = night.state, night.rows[night.state.owner[night.rows] != NO_TRACK]
    load = Load(
        n_singles=len(night.free_rows()),
        n_in_year=sizes_of(state.loose)[night.indexes.slots_within(365, night.number)].sum(),
        chance_per_sr=float(np.median(state.backgrounds["per_sr"][singles])),
        alerts_per_track=len(held_rows) / max(len(state.tracks_of(held_rows)), 1),
    )
    return hypotheses_for(night.rules, load)


def from_singles(night: Night, anchors: Array) -> Arcs:
    """Proposals from those alerts of tonight that are free, and in no sequence."""
    state = night.state
    singles = state.unowned(anchors[~are_in_sequences(state.backgrounds, anchors)])
    if not len(singles):
        return NO_ARCS
    hypotheses = _hypotheses(night, singles)
    is_far = bool((hypotheses["shortest_gap"] > night.rules.single_pair_nights).any())
    if not is_far:
        state.nights_over_budget.add(night.number)
    return night.propose(Task.SEED_SINGLE, singles, night.context(state.loose, is_far), hypotheses=hypotheses)


def _start_from_earlier_nights(night: Night, tracklets: Tracklets) -> None:
    """Tonight may bring what a waiting tracklet has lacked: a third alert, or the rest of a close pass."""
    state, near = night.state, night.indexes.slots_within(night.rules.third_alert_nights, night.number)
    others = (rows_of(state.loose, slot) for slot in range(near.start, near.stop) if slot != night.tonight)
    waiting = state.unowned(np.concatenate([np.empty(0, np.int32), *others]))
    waiting = night.measurable(waiting[~state.backgrounds["is_lone"][waiting]])
    older = _tracklets_from(night, waiting)
    state.settle(from_close_passes(night, tracklets, older))
    state.settle(_seed(night, older))


def start_tracks(night: Night, with_earlier_nights: bool = True) -> None:
    """The likeliest seeds go first, so that the others search among the few alerts that they leave."""
    state, n_old = night.state, len(night.state.tracks.table)
    if not len(night.free_rows()):
        return
    tracklets = _tonights_tracklets(night)
    state.settle(_seed(night, tracklets, is_far=True))
    if with_earlier_nights:
        _start_from_earlier_nights(night, tracklets)
    state.settle(from_singles(night, night.free_rows()))
    # A new track may be a piece of a body that another holds, or may show up another's wrong alerts.
    night.extend(np.arange(len(state.tracks.table)) >= n_old, with_recent=True)
