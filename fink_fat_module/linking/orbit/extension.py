"""Proposes more alerts for the tracks that exist: tonight's, and those of other seasons."""

from __future__ import annotations

import math

from fink_fat_module.compute.compiled import Record, kernel
from fink_fat_module.compute.matrices import log_determinant
from fink_fat_module.observed.sky_index import slot_around
from fink_fat_module.orbits.constants import ARCSEC
from fink_fat_module.orbits.fitting.correction import correct
from fink_fat_module.orbits.fitting.crowded_nights import INDEPENDENT
from fink_fat_module.orbits.fitting.nongravitational import is_comet_like
from fink_fat_module.orbits.fitting.updating import absorb
from fink_fat_module.orbits.motion.orbit import NO_HOST, needs_planets

from .arcs import VAST_COUNT, copy_draft, has_room_for, holds, insert, place_of, refit, span_days
from .growth import branch_out, gather, sweep
from .night_odds import night_odds
from .odds import WORST_CHI2, finish, gap_cost, scatter_ratio, weigh_night
from .reaching import least_recovery_gain, reach_out
from .rehearsal import may_recover
from .rules import MERGED_SHARE, Rules
from .search import glance, search
from .workspace import SearchContext

_SETTLED_NIGHTS = 4  # by then a track has found all that the recent nights hold for it
_VETERAN_NIGHTS = 6
_STRAINED_RATIO = 1.5  # of variances: such an orbit may need a non-gravitational push
_CHI2_PER_ALERT = 3.0
# Two seasons are first fitted without the planets, which is quick and misses by no more than this.
_TWO_BODY_MISFIT_RAD, _ROUGH_TOLERANCE, _ROUGH_ITERATIONS = 10.0 * ARCSEC, 0.05, 40


@kernel
def _is_veteran(draft: Record, context: SearchContext) -> bool:
    """Whether a refit of the whole track would cost much and change little."""
    observations, night = context.inputs.observations, context.sky.nights[context.tonight]
    is_plain = draft.orbit.host == NO_HOST and not draft.orbit.force_law
    is_plain &= (
        draft.orbit.epoch_mjd_tt < observations[night.earliest_row].mjd_tt
        or observations[draft.rows[draft.count - 1]].night == night.number  # a night may come in pieces
    )
    is_strained = is_comet_like(draft.orbit) and scatter_ratio(draft) > _STRAINED_RATIO
    return is_plain and not is_strained and draft.n_nights >= _VETERAN_NIGHTS


@kernel
def _absorb_tonight(draft: Record, first: int, work: Record, context: SearchContext) -> float:
    """Update the orbit with its alerts from position `first` on that `work.base` lacks. See `absorb`."""
    n_new = 0
    for row in draft.rows[first : draft.count]:
        if first == work.base.count or not holds(work.base, row):
            work.found[n_new], n_new = row, n_new + 1
    last = context.inputs.observations[draft.rows[draft.count - 1]]
    return absorb(draft.orbit, context.inputs, work.found[:n_new], last)


@kernel
def _odds_of_last_night(draft: Record, first: int, context: SearchContext) -> float:
    """What its alerts from position `first` on add, if they scatter as they are assumed to."""
    observations = context.inputs.observations
    weigh_night(draft, first, draft.count, observations)
    for k in range(first, draft.count):
        seen = observations[draft.rows[k]]
        draft.own_areas_sr[k] = math.pi * float(seen.sigma_east_rad) * float(seen.sigma_north_rad)
    return night_odds(draft, first, draft.count, observations, context.backgrounds, 1.0)


@kernel
def _append_tonight(draft: Record, work: Record, context: SearchContext, rules: Rules) -> bool:
    """Give a veteran its alerts with no refit, or odds of zero if it has none. False if it needs a refit.

    It needs one if an alert is in doubt, when it comes to need the planets, and each time its count
    doubles, so that all its alerts are reviewed now and then at a cost per night that does not grow.
    """
    observations, count = context.inputs.observations, draft.count
    n_candidates = search(draft, context, context.tonight, rules.member_gain, work.found, work.candidates)
    if n_candidates == 0:
        draft.log_odds = -math.inf
        return True
    n_held = count + draft.orbit.n_unread
    if n_candidates == len(work.candidates) or int(math.log2(n_held + n_candidates)) > int(math.log2(n_held)):
        return False
    first = place_of(
        draft, observations, observations[context.sky.nights[context.tonight].earliest_row].mjd_tt
    )
    if first < count and count - first + n_candidates > INDEPENDENT:  # its earlier ones must then weigh less
        return False
    draft.log_odds += log_determinant(draft.orbit.factor) - _odds_of_last_night(draft, first, context)
    for candidate in work.candidates[:n_candidates]:
        is_sure = candidate.is_pinpointed or (candidate.is_close and candidate.gain > 2.0 * rules.member_gain)
        has_room = has_room_for(draft, observations, candidate.row)
        if not (is_sure and has_room) and not (count >= VAST_COUNT and candidate.is_close):
            return False
        if has_room:
            insert(draft, observations, candidate.row)
    if draft.count == count:
        draft.log_odds = -math.inf
        return True
    days = span_days(draft, observations)
    if not draft.orbit.feels_planets and needs_planets(draft.orbit, days, context.inputs.planets):
        return False
    gap = observations[draft.rows[draft.count - 1]].night - observations[work.base.rows[count - 1]].night
    draft.n_nights, draft.log_odds = draft.n_nights + (gap > 0), draft.log_odds - gap_cost(gap)
    added_cost = _absorb_tonight(draft, first, work, context)
    draft.log_odds += _odds_of_last_night(draft, first, context) - log_determinant(draft.orbit.factor)
    draft.log_odds -= 0.5 * added_cost / scatter_ratio(draft)
    return added_cost < WORST_CHI2 + _CHI2_PER_ALERT * (n_candidates - 1)


@kernel
def extend(work: Record, context: SearchContext, rules: Rules) -> None:
    """Put into `work.best` the track in `work.base` with tonight's alerts, if it has any."""
    base, best = work.base, work.best
    if base.n_nights < _SETTLED_NIGHTS or base.log_odds < rules.secure_odds:
        least_gain = rules.third_night_gain if base.n_nights == 2 else -rules.trial_gain
        branch_out(work, context, context.tonight, base.log_odds, least_gain, rules)
        if base.n_nights == 2 and best.log_odds < base.log_odds + rules.night_gain:
            best.log_odds = -math.inf
        return
    copy_draft(best, base)
    if _is_veteran(base, context):
        if _append_tonight(best, work, context, rules):
            return
        copy_draft(best, base)
    if gather(best, work, context, context.tonight, rules, False) == 0.0:
        best.log_odds = -math.inf
        return
    count = best.count
    if finish(best, context.inputs, context.backgrounds, rules) and best.count < count:
        sweep(
            best, work, context, context.tonight, rules
        )  # what was dropped may have hidden the right alerts
        finish(best, context.inputs, context.backgrounds, rules)


@kernel
def contest(work: Record, context: SearchContext, rules: Rules) -> None:
    """Put into `work.best` the new track in `work.base` with what other tracks hold of its body."""
    best = work.best
    copy_draft(best, work.base)
    if sweep(best, work, context, context.tonight, rules) > 0.0:
        finish(best, context.inputs, context.backgrounds, rules)
    for turn in range(1, 2 * rules.near_nights + 1):
        slot = slot_around(context.sky, context.tonight, turn, rules.near_nights)
        if slot >= 0 and best.n_nights == 2:
            branch_out(work, context, slot, work.base.log_odds, rules.third_night_gain, rules)
    if best.log_odds <= work.base.log_odds + rules.member_gain:
        best.log_odds = -math.inf


@kernel
def review(work: Record, context: SearchContext, rules: Rules) -> None:
    """Put into `work.best` what is left of the track in `work.base`, now that its alerts weigh otherwise."""
    best = work.best
    copy_draft(best, work.base)
    if (
        finish(best, context.inputs, context.backgrounds, rules)
        and sweep(best, work, context, context.tonight, rules) > 0.0
    ):
        finish(best, context.inputs, context.backgrounds, rules)


@kernel
def join(work: Record, context: SearchContext, rules: Rules) -> None:
    """Put into `work.best` the two tracks in `work.base`, if one orbit explains them better than two."""
    base, best, observations = work.base, work.best, context.inputs.observations
    copy_draft(best, base)
    best.orbit.feels_planets, best.log_odds = False, -math.inf
    correct(
        best.orbit, context.inputs, best.rows[: best.count], math.inf, _ROUGH_TOLERANCE, _ROUGH_ITERATIONS
    )
    sigma_rad = max(
        observations[best.rows[0]].sigma_east_rad, observations[best.rows[best.count - 1]].sigma_east_rad
    )
    if not best.orbit.cost < best.count * (_CHI2_PER_ALERT + (_TWO_BODY_MISFIT_RAD / sigma_rad) ** 2):
        return
    if not (
        refit(best, context.inputs)
        and refit(best, context.inputs)
        and best.orbit.cost < WORST_CHI2 * best.count
    ):
        return
    finish(best, context.inputs, context.backgrounds, rules)
    if best.count < MERGED_SHARE * base.count or best.log_odds < base.log_odds + rules.joining_odds:
        best.log_odds = -math.inf


@kernel
def recover(work: Record, context: SearchContext, slots: tuple[int, int], rules: Rules) -> None:
    """Put into `work.best` the track in `work.base` with what it finds on nights far from its own."""
    base, best = work.base, work.best
    best.count, best.log_odds = 0, base.log_odds + rules.recovery_odds
    reach_out(work, context, slots, base.log_odds, least_recovery_gain(rules), rules)
    if best.count == 0:
        best.log_odds = -math.inf


@kernel
def wake(work: Record, context: SearchContext, rules: Rules) -> None:
    """Put into `work.best` the track in `work.base`, last seen long ago, with tonight's alerts."""
    base, best = work.base, work.best
    if not (glance(base, context, context.tonight, work.found)[0] and may_recover(work, context, rules)):
        return
    if _is_veteran(base, context) and base.orbit.feels_planets:
        copy_draft(best, base)
        if (
            _append_tonight(best, work, context, rules)
            and best.log_odds > base.log_odds + rules.recovery_odds
        ):
            return
    if base.orbit.n_unread:  # its fits will have only the alerts at hand, so they must beat the odds of those
        copy_draft(best, base)
        finish(best, context.inputs, context.backgrounds, rules)
        base.log_odds = min(base.log_odds, max(best.log_odds, rules.track_odds))
    recover(work, context, (context.tonight, context.tonight + 1), rules)
