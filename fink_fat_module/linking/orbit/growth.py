"""Grows an arc: tries each way of adding one alert, and lets each gather all that it then can."""

from __future__ import annotations

from fink_fat_module.compute.compiled import Record, kernel
from fink_fat_module.observed.sky_index import slot_around

from .arcs import copy_draft, gap_nights, has_room_for, holds, insert, refit
from .odds import WORST_CHI2, finish
from .rules import Rules
from .search import search
from .workspace import SearchContext

_MAX_SWEEPS = 3
_MAX_ROUNDS_PER_NIGHT = 100
_BRANCHES_OF_A_PAIR = 12  # per night. A longer arc is surely a body's, and tries all that it is offered.
_AMPLE_GROWTH = 24  # alerts: a branch that gathers so many is right
_HOPELESS_MARGIN = 2.0  # an arc whose running odds are this far short is not worth scoring


@kernel
def gather(
    draft: Record, work: Record, context: SearchContext, slot: int, rules: Rules, must_refit: bool
) -> float:
    """Take one night's alerts, best first. Returns what they gained.

    Without `must_refit`, the caller fits the orbit to the last ones taken.
    """
    total_gain = 0.0
    for _ in range(_MAX_ROUNDS_PER_NIGHT):
        n_candidates = search(draft, context, slot, rules.trial_gain, work.found, work.candidates)
        n_taken = 0
        for k in range(n_candidates):
            candidate = work.candidates[k]
            if k == 0 or (
                candidate.is_pinpointed and has_room_for(draft, context.inputs.observations, candidate.row)
            ):
                insert(draft, context.inputs.observations, candidate.row)
                total_gain, n_taken = total_gain + candidate.gain, n_taken + 1
        has_all = n_candidates == n_taken < len(work.candidates) and work.candidates[0].is_pinpointed
        if n_taken == 0 or (has_all and not must_refit) or not refit(draft, context.inputs) or has_all:
            break
    return total_gain


@kernel
def sweep(draft: Record, work: Record, context: SearchContext, first_slot: int, rules: Rules) -> float:
    """Gather from every night within reach of the arc, nearest `first_slot` first."""
    total_gain = 0.0
    reach_nights = 2 * rules.near_nights  # one gap, and another from the alert found there
    n_left = n_turns = 2 * reach_nights + 1
    for turn in range(_MAX_SWEEPS * n_turns):
        slot = slot_around(context.sky, first_slot, turn % n_turns, reach_nights)
        if (
            slot >= 0
            and gap_nights(draft, context.inputs.observations, context.sky.nights[slot]) <= rules.near_nights
        ):
            gain = gather(draft, work, context, slot, rules, True)
            if gain > 0.0:  # the other nights deserve another look with the better orbit
                total_gain, n_left = total_gain + gain, n_turns
        n_left -= 1
        if n_left == 0:
            break
    return total_gain


@kernel
def branch_out(
    work: Record, context: SearchContext, slot: int, log_odds: float, least_gain: float, rules: Rules
) -> None:
    """Follow up each alert that one night offers `work.base`, and keep the best track in `work.best`."""
    base, branch, best = work.base, work.branch, work.best
    n_offers = search(base, context, slot, least_gain, work.found, work.branches)
    for k in range(n_offers if base.count > 2 else min(n_offers, _BRANCHES_OF_A_PAIR)):
        candidate = work.branches[k]
        if holds(best, candidate.row) or best.count > base.count + _AMPLE_GROWTH:
            continue
        copy_draft(branch, base)
        insert(branch, context.inputs.observations, candidate.row)
        if not refit(branch, context.inputs) or branch.orbit.cost > base.orbit.cost + WORST_CHI2:
            continue
        running_odds, background = log_odds + candidate.gain, context.backgrounds[candidate.row]
        if background.is_end or background.is_inner:
            gain = gather(branch, work, context, slot, rules, True)
            if gain == 0.0:
                continue  # the rest of its sequence goes another way
            running_odds += gain
        running_odds += sweep(branch, work, context, slot, rules)
        if running_odds < rules.track_odds - _HOPELESS_MARGIN:
            continue
        if finish(branch, context.inputs, context.backgrounds, rules) and branch.log_odds > best.log_odds:
            copy_draft(best, branch)
