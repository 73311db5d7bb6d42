"""Grows an arc across long gaps. It reaches as far as its predictions stand out from the crowd."""

from __future__ import annotations

import math

from fink_fat_module.compute.compiled import Record, Records, as_index, kernel
from fink_fat_module.observed.sky_index import slot_of
from fink_fat_module.orbits.motion.orbit import copy_orbit, needs_planets, rewind, scale_factor

from .arcs import copy_draft, gap_nights, has_room_for, holds, insert, refit, remove_at, span_days
from .growth import gather
from .odds import WORST_CHI2, finish, gap_cost
from .rules import Rules
from .search import glance, search
from .workspace import SearchContext, make_way

MAX_BRANCHES = 8
_MAX_ROUNDS = 40
_HOPELESS_MARGIN = 2.0
DOUBT = 1.7  # far predictions are this much less sure than they seem, since errors are shared within nights
_WELL_DETERMINED_NIGHTS, _WELL_DETERMINED_DAYS = 4, 6.5


@kernel
def _longest_gap(draft: Record, context: SearchContext, rules: Rules) -> int:
    if draft.n_nights < 2:
        return rules.longest_wait_nights
    is_solid = draft.n_nights >= _WELL_DETERMINED_NIGHTS and draft.log_odds >= rules.secure_odds
    if is_solid and span_days(draft, context.inputs.observations) >= _WELL_DETERMINED_DAYS:
        return rules.sleep_nights
    return rules.longest_gap_nights


@kernel
def least_recovery_gain(rules: Rules) -> float:
    """For which a track tries an alert across a gap, once the gap's cost is paid."""
    return rules.far_triple_odds + rules.member_gain


@kernel
def feel_planets_up_to(draft: Record, mjd_tt: float, context: SearchContext) -> None:
    """Bring them in if two-body motion is too rough that far from the epoch, and the arc can tell."""
    orbit, days = draft.orbit, abs(mjd_tt - draft.orbit.epoch_mjd_tt)
    if not orbit.feels_planets and draft.count > 3 and needs_planets(orbit, days, context.inputs.planets):
        orbit.feels_planets = True
        rewind(orbit)


@kernel
def _look_at(
    draft: Record,
    work: Record,
    context: SearchContext,
    slot: int,
    least_gain: float,
    offers: Records,
    count: int,
) -> int:
    """Rank a night's candidates among `count` offers. Returns how many there are then."""
    n_found = search(draft, context, slot, least_gain, work.found, work.candidates)
    for candidate in work.candidates[:n_found]:
        place, count = make_way(offers, offers.gain, count, candidate.gain)
        if place >= 0:
            offers[place] = candidate
    return count


@kernel
def _survey(
    draft: Record,
    work: Record,
    context: SearchContext,
    slots: tuple[int, int],
    least_gain: float,
    offers: Records,
    rules: Rules,
) -> int:
    """List the best alerts that a range of slots offers, walking away from the orbit's epoch both ways."""
    observations, orbit, count = context.inputs.observations, draft.orbit, 0
    first_night, last_night = (
        observations[draft.rows[0]].night,
        observations[draft.rows[draft.count - 1]].night,
    )
    longest_gap, middle = _longest_gap(draft, context, rules), slot_of(context.sky, as_index(last_night))
    copy_orbit(work.spare, orbit)
    scale_factor(orbit, 1.0 / DOUBT)
    for step in (-1, 1):
        slot = min(middle, slots[1]) - 1 if step < 0 else max(middle, slots[0])
        rewind(orbit)
        while slots[0] <= slot < slots[1]:
            night = context.sky.nights[slot]
            gap = gap_nights(draft, observations, night)
            is_in_view, is_lost = (
                glance(draft, context, slot, work.found) if gap <= longest_gap else (False, True)
            )
            if is_lost and not first_night <= night.number <= last_night:
                break
            if is_in_view:
                feel_planets_up_to(draft, observations[night.latest_row].mjd_tt, context)
                count = _look_at(draft, work, context, slot, least_gain + gap_cost(gap), offers, count)
            slot += step
    copy_orbit(orbit, work.spare)
    return count


@kernel
def _take(draft: Record, work: Record, context: SearchContext, offer: Record, rules: Rules) -> float:
    """Add an alert, and the others of its night. Returns their gain: -inf, and no change, if it won't fit."""
    observations, row = context.inputs.observations, offer.row
    slot = slot_of(context.sky, as_index(observations[row].night))
    gap = gap_nights(draft, observations, context.sky.nights[slot])
    copy_orbit(work.spare, draft.orbit)
    insert(draft, observations, row)
    if refit(draft, context.inputs) and draft.orbit.cost < work.spare.cost + DOUBT**2 * WORST_CHI2:
        draft.n_nights += gap > 0
        return offer.gain - gap_cost(gap) + gather(draft, work, context, slot, rules, True)
    k = 0
    while draft.rows[k] != row:
        k += 1
    remove_at(draft, k)
    copy_orbit(draft.orbit, work.spare)
    return -math.inf


@kernel
def _take_the_certain(draft: Record, work: Record, context: SearchContext, rules: Rules) -> float:
    """Take from every night what the orbit leaves no doubt of, with one refit. Returns their gain."""
    total_gain = 0.0
    rewind(draft.orbit)
    for slot in range(len(context.sky.nights) - 1, -1, -1):
        gap = gap_nights(draft, context.inputs.observations, context.sky.nights[slot])
        if gap <= _longest_gap(draft, context, rules) and glance(draft, context, slot, work.found)[0]:
            for candidate in work.candidates[
                : search(draft, context, slot, rules.member_gain, work.found, work.candidates)
            ]:
                if candidate.is_close and has_room_for(draft, context.inputs.observations, candidate.row):
                    insert(draft, context.inputs.observations, candidate.row)
                    total_gain += candidate.gain
    return total_gain if total_gain > 0.0 and refit(draft, context.inputs) else 0.0


@kernel
def _take_the_rest(draft: Record, work: Record, context: SearchContext, rules: Rules) -> float:
    """Take the best offer of any night, again and again. Returns what they gained."""
    total_gain, everywhere = 0.0, (0, len(context.sky.nights))
    for _ in range(_MAX_ROUNDS):
        n_offers = _survey(draft, work, context, everywhere, rules.trial_gain, work.offers, rules)
        gain = 0.0
        if n_offers > 1 and work.offers[1].is_close and draft.orbit.feels_planets:
            gain = _take_the_certain(draft, work, context, rules)
        for offer in work.offers[: min(n_offers, 2)]:
            if not gain > 0.0:
                gain = _take(draft, work, context, offer, rules)
        if not gain > 0.0:
            break
        total_gain += gain
    return total_gain


@kernel
def reach_out(
    work: Record,
    context: SearchContext,
    slots: tuple[int, int],
    log_odds: float,
    least_gain: float,
    rules: Rules,
) -> None:
    """Follow up the best alerts that some slots offer `work.base`, and keep the best track in `work.best`."""
    base, branch, best = work.base, work.branch, work.best
    for k in range(min(_survey(base, work, context, slots, least_gain, work.branches, rules), MAX_BRANCHES)):
        if best.count > 0 and (
            holds(best, work.branches[k].row) or best.log_odds > log_odds + 3.0 * rules.secure_odds
        ):
            continue
        copy_draft(branch, base)
        gain = _take(branch, work, context, work.branches[k], rules)
        if not log_odds + gain > rules.far_triple_odds:
            continue
        gain += _take_the_rest(branch, work, context, rules)
        if log_odds + gain < max(rules.track_odds, best.log_odds) - _HOPELESS_MARGIN and best.count == 0:
            continue
        if finish(branch, context.inputs, context.backgrounds, rules) and branch.log_odds > best.log_odds:
            copy_draft(best, branch)
