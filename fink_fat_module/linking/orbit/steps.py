"""The order of a night's work: extend the tracks that exist, seed new ones from what is left, and learn."""

from __future__ import annotations

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.workers import Workers
from fink_fat_module.observed.tracklets.proposing import joined

from .ages import maturity
from .doubts import confirm_night
from .learning import Learning
from .night import Night
from .seeding import Seeding
from .stages import Task
from .starting import Starter
from .state import LinkState

_REMEASURED_SLOTS = (1, 3, 7)  # before tonight: a night empties as its alerts are linked, then hardly changes
_FIRST_NIGHTS = 8


def _extend_tracks(night: Night, fresh: Array) -> None:
    """Secure tracks go first, so that the others search among the few alerts that they leave."""
    state, table, rules = night.state, night.state.tracks.table, night.rules
    is_live, is_secure = night.gaps() <= rules.near_nights, table["log_odds"] >= rules.secure_odds
    night.grow(Task.EXTEND, is_live & is_secure)
    night.review(state.find_repeats(state.indexes.rows_by_night[night.number], fresh))
    state.tidy()
    night.measure(night.tonight)
    night.wake_tracks()
    night.grow(Task.EXTEND, is_live & ~is_secure)
    state.tidy()


def _seed_tracks(night: Night) -> None:
    rules, tonight, starter = night.rules, night.tonight, Starter(night)
    if not len(night.free_rows([tonight])):
        return
    likely, tonights = starter.seed_tonight()
    near = night.indexes.slots_within(rules.third_alert_nights, night.number)
    others = night.free_rows(slot for slot in range(near.start, near.stop) if slot != tonight)
    tracklets = starter.tracklets_from(others[~night.state.is_at_edge[others]], rules.old_pair_odds)
    starter.seed_close_passes(joined([likely, tonights]), tracklets)
    starter.seed_tracklets(tracklets, Seeding(rules.old_pair_odds, rules.triple_odds))
    starter.seed_across_nights(night.free_rows([tonight]), tonights)


def _worth_joining(state: LinkState, tracks: Array, earlier_maturity: Array) -> Array:
    """After its first nights, one more hardly changes which other seasons an orbit resembles."""
    table = state.tracks.table
    earlier = np.pad(earlier_maturity, (0, len(table) - len(earlier_maturity)))
    has_matured = maturity(table, state.rules)[tracks] > earlier[tracks]
    return tracks[has_matured | (table["n_nights"][tracks] <= _FIRST_NIGHTS)]


def link_night(state: LinkState, fresh: Array, workers: Workers) -> None:
    """The state has just admitted those alerts, which are all of one night."""
    night = Night(state, int(state.inputs.observations["night"][fresh[0]]), workers)
    night.describe()
    for slot in (night.tonight - age for age in _REMEASURED_SLOTS if age <= night.tonight):
        night.measure(slot)
    before, learning = maturity(state.tracks.table, state.rules), Learning(night, fresh)
    learning.check_night()
    _extend_tracks(night, fresh)
    learning.start_sites()
    _seed_tracks(night)
    night.contest(np.arange(len(before), len(state.tracks.table)))
    learning.learn()
    night.join_seasons(_worth_joining(state, state.tracks_of(fresh), before))
    after = maturity(state.tracks.table, state.rules)
    after[: len(before)] -= before
    night.grow(Task.LOOK_BACK, (after > 0) & night.have_far_nights())
    confirm_night(night)
