"""Adds a night's alerts to an established track with no refit, so that its length costs nothing."""

from __future__ import annotations

import math

from fink_fat_module.compute.compiled import Array, Record, Records, kernel
from fink_fat_module.compute.matrices import log_determinant
from fink_fat_module.orbits.fitting.crowded_nights import INDEPENDENT
from fink_fat_module.orbits.fitting.nongravitational import is_comet_like
from fink_fat_module.orbits.fitting.updating import absorb
from fink_fat_module.orbits.motion.orbit import NO_HOST, needs_planets

from . import constants as c
from .drafts import clear, expected_v_mag, has_room_for, insert, last_of, n_before, span_days
from .night_odds import night_odds
from .odds import gap_cost, scatter_ratio, weigh_night
from .workspace import SearchContext


@kernel
def is_established(draft: Record, context: SearchContext, slot: int) -> bool:
    """Whether that night adds to the end of a long track, which gravity alone explains."""
    orbit = draft.orbit
    if draft.n_nights < c.ESTABLISHED_NIGHTS or draft.log_odds < c.SECURE_ODDS:
        return False
    is_strained = is_comet_like(orbit) and scatter_ratio(draft) > c.STRAINED_VARIANCE_RATIO
    is_plain = orbit.host == NO_HOST and not orbit.force_law and not is_strained
    return is_plain and last_of(draft, context.inputs.observations).night <= context.sky.nights[slot].number


@kernel
def _odds_of_night(draft: Record, first: int, context: SearchContext) -> float:
    """What the orbit's sharpness and the alerts from position `first` on add, if they scatter as assumed."""
    observations = context.inputs.observations
    weigh_night(draft, first, draft.count, observations)
    for k in range(first, draft.count):
        seen = observations[draft.rows[k]]
        draft.own_areas_sr[k] = math.pi * float(seen.sigma_east_rad) * float(seen.sigma_north_rad)
    of_alerts = night_odds(draft, first, draft.count, observations, context.backgrounds, 1.0)
    return of_alerts - log_determinant(draft.orbit.factor)


@kernel
def update(draft: Record, offers: Records, taken: Array, context: SearchContext) -> bool:
    """Give the draft tonight's offers, or clear it if none is its own. False if it needs a refit instead.

    It needs one if an alert is in doubt, when it comes to need the planets, and each time its alerts
    double, so that they are all reviewed now and then.
    """
    (observations, planets), orbit, n_taken = context.inputs, draft.orbit, 0
    dusk = observations[context.sky.nights[context.tonight].earliest_row].mjd_tt
    first, count = n_before(draft, observations, dusk), draft.count  # a night may come in pieces
    draft.log_odds -= _odds_of_night(draft, first, context)
    for offer in offers:
        if offer.gain >= c.MEMBER_GAIN and has_room_for(draft, observations, offer.row):
            if not (offer.is_pinpointed or offer.is_linear):
                return False
            insert(draft, observations, offer.row)
            taken[n_taken] = offer.row
            n_taken += 1
    if n_taken == 0:
        clear(draft)
        return True

    has_doubled = int(math.log2(orbit.n_fitted + n_taken)) > int(math.log2(orbit.n_fitted))
    must_weigh_less = first < count and draft.count - first > INDEPENDENT  # the night's earlier alerts
    lacks_planets = not orbit.feels_planets and needs_planets(orbit, span_days(draft, observations), planets)
    if has_doubled or must_weigh_less or lacks_planets or len(offers) == c.MAX_CANDIDATES:
        return False
    draft.v_mag = expected_v_mag(draft, observations, draft.rows[draft.count - 1])  # which becomes the epoch
    added_chi2 = absorb(orbit, context.inputs, taken[:n_taken], last_of(draft, observations))
    misfit = added_chi2 / scatter_ratio(draft)
    draft.n_nights += offers[0].gap_nights > 0
    draft.log_odds += _odds_of_night(draft, first, context) - 0.5 * misfit - gap_cost(offers[0].gap_nights)
    return misfit < c.WORST_CHI2 + c.CHI2_PER_ALERT * (n_taken - 1)
