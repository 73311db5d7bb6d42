"""The one loop that grows an arc: predict, gather, refit, weigh.

Seeding, extending, waking and looking back differ only in the arc that they start from and the nights that
they offer it. Those are always a range of slots.
"""

from __future__ import annotations

import math

from fink_fat_module.compute.compiled import Record, Records, kernel
from fink_fat_module.observed.sky_index import SkyIndex, slot_of
from fink_fat_module.orbits.motion.orbit import copy_orbit, rewind

from . import constants as c
from .drafts import clear, copy_draft, has_room_for, insert, last_of, position_of, refit, remove_at
from .odds import finish
from .search import search
from .updating import is_established, update
from .workspace import SearchContext

Slots = tuple[int, int]  # the first, and one beyond the last


@kernel
def all_slots(context: SearchContext) -> Slots:
    return 0, len(context.sky.nights)


@kernel
def _walks(draft: Record, context: SearchContext, slots: Slots) -> tuple[Slots, Slots]:
    """From the arc's last night back, and then forward: the best predictions come first."""
    offered = SkyIndex(context.sky.nights[slots[0] : slots[1]], context.sky.entries)
    middle = slots[0] + slot_of(offered, last_of(draft, context.inputs.observations).night + 1)
    return (middle - 1, slots[0] - 1), (middle, slots[1])


@kernel
def _take(draft: Record, candidates: Records, work: Record, context: SearchContext) -> tuple[float, bool]:
    """Add the first of a night's candidates. Returns the gain, and whether the night has no more to give.

    One that is pinpointed comes with all the others that are, and with no refit. Any other has much to teach
    the orbit, which is refitted. If that fails the draft stays as it was, and the gain is -inf.
    """
    observations, first = context.inputs.observations, candidates[0]
    insert(draft, observations, first.row)
    gain, n_taken = first.gain, 1
    if first.is_pinpointed:
        for other in candidates[1:]:
            is_sure = other.is_pinpointed and other.gain >= c.TRIAL_GAIN
            if is_sure and has_room_for(draft, observations, other.row):
                insert(draft, observations, other.row)
                gain, n_taken = gain + other.gain, n_taken + 1
    else:
        copy_orbit(work.spare, draft.orbit)
        v_mag, doubt = draft.v_mag, c.FAR_DOUBT if first.is_far else 1.0
        most_cost = draft.orbit.cost + doubt**2 * c.WORST_CHI2 * max(draft.count - draft.orbit.n_fitted, 1)
        if not (refit(draft, context.inputs) and draft.orbit.cost < most_cost):
            remove_at(draft, position_of(draft, first.row))
            copy_orbit(draft.orbit, work.spare)
            draft.v_mag = v_mag
            return -math.inf, True
    draft.n_nights += first.gap_nights > 0
    draft.log_odds += gain
    return gain, first.is_pinpointed and n_taken == len(candidates) < c.MAX_CANDIDATES


@kernel
def gather(draft: Record, work: Record, context: SearchContext, slots: Slots) -> float:
    """Take the likely alerts of some nights, best first within each. Returns what they gained."""
    total_gain = 0.0
    for slot, stop in _walks(draft, context, slots):
        rewind(draft.orbit)
        step = 1 if stop > slot else -1
        while slot != stop:
            slot, count = search(draft, context, slot, stop, c.TRIAL_GAIN, work.found, work.candidates)
            if count > 0:
                gain, is_spent = _take(draft, work.candidates[:count], work, context)
                total_gain += max(gain, 0.0)
                slot += step * is_spent
    return total_gain


@kernel
def _follow(work: Record, offers: Records, slot: int, context: SearchContext, slots: Slots) -> float:
    """Make `work.branch` of the base, the first offer and all that it leads to. Returns their gain."""
    branch, background = work.branch, context.backgrounds[offers[0].row]
    copy_draft(branch, work.base)
    gain, is_spent = _take(branch, offers, work, context)
    if not is_spent:
        gain += gather(branch, work, context, (slot, slot + 1))
    if branch.count <= work.base.count + (background.is_end or background.is_inner):
        return -math.inf  # the fit has failed, or the rest of its sequence goes another way
    if not offers[0].is_pinpointed:
        return gain + gather(branch, work, context, all_slots(context))
    return gain + (gather(branch, work, context, slots) if slots[1] - slots[0] > 1 else 0.0)


@kernel
def grow(work: Record, context: SearchContext, slots: Slots, least_gain: float, needed_gain: float) -> None:
    """Follow up each alert that some nights offer `work.base`, and keep the best track in `work.best`.

    An offer must have `least_gain`. A branch is weighed only if its gains come near `needed_gain`.
    """
    base, branch, best = work.base, work.branch, work.best
    for slot, stop in _walks(base, context, slots):
        rewind(base.orbit)
        step = 1 if stop > slot else -1
        while slot != stop and best.log_odds < max(base.log_odds, 0.0) + c.SECURE_ODDS:
            slot, count = search(base, context, slot, stop, least_gain, work.found, work.offers)
            if count == 0:
                break
            if slots[1] - slots[0] == 1 and is_established(base, context, slot):
                copy_draft(best, base)
                # After a long sleep, one night seldom proves enough, and its weak offers must be followed up.
                enough_odds = base.log_odds + needed_gain if context.is_far else -math.inf
                if update(best, work.offers[:count], work.found, context) and best.log_odds >= enough_odds:
                    return
                clear(best)
            for k in range(count if base.count > 2 else min(count, c.BRANCHES_OF_A_PAIR)):
                if best.count > base.count + c.LONG_ARC_ALERTS or position_of(best, work.offers[k].row) >= 0:
                    continue
                gain = _follow(work, work.offers[k:count], slot, context, slots)
                if gain < needed_gain - c.HOPELESS_MARGIN:
                    continue
                if finish(branch, context.inputs, context.backgrounds) and branch.log_odds > best.log_odds:
                    copy_draft(best, branch)
            slot += step


@kernel
def grow_track(work: Record, context: SearchContext, slots: Slots) -> None:
    """Put into `work.best` the track in `work.base` with what some nights add to it, if that is enough."""
    base, best = work.base, work.best
    needed_gain = c.FAR_GAIN if context.is_far else c.NIGHT_GAIN
    grow(work, context, slots, c.BRANCH_GAIN, needed_gain)
    if best.count == 0 or best.log_odds >= base.log_odds + needed_gain:
        return
    is_sound = best.count > base.count
    if is_sound and (context.is_far or base.log_odds < c.SECURE_ODDS):
        # Its odds may be of other errors, another crowd or more alerts than the branch was weighed with.
        finish(base, context.inputs, context.backgrounds)
        is_sound = best.log_odds >= base.log_odds + needed_gain or best.n_nights == base.n_nights
    if not is_sound:
        clear(best)


@kernel
def review(work: Record, context: SearchContext) -> None:
    """Put into `work.best` what is left of the track in `work.base`, now that its alerts weigh otherwise."""
    best = work.best
    copy_draft(best, work.base)
    is_track = finish(best, context.inputs, context.backgrounds)
    if is_track and gather(best, work, context, all_slots(context)) > 0.0:
        finish(best, context.inputs, context.backgrounds)
