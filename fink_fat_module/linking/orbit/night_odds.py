"""What one night's alerts add to the odds of an arc, beyond their fit to its orbit.

They are weighed against two rivals. One is chance, against which each hit counts and each miss counts back.
The other is some other body, with a tracklet of just these alerts. Against that, a tracklet of 200 alerts
says no more than where the body was and how it moved, so two bodies' tracklets do not pass as one body's.
"""

from __future__ import annotations

import math

import numpy as np

from fink_fat_module.compute.compiled import Array, Record, kernel
from fink_fat_module.compute.vectors import dot, minus, scaled
from fink_fat_module.observed.chance import lone_weights, magnitude_ratio
from fink_fat_module.observed.exposures import log_hit_pattern
from fink_fat_module.observed.tracklets.evidence import belt_motion, density_ceiling
from fink_fat_module.orbits.fitting.observations import SAME_TIME_DAY, direction_of
from fink_fat_module.orbits.fitting.population import kuiper_share

from . import constants as c
from .drafts import expected_v_mag


@kernel
def hit_weight(n_others: int, background: Record, stands_for_sequence: bool) -> float:
    """How much likelier than in a wide survey it is that a body made an alert, among its night's.

    That grows with the body's `n_others` alerts of the night. With none, a sequence competes only with other
    sequences, and a lone alert stands for many misses.
    """
    if n_others > 0:
        return float(n_others)
    if stands_for_sequence:
        return max(0.5 / background.paired_share, 1.0)
    return lone_weights(float(background.n_exposures))


@kernel
def _log_other_path(draft: Record, start: int, stop: int, observations: Array) -> float:
    """The share of all places and motions that lie within the errors of a line through those alerts, in sr.

    It is Laplace's approximation again, with the weights that the orbit's own fit gives them.
    """
    first, last = observations[draft.rows[start]], observations[draft.rows[stop - 1]]
    weight = moment = second_moment = 0.0
    for k in range(start, stop):
        days = observations[draft.rows[k]].mjd_tt - first.mjd_tt
        own_weight = math.pi * draft.weights[k] / draft.own_areas_sr[k]
        weight, moment = weight + own_weight, moment + own_weight * days
        second_moment += own_weight * days * days
    step = minus(direction_of(last), direction_of(first))
    motion = scaled(1.0 / max(last.mjd_tt - first.mjd_tt, SAME_TIME_DAY), step)
    per_rate = c.BELOW_CEILING * density_ceiling(motion, belt_motion(last), kuiper_share(draft.v_mag))
    of_bodies = 1.0 / (1.0 + (second_moment - moment * moment / weight) / (2.0 * math.pi * per_rate))
    of_stars = c.STAR_SHARE * math.exp(-math.pi * dot(step, step) / (8.0 * draft.own_areas_sr[stop - 1]))
    return math.log(2.0 * math.pi / weight * (of_bodies + of_stars))


@kernel
def night_odds(
    draft: Record, start: int, stop: int, observations: Array, backgrounds: Array, rival_misfit: float
) -> float:
    """For those positions of the draft, whose `own_areas_sr` and `weights` are filled in.

    `rival_misfit` is what each alert after the second would cost another body's line. An infinite one leaves
    chance as the only rival.
    """
    n_hits = n_exposures = weight = log_density = log_magnitudes = bodies_per_sr = 0.0
    v_mag = expected_v_mag(draft, observations, draft.rows[start]) if start < stop else math.nan
    for k in range(start, stop):
        background = backgrounds[draft.rows[k]]
        if not background.is_stationary:
            n_hits += 1.0
            n_exposures += background.n_exposures
            weight += draft.weights[k]
            log_magnitudes += math.log(magnitude_ratio(v_mag, observations[draft.rows[k]], background))
            log_density -= math.log(2.0 * draft.own_areas_sr[k] * background.per_sr)
            bodies_per_sr += background.paired_share * background.per_sr
    if n_hits == 0.0:
        return 0.0
    n_exposures = max(n_exposures / n_hits, n_hits)
    against_chance = log_density + log_magnitudes + n_hits * math.log(n_exposures)
    if n_hits == 1.0:  # a body at the limit is seen just once on most of its nights, in a wide survey
        against_chance += math.log(lone_weights(n_exposures) / n_exposures)
    else:
        against_chance += log_hit_pattern(n_hits, n_exposures)
    other_body = -math.inf
    if n_hits > 1.0 and rival_misfit < math.inf:
        # Its magnitude is free too, and it is seen twice or more.
        other_body = against_chance - log_magnitudes / n_hits
        other_body += _log_other_path(draft, start, stop, observations)
        other_body += math.log(bodies_per_sr / n_hits * n_exposures / (n_exposures - 1.0))
        other_body -= rival_misfit * (n_hits - 2.0) * weight / n_hits
    return math.log(c.DETECTION_CHANCE) + against_chance - np.logaddexp(0.0, other_body)


@kernel
def log_bodies_per_sr(seen: Record, background: Record, v_mag: float) -> float:
    """How many there are like the one that made an arc's first alert, which it was sure to make."""
    share = max(2.0 / max(background.n_exposures, 2.0), background.paired_share)
    return math.log(
        share * background.per_sr / (c.DETECTION_CHANCE * magnitude_ratio(v_mag, seen, background))
    )
