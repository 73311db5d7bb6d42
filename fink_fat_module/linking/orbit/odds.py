"""The odds that alerts belong to one body rather than lie in line by chance.

An alert's *gain* is how much it raises the logarithm of those odds: the probability density
with which the orbit expects an alert at its place, over the density of unlinked alerts there.
An arc's *log odds* are the whole Bayes factor, by Laplace's approximation (Kass & Raftery 1995,
JASA 90, 773, section 4.1). With S the orbit's covariance, and a term from `night_odds.py` for each night:

    log(prior (2 pi)^3 sqrt(det S)) - chi2 / 2 + sum of the nights' terms
"""

from __future__ import annotations

import math

from fink_fat_module.compute.compiled import Array, Record, as_index, kernel
from fink_fat_module.compute.lanes import WIDTH, lane, on_stack
from fink_fat_module.compute.matrices import dot_six, log_determinant, whiten
from fink_fat_module.compute.vectors import load, minus, norm, scaled
from fink_fat_module.observed.chance import FEWEST_IN_SEQUENCE, magnitude_ratio
from fink_fat_module.observed.tracklets.following import FAST_RAD_DAY
from fink_fat_module.orbits.fitting.correction import log_distance_gradient
from fink_fat_module.orbits.fitting.crowded_nights import (
    has_crowded_night,
    night_around,
    weigh_alike,
    weight_among,
)
from fink_fat_module.orbits.fitting.moons import giant_near, host_of, moon_density, start_as_moon
from fink_fat_module.orbits.fitting.nongravitational import (
    fit_push,
    free_the_push,
    is_comet_like,
    may_show_a_push,
)
from fink_fat_module.orbits.fitting.observations import FitInputs, direction_of
from fink_fat_module.orbits.fitting.population import kuiper_share, state_density
from fink_fat_module.orbits.fitting.sighting import member_surprises
from fink_fat_module.orbits.motion.orbit import (
    CLOSE_AU,
    NO_HOST,
    distance_of,
    move_epoch,
    needs_planets,
    place,
    rewind,
)
from fink_fat_module.orbits.motion.planets import Planets

from . import constants as c
from .drafts import clear, expected_v_mag, first_of, last_of, refit, span_days
from .night_odds import hit_weight, log_bodies_per_sr, night_odds


@kernel
def variance_ratio(chi2: float, n_alerts: float) -> float:
    """How much more an arc's alerts seem to scatter than they were assumed to."""
    ratio = (c.ASSUMED_FREEDOM + chi2) / (c.ASSUMED_FREEDOM + max(2 * n_alerts - 6, 0))
    return min(ratio, c.MOST_VARIANCE_RATIO) if ratio > 1.0 else 1.0


@kernel
def scatter_ratio(draft: Record) -> float:
    return variance_ratio(draft.orbit.chi2, draft.orbit.n_fitted)


@kernel
def _misfit(chi2: float, n_alerts: float) -> float:
    """What residuals cost in log odds: half their chi-square, or less if the body errs more than assumed."""
    ratio, freedom = variance_ratio(chi2, n_alerts), c.ASSUMED_FREEDOM + max(2 * n_alerts - 6, 0)
    return 0.5 * ((chi2 + c.ASSUMED_FREEDOM) / ratio - c.ASSUMED_FREEDOM + freedom * math.log(ratio))


@kernel
def gain_of(added_chi2: float, area_sr: float, ratio: float, background: Record) -> float:
    """`ratio` is what its magnitude and the night's other hits and misses say."""
    if not added_chi2 < c.WORST_CHI2:
        return -added_chi2 if added_chi2 < math.inf else -math.inf
    return math.log(c.DETECTION_CHANCE * ratio / (2.0 * area_sr * background.per_sr)) - 0.5 * added_chi2


@kernel
def gap_tries(nights: int) -> float:
    """After a long gap, an alert could have come on any of many nights, so it counts this many times less."""
    return min(max(nights, c.GAP_NIGHTS[0]), c.GAP_NIGHTS[1]) * (1.0 / c.GAP_NIGHTS[0])


@kernel
def gap_cost(nights: int) -> float:
    return math.log(gap_tries(nights)) if nights > c.GAP_NIGHTS[0] else 0.0


@kernel
def _log_prior(orbit: Record, v_mag: float, planets: Planets) -> float:
    """The share of the population that lies within the orbit's uncertainty, per unit density on the sky."""
    position = load(orbit.position)
    offset = minus(position, load(orbit.observer))
    distance_au = norm(offset)
    direction = scaled(1.0 / distance_au, offset)
    density = state_density(position, load(orbit.velocity), direction, distance_au, kuiper_share(v_mag))
    if orbit.host != NO_HOST:
        density += moon_density(orbit, distance_au, planets)
    return math.log(density * (2.0 * math.pi / distance_au) ** 3) - log_determinant(orbit.factor)


@kernel
def is_close_pass(draft: Record) -> bool:
    """Whether the body is near, and its parallax or its curving path shows how near."""
    if draft.count < FEWEST_IN_SEQUENCE or not distance_of(draft.orbit) < CLOSE_AU:
        return False
    distance_error = whiten(draft.orbit.factor, log_distance_gradient(draft.orbit))
    return dot_six(distance_error, distance_error) < c.FIXED_DISTANCE**2


@kernel
def _is_orbit_alone(draft: Record, start: int, stop: int, observations: Array) -> bool:
    """Whether the night at those positions shows a close pass by itself.

    Then only chance is its rival. But two slow tracklets of different bodies often fit a close orbit.
    """
    first, last = observations[draft.rows[start]], observations[draft.rows[stop - 1]]
    path_rad = norm(minus(direction_of(last), direction_of(first)))
    is_fast = path_rad > FAST_RAD_DAY * (last.mjd_tt - first.mjd_tt)
    return is_fast or stop - start == draft.count


@kernel
def weigh_night(draft: Record, start: int, stop: int, observations: Array) -> float:
    """Fill in the `weights` of those positions, which are one night's, and return their sum."""
    total, weighed, weight = 0.0, start, 1.0
    for k in range(start, stop):
        if k == start or not weigh_alike(observations[draft.rows[k]], observations[draft.rows[weighed]]):
            weighed, weight = k, weight_among(observations, draft.rows[start:stop], as_index(draft.rows[k]))
        draft.weights[k], total = weight, total + weight
    return total


@kernel
def _judge_members(draft: Record, inputs: FitInputs, backgrounds: Array) -> float:
    """Fill in the draft's `gains` and `own_areas_sr`. Returns the least gain."""
    rows, least_gain = draft.rows[: draft.count], math.inf
    is_crowded, night_start, night_stop = has_crowded_night(inputs.observations, rows), len(rows), len(rows)
    v_mag = draft.v_mag
    rewind(draft.orbit)
    for stop in range(draft.count, 0, -WIDTH):
        start = max(stop - WIDTH, 0)
        surprises = on_stack(member_surprises(draft.orbit, inputs, rows, start, stop, is_crowded))
        for k in range(stop - 1, start - 1, -1):
            if k < night_start:
                night_start, night_stop = night_around(inputs.observations, rows, k)
                v_mag = expected_v_mag(draft, inputs.observations, rows[k])
            seen, background = inputs.observations[rows[k]], backgrounds[rows[k]]
            added_chi2, area_sr, draft.own_areas_sr[k] = lane(surprises, k - start)
            ratio = magnitude_ratio(v_mag, seen, background)
            ratio *= hit_weight(night_stop - night_start - 1, background, False)
            # An alert that the fit must pass through magnifies the fit's last, untaken step.
            # It cannot add more than the whole cost, of which the prior's share is about 1.
            added_chi2 = min(added_chi2, draft.orbit.chi2 + 1.0)
            widening = variance_ratio(draft.orbit.chi2 - added_chi2, draft.count - 1)
            draft.gains[k] = gain_of(added_chi2 / widening, area_sr * widening, ratio, background)
            least_gain = min(least_gain, draft.gains[k])
    return least_gain


@kernel
def _score(draft: Record, inputs: FitInputs, backgrounds: Array) -> None:
    """Set the log odds and the number of nights of a draft whose members have been judged."""
    observations, rows, total_weight, stop = inputs.observations, draft.rows[: draft.count], 0.0, 0
    while stop < draft.count:
        start, stop = night_around(observations, rows, stop)
        total_weight += weigh_night(draft, start, stop, observations)
    # The alerts of a crowded night share their errors, so they count as few here as they do in the fit.
    n_spare = (draft.count - 3) * total_weight / draft.count
    chi2 = min(draft.orbit.chi2, draft.orbit.cost)
    misfit = _misfit(chi2, 3.0 + n_spare)
    rival_misfit = min(misfit / max(n_spare, 1.0), 1.0 + math.log(variance_ratio(chi2, 3.0 + n_spare)))
    log_odds = _log_prior(draft.orbit, draft.v_mag, inputs.planets) - misfit
    first_v_mag = expected_v_mag(draft, observations, rows[0])
    log_odds += log_bodies_per_sr(observations[rows[0]], backgrounds[rows[0]], first_v_mag)
    draft.n_nights = stop = 0
    is_close, relief = is_close_pass(draft), 0.0
    while stop < draft.count:
        start, stop = night_around(observations, rows, stop)
        of_night = night_odds(draft, start, stop, observations, backgrounds, rival_misfit)
        if is_close and _is_orbit_alone(draft, start, stop, observations):
            against_chance = night_odds(draft, start, stop, observations, backgrounds, math.inf)
            relief = max(relief, against_chance - of_night)  # the best such night needs no other
        gap = observations[rows[start]].night - observations[rows[max(start - 1, 0)]].night
        log_odds += of_night - gap_cost(gap)
        draft.n_nights += 1
    draft.log_odds = log_odds + relief


@kernel
def _drop_weakest(draft: Record, least_gain: float) -> None:
    """A long arc drops all that are nearly as bad, so that its refits do not grow with their number."""
    limit = least_gain
    if draft.count >= c.LONG_ARC_ALERTS:
        limit = max(least_gain, 0.25 * least_gain if least_gain < -2.0 * c.WORST_CHI2 else c.MEMBER_GAIN)
    n_kept, n_spare = 0, 1 if draft.count < c.LONG_ARC_ALERTS else draft.count // 2
    for k in range(draft.count):
        if draft.gains[k] > limit or k - n_kept == n_spare:
            draft.rows[n_kept] = draft.rows[k]
            n_kept += 1
    draft.count = n_kept


@kernel
def _stands_still(draft: Record, observations: Array) -> bool:
    """A star fits the orbit of a body that is far enough away."""
    first = direction_of(first_of(draft, observations))
    farthest_rad = 0.0
    for k in (draft.count // 2, draft.count - 1):
        farthest_rad = max(farthest_rad, norm(minus(direction_of(observations[draft.rows[k]]), first)))
    return farthest_rad < c.STILL_RAD


@kernel
def _try_as_moon(draft: Record, inputs: FitInputs) -> None:
    """Beside a giant planet, a poor fit is more likely a moon's than a faint body's."""
    orbit, last = draft.orbit, inputs.observations[draft.rows[draft.count - 1]]
    planet = giant_near(last, inputs.planets)
    if planet != NO_HOST and not orbit.force_law:
        position, velocity = load(orbit.position), load(orbit.velocity)
        cost, feels_planets = orbit.cost, orbit.feels_planets
        start_as_moon(orbit, inputs.observations[draft.rows[draft.count - 2]], last, planet, inputs.planets)
        if not (refit(draft, inputs) and orbit.cost < cost):
            orbit.host, orbit.feels_planets = NO_HOST, feels_planets
            place(orbit, last, position, velocity)
            refit(draft, inputs)


@kernel
def _fit_with_all_forces(draft: Record, inputs: FitInputs) -> bool:
    """At the epoch of its last alert: with the planets, as a moon, or with a push, if the arc demands it."""
    (observations, planets), orbit, rows = inputs, draft.orbit, draft.rows[: draft.count]
    move_epoch(orbit, last_of(draft, observations), planets)
    orbit.feels_planets = needs_planets(orbit, span_days(draft, observations), planets)
    if not refit(draft, inputs):
        return False
    if orbit.host == NO_HOST and scatter_ratio(draft) > c.STRAINED_VARIANCE_RATIO:
        _try_as_moon(draft, inputs)
    if host_of(orbit, planets) != orbit.host:
        orbit.host, orbit.feels_planets = host_of(orbit, planets), True
        if not refit(draft, inputs):
            return False
        orbit.host = host_of(orbit, planets)
    may_be_pushed = orbit.force_law or scatter_ratio(draft) > c.PUSHED_VARIANCE_RATIO or is_comet_like(orbit)
    if may_be_pushed and may_show_a_push(orbit, observations, rows):
        fit_push(orbit, inputs, rows, c.PRIOR_ECCENTRICITY)
    return True


@kernel
def finish(draft: Record, inputs: FitInputs, backgrounds: Array) -> bool:
    """Drop the alerts that the others do not vouch for, and score the rest. Clears what makes no track."""
    while draft.count >= 3 and not _stands_still(draft, inputs.observations):
        if not _fit_with_all_forces(draft, inputs):
            break
        least_gain = _judge_members(draft, inputs, backgrounds)
        if least_gain < c.MEMBER_GAIN:
            _drop_weakest(draft, least_gain)
            continue
        _score(draft, inputs, backgrounds)
        if not ((draft.n_nights >= 2 or is_close_pass(draft)) and draft.log_odds >= c.TRACK_ODDS):
            break
        if draft.orbit.force_law:  # its predictions must allow for the push's own error
            free_the_push(draft.orbit, inputs, draft.rows[: draft.count], c.PRIOR_ECCENTRICITY)
        return True
    clear(draft)
    return False
