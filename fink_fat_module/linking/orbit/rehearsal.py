"""Tries a sleeping track's candidates with a filter, before any fit has to cross its gap.

In a crowd most candidates are chance, and each step of a fit would integrate the whole gap again. Here the
orbit crosses it once. A candidate is worth a fit if it is convincing alone, or if it leads to a second alert.
"""

from __future__ import annotations

import math

from fink_fat_module.compute.compiled import Record, kernel
from fink_fat_module.compute.matrices import factorise
from fink_fat_module.compute.vectors import load, store
from fink_fat_module.observed.sky_index import slot_around
from fink_fat_module.orbits.constants import DEGREE
from fink_fat_module.orbits.fitting.updating import absorb, carry
from fink_fat_module.orbits.motion.orbit import NO_HOST, scale_factor

from .arcs import copy_draft, gap_nights, insert
from .odds import gap_cost
from .reaching import DOUBT, MAX_BRANCHES, feel_planets_up_to, least_recovery_gain
from .rules import Rules
from .search import search
from .workspace import SearchContext

_WIDENING = 5.0  # of the errors after a long linear step, which misses a little


@kernel
def _leads_on(trial: Record, row: int, work: Record, context: SearchContext, rules: Rules) -> bool:
    """Whether, with that alert, the orbit finds another on a night near tonight. In doubt, it does."""
    insert(trial, context.inputs.observations, row)
    work.found[0], seen = row, context.inputs.observations[row]
    absorb(trial.orbit, context.inputs, work.found[:1], seen)
    scale_factor(trial.orbit, 1.0 / _WIDENING)
    if not absorb(trial.orbit, context.inputs, work.found[:1], seen) < math.inf:
        return True
    trial.orbit.chi2 = 0.0  # it is wide enough already
    for turn in range(2 * rules.near_nights + 1):
        slot = slot_around(context.sky, context.tonight, turn, rules.near_nights)
        if slot >= 0 and search(trial, context, slot, rules.trial_gain, work.found, work.candidates):
            return True
    return False


@kernel
def may_recover(work: Record, context: SearchContext, rules: Rules) -> bool:
    """False if tonight has only chance alerts for the track in `work.base`."""
    base, carried, night = work.base, work.branch, context.sky.nights[context.tonight]
    observations, planets, orbit = context.inputs.observations, context.inputs.planets, carried.orbit
    seen = observations[night.latest_row]
    per_deg2 = context.backgrounds[base.rows[base.count - 1]].per_sr * DEGREE**2
    if per_deg2 < rules.crowded_per_deg2 or base.orbit.host != NO_HOST:
        return True
    copy_draft(carried, base)
    feel_planets_up_to(carried, seen.mjd_tt, context)
    scale_factor(orbit, 1.0 / DOUBT)
    carry(orbit, seen.mjd_tt, planets)
    store(orbit.observer, load(seen.observer))
    if not factorise(orbit.factor):
        return True
    cost = gap_cost(gap_nights(base, observations, night))
    least_gain = least_recovery_gain(rules) + cost
    n_offers = search(carried, context, context.tonight, least_gain, work.found, work.branches)
    for offer in work.branches[: min(n_offers, MAX_BRANCHES)]:
        if offer.gain - cost > rules.recovery_odds - rules.member_gain:
            return True
        copy_draft(work.best, carried)
        leads_on = _leads_on(work.best, offer.row, work, context, rules)
        work.best.count, work.best.log_odds = 0, -math.inf
        if leads_on:
            return True
    return False
