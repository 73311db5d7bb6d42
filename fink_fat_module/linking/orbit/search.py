"""Finds the alerts of one night that an orbit may have made."""

from __future__ import annotations

import math
from typing import NamedTuple

from fink_fat_module.compute.compiled import Array, Record, Records, as_index, kernel
from fink_fat_module.compute.matrices import dot_six, whiten
from fink_fat_module.compute.vectors import Vector, dot, east_and_north, load, minus, moved, norm, unit
from fink_fat_module.observed.chance import magnitude_ratio
from fink_fat_module.observed.sky_index import find_near
from fink_fat_module.orbits.constants import ARCSEC, DEGREE
from fink_fat_module.orbits.fitting.observations import direction_of
from fink_fat_module.orbits.fitting.sighting import Sighting, angle_gradient, sight, surprise
from fink_fat_module.orbits.motion.orbit import CLOSE_AU, NO_HOST, rewind
from fink_fat_module.orbits.motion.perturbed import gravity
from fink_fat_module.orbits.motion.planets import EARTH, Planets, planet_state

from .arcs import has_room_for, n_in_night
from .night_odds import DETECTION_CHANCE, hit_weight
from .odds import WORST_CHI2, gain_of, scatter_ratio
from .workspace import SearchContext, make_way

_SEARCH_RANGE_RAD = (1.0 * DEGREE, 8.0 * DEGREE)  # how wide a search may be: in a crowd, and on an empty sky
_AFFORDABLE_ALERTS = 100.0
_CLOSE_RAD = 30.0 * ARCSEC  # an orbit that predicts this well is corrected linearly
_PLANETS_DRIFT_RAD_DAY = 0.001 * DEGREE  # ample for all but close approaches
_BELT_AU = 3.0  # beyond it, the drift is seen smaller
_SLACK_RAD = 0.3 * ARCSEC  # on top of the alerts' own errors, in the rough gate
_TURNING = 0.03  # of the ellipse's length: how far it may turn and bend within a night
_OPTIMISM = 2.0  # in log odds: the night may be emptier there, and the magnitude may match
_CLOSE_TWO_BODY_AU = 0.02  # nearer, a night's path is no short arc of a circle even without the Earth's pull
_LEG_RAD, _MOST_LEGS = 1.0 * DEGREE, 400
_STARS_RIVAL_ODDS = 20.0  # the least with which a track may claim an alert at a star's place
_PINPOINT_WIDENING = 30.0  # a prediction whose ellipse is within this many of the alert's own leaves no doubt


class NightPrediction(NamedTuple):
    """The prediction for the end of a night at which it is least certain."""

    mjd_tt: float
    sighting: Sighting
    east: Vector
    north: Vector
    variances: Vector  # east, north, and their covariance


@kernel
def predict_night(orbit: Record, seen: Record, planets: Planets) -> NightPrediction:
    return _predict(orbit, seen.mjd_tt, load(seen.observer), planets)


@kernel
def _predict(orbit: Record, mjd_tt: float, observer: Vector, planets: Planets) -> NightPrediction:
    sighting = sight(orbit, mjd_tt, observer, planets)
    east, north = east_and_north(sighting.direction)
    to_east = whiten(orbit.factor, angle_gradient(orbit, sighting, east))
    to_north = whiten(orbit.factor, angle_gradient(orbit, sighting, north))
    variances = (dot_six(to_east, to_east), dot_six(to_north, to_north), dot_six(to_east, to_north))
    return NightPrediction(mjd_tt, sighting, east, north, variances)


@kernel
def direction_at(prediction: NightPrediction, seen: Record) -> Vector:
    """Follow the body through the night along a parabola, which costs far less than a prediction."""
    sighting, days = prediction.sighting, seen.mjd_tt - prediction.mjd_tt
    mean_velocity = moved(
        sighting.velocity, 0.5 * days, gravity(sighting.position, sighting.flight.end_distance_au)
    )
    return unit(minus(moved(sighting.position, days, mean_velocity), load(seen.observer)))


@kernel
def rough_chi2(prediction: NightPrediction, seen: Record, slack_squared: float) -> float:
    offset = minus(direction_of(seen), direction_at(prediction, seen))
    x, y = dot(offset, prediction.east), dot(offset, prediction.north)
    ee, nn, en = prediction.variances
    ee += slack_squared + seen.sigma_east_rad**2
    nn += slack_squared + seen.sigma_north_rad**2
    return (nn * x * x - 2.0 * en * x * y + ee * y * y) / (ee * nn - en * en)


@kernel
def _rivals_per_sr(draft: Record, context: SearchContext) -> float:
    """The density of the alerts, or of the sequences, among which the draft's newest was found."""
    background = context.backgrounds[draft.rows[draft.count - 1]]
    return background.per_sr / max(hit_weight(0, background, background.is_end or background.is_inner), 1.0)


@kernel
def _widest_rad(draft: Record, context: SearchContext) -> float:
    per_sr = context.backgrounds[draft.rows[draft.count - 1]].per_sr
    return min(
        max(math.sqrt(_AFFORDABLE_ALERTS / (math.pi * per_sr)), _SEARCH_RANGE_RAD[0]), _SEARCH_RANGE_RAD[1]
    )


@kernel
def _consider(
    draft: Record,
    context: SearchContext,
    row: int,
    n_held: int,
    least_gain: float,
    is_close: bool,
    candidates: Records,
    count: int,
) -> int:
    """Rank an alert among `count` candidates if it gains enough. Returns how many there are then.

    The draft has `n_held` alerts of that night. With none, a sequence in doubt is tried by its ends.
    """
    seen, background = context.inputs.observations[row], context.backgrounds[row]
    if (background.is_stationary and not draft.log_odds >= _STARS_RIVAL_ODDS) or not has_room_for(
        draft, context.inputs.observations, row
    ):
        return count
    added_chi2, area_sr, own_area_sr = surprise(draft.orbit, seen, False, context.inputs.planets)
    widening, is_pinpointed = scatter_ratio(draft), area_sr < _PINPOINT_WIDENING * own_area_sr
    ratio = magnitude_ratio(draft.v_mag, seen, background)
    is_sure = is_pinpointed or (is_close and draft.n_nights > 2)
    ratio *= hit_weight(n_held, background, background.is_end or (background.is_inner and is_sure))
    gain = gain_of(added_chi2 / widening, area_sr * widening, ratio, background)
    if gain >= least_gain:
        place, count = make_way(candidates, candidates.gain, count, gain)
        if place >= 0:
            candidates[place].row, candidates[place].gain, candidates[place].is_close = row, gain, is_close
            candidates[place].is_pinpointed = is_pinpointed
    return count


@kernel
def _search_close_pass(
    draft: Record, context: SearchContext, slot: int, least_gain: float, found: Array, candidates: Records
) -> int:
    """As `search`, for a body whose path curves within the night. It is followed leg by leg."""
    observations, planets, orbit, night = (
        context.inputs.observations,
        context.inputs.planets,
        draft.orbit,
        context.sky.nights[slot],
    )
    first_mjd_tt, last_mjd_tt = observations[night.earliest_row].mjd_tt, observations[night.latest_row].mjd_tt
    origin, widest_rad, count = (
        min(max(orbit.epoch_mjd_tt, first_mjd_tt), last_mjd_tt),
        _widest_rad(draft, context),
        0,
    )
    n_held = n_in_night(draft, observations, night)
    for way, end in ((-1.0, first_mjd_tt), (1.0, last_mjd_tt)):
        rewind(orbit)
        mjd_tt = origin
        for _ in range(_MOST_LEGS):
            earth, earth_velocity = planet_state(planets, EARTH, mjd_tt)
            prediction = _predict(orbit, mjd_tt, earth, planets)
            sighting, sigma_rad = (
                prediction.sighting,
                math.sqrt(prediction.variances[0] + prediction.variances[1]),
            )
            if not sigma_rad < widest_rad:
                break
            rate = norm(minus(sighting.velocity, earth_velocity)) / sighting.distance_au
            parallax_rad = night.geocentric_au / sighting.distance_au
            leg_rad = min(max(_LEG_RAD, parallax_rad), 0.25)
            next_mjd_tt = mjd_tt + way * leg_rad / rate
            radius_rad = min(1.5 * (leg_rad + parallax_rad) + min(5.0 * sigma_rad, widest_rad), 2.0)
            for row in found[: find_near(night, context.sky.entries, sighting.direction, radius_rad, found)]:
                if min(mjd_tt, next_mjd_tt) <= observations[row].mjd_tt < max(mjd_tt, next_mjd_tt):
                    count = _consider(
                        draft,
                        context,
                        as_index(row),
                        n_held,
                        least_gain,
                        sigma_rad < _CLOSE_RAD,
                        candidates,
                        count,
                    )
                    if orbit.feels_planets and not math.isfinite(
                        orbit.path.position[0]
                    ):  # it had landed by then
                        rewind(orbit)
            mjd_tt = next_mjd_tt
            if way * (mjd_tt - end) > 0.0:
                break
    rewind(orbit)
    return count


@kernel
def search(
    draft: Record, context: SearchContext, slot: int, least_gain: float, found: Array, candidates: Records
) -> int:
    """List the night's alerts that gain the draft at least `least_gain`, best first. Returns how many."""
    observations, orbit, night = context.inputs.observations, draft.orbit, context.sky.nights[slot]
    far_end, near_end = observations[night.latest_row], observations[night.earliest_row]
    if abs(far_end.mjd_tt - orbit.epoch_mjd_tt) < abs(near_end.mjd_tt - orbit.epoch_mjd_tt):
        far_end, near_end = near_end, far_end
    prediction = predict_night(orbit, far_end, context.inputs.planets)
    ee, nn, en = prediction.variances
    if not prediction.sighting.distance_au > (CLOSE_AU if orbit.feels_planets else _CLOSE_TWO_BODY_AU):
        return _search_close_pass(draft, context, slot, least_gain, found, candidates)

    # The wider the ellipse, the nearer its centre an alert must be to gain enough.
    newest = draft.rows[draft.count - 1]
    widest_chi2 = WORST_CHI2
    if observations[newest].night != night.number:
        expected = 2.0 * math.pi * math.sqrt(max(ee * nn - en * en, 0.0)) * _rivals_per_sr(draft, context)
        widest_chi2 = min(widest_chi2, 2.0 * (math.log(DETECTION_CHANCE / expected) + _OPTIMISM - least_gain))
    if not widest_chi2 > 0.0:
        return 0
    widest_chi2 *= scatter_ratio(draft)
    start, end = direction_at(prediction, near_end), prediction.sighting.direction
    rate = (
        norm(minus(prediction.sighting.velocity, load(far_end.observer_velocity)))
        / prediction.sighting.distance_au
    )
    slack_squared = _SLACK_RAD**2 + _TURNING**2 * (ee + nn)
    own_squared = night.worst_sigma_rad**2 + (rate * night.worst_sigma_time_day) ** 2
    reach_rad = math.sqrt(widest_chi2 * (ee + nn + slack_squared + own_squared))
    widest_rad = _widest_rad(draft, context)
    if not reach_rad < 3.0 * widest_rad:
        return 0

    parallax_rad = 2.0 * night.geocentric_au / prediction.sighting.distance_au
    radius_rad = 0.52 * norm(minus(end, start)) + parallax_rad + min(reach_rad, widest_rad)
    count, n_held = 0, n_in_night(draft, observations, night)
    for k in range(find_near(night, context.sky.entries, unit(moved(start, 1.0, end)), radius_rad, found)):
        row = as_index(found[k])
        seen = observations[row]
        if rough_chi2(prediction, seen, slack_squared + (rate * seen.sigma_time_day) ** 2) < widest_chi2:
            count = _consider(
                draft, context, row, n_held, least_gain, ee + nn < _CLOSE_RAD**2, candidates, count
            )
    return count


@kernel
def glance(draft: Record, context: SearchContext, slot: int, found: Array) -> tuple[bool, bool]:
    """A quick look at a far night, without the planets but for a moon.

    Returns whether it is worth a search, and whether the body is so lost there that farther ones are not.
    """
    orbit, night = draft.orbit, context.sky.nights[slot]
    feels_planets, orbit.feels_planets = orbit.feels_planets, orbit.host != NO_HOST
    prediction = predict_night(orbit, context.inputs.observations[night.latest_row], context.inputs.planets)
    orbit.feels_planets = feels_planets
    sigma_rad, widest_rad = (
        math.sqrt(prediction.variances[0] + prediction.variances[1]),
        _widest_rad(draft, context),
    )
    if not sigma_rad < widest_rad:
        return False, not sigma_rad < 4.0 * widest_rad
    end = prediction.sighting.direction
    start = direction_at(prediction, context.inputs.observations[night.earliest_row])
    radius_rad = 2.0 * night.geocentric_au / prediction.sighting.distance_au
    radius_rad += norm(minus(end, start)) + min(3.0 * sigma_rad, widest_rad)
    drift_rad = _PLANETS_DRIFT_RAD_DAY * abs(prediction.mjd_tt - orbit.epoch_mjd_tt)
    radius_rad += drift_rad * min(1.0, _BELT_AU / prediction.sighting.distance_au) + _CLOSE_RAD
    return find_near(night, context.sky.entries, end, radius_rad, found[:1]) > 0, False
