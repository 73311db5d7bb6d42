"""Walks through the nights until one has alerts that an arc may take, and ranks them by their gain."""

from __future__ import annotations

import math

from fink_fat_module.compute.compiled import Array, Record, Records, as_index, hot_kernel, kernel
from fink_fat_module.compute.lanes import WIDTH, lane
from fink_fat_module.compute.vectors import minus, norm
from fink_fat_module.observed.chance import magnitude_ratio
from fink_fat_module.observed.sky_index import find_near
from fink_fat_module.orbits.fitting.sighting import residual_of, surprise_of, with_gradients_scaled
from fink_fat_module.orbits.motion.orbit import CLOSE_AU, NO_HOST, needs_planets, rewind
from fink_fat_module.orbits.motion.planets import EARTH, planet_state

from . import constants as c
from .drafts import first_of, gap_nights, has_room_for, last_of, n_in_night, span_days
from .night_odds import hit_weight
from .odds import gain_of, gap_cost, scatter_ratio
from .predicting import (
    Gate,
    Prediction,
    Stretch,
    list_matches,
    predict,
    predict_in_lanes,
    sigma_rad,
    stretch_of,
)
from .workspace import SearchContext, make_way


@kernel
def _longest_gap(draft: Record, context: SearchContext) -> int:
    rules = context.rules
    if draft.n_nights < 2:
        return rules.longest_wait_nights if context.is_far else rules.third_alert_nights
    if not context.is_far:
        return rules.near_nights
    is_long = (
        draft.n_nights >= c.SOLID_NIGHTS and span_days(draft, context.inputs.observations) >= c.SOLID_DAYS
    )
    return rules.sleep_nights if is_long and draft.log_odds >= c.SECURE_ODDS else rules.longest_gap_nights


@kernel
def _may_take(draft: Record, context: SearchContext, row: int) -> bool:
    """Only a secure track may claim an alert at a star's place."""
    is_a_stars = context.backgrounds[row].is_stationary and not draft.log_odds >= c.SECURE_ODDS
    return not is_a_stars and has_room_for(draft, context.inputs.observations, row)


@hot_kernel
def _list_near(
    draft: Record, prediction: Prediction, gate: Gate, night: Record, context: SearchContext, found: Array
) -> int:
    count = 0
    for k in range(list_matches(prediction, gate, night, context, found)):
        found[count] = found[k]  # it stays if it is counted
        count += _may_take(draft, context, as_index(found[k]))
    return count


@kernel
def _list_along_close_pass(
    draft: Record, gate: Gate, night: Record, context: SearchContext, found: Array
) -> int:
    """As `_list_near`, for a body whose path curves within the night. It is followed leg by leg."""
    (observations, planets), orbit, count = context.inputs, draft.orbit, 0
    dusk, dawn = observations[night.earliest_row].mjd_tt, observations[night.latest_row].mjd_tt
    for way, end in ((-1.0, dusk), (1.0, dawn)):
        rewind(orbit)
        mjd_tt = min(max(orbit.epoch_mjd_tt, dusk), dawn)
        for _ in range(c.MAX_LEGS):
            earth, earth_velocity = planet_state(planets, EARTH, mjd_tt)
            here = predict(orbit, Stretch(mjd_tt, earth, mjd_tt, earth, 0.0), planets)
            if way * (mjd_tt - end) > 0.0 or not sigma_rad(here) < gate.widest_rad:
                break
            parallax_rad = night.geocentric_au / here.distance_au
            leg_rad = min(max(c.LEG_RANGE_RAD[0], parallax_rad), c.LEG_RANGE_RAD[1])
            leg_days = leg_rad * here.distance_au / norm(minus(here.path.velocity, earth_velocity))
            start, stop = min(mjd_tt, mjd_tt + way * leg_days), max(mjd_tt, mjd_tt + way * leg_days)
            reach_rad = min(math.sqrt(c.WORST_CHI2) * sigma_rad(here), gate.widest_rad)
            radius_rad = min(1.5 * (leg_rad + parallax_rad) + reach_rad, 2.0)  # a leg may speed up
            near = found[count:]
            for row in near[: find_near(night, context.sky.entries, here.centre, radius_rad, near)]:
                found[count] = row  # it stays if it is counted
                count += start <= observations[row].mjd_tt < stop and _may_take(draft, context, as_index(row))
            mjd_tt += way * leg_days
    rewind(orbit)
    return count


@hot_kernel
def _rank(
    draft: Record,
    context: SearchContext,
    night: Record,
    rows: Array,
    doubt: float,
    is_linear: bool,
    least_gain: float,
    candidates: Records,
) -> int:
    """List those of a night's rows that gain enough, best first. Returns how many."""
    observations, planets = context.inputs
    n_held, gap = n_in_night(draft, observations, night), gap_nights(draft, observations, night)
    widening, count = scatter_ratio(draft), 0
    for row in rows:
        seen, background = observations[row], context.backgrounds[row]
        residual = with_gradients_scaled(residual_of(draft.orbit, seen, planets), doubt)
        if draft.orbit.feels_planets and math.isnan(residual.east):  # it had landed by then
            rewind(draft.orbit)
        added_chi2, area_sr, own_area_sr = surprise_of(draft.orbit, residual, False)
        is_pinpointed = area_sr < c.PINPOINT_AREAS * own_area_sr
        # A sequence that is in doubt is tried by its ends.
        is_sure = is_pinpointed or (is_linear and draft.n_nights > 2)
        ratio = hit_weight(n_held, background, background.is_end or (background.is_inner and is_sure))
        ratio *= magnitude_ratio(draft.v_mag, seen, background)
        gain = gain_of(added_chi2 / widening, area_sr * widening, ratio, background) - gap_cost(gap)
        if gain >= least_gain:
            place, count = make_way(candidates, candidates.gain, count, gain)
            if place >= 0:
                candidate = candidates[place]
                candidate.row, candidate.gain, candidate.gap_nights = row, gain, gap
                candidate.is_pinpointed, candidate.is_linear = is_pinpointed, is_linear
    return count


@hot_kernel
def _widest_chi2(prediction: Prediction, doubt: float, gap: int, most_area_sr: float) -> float:
    """The wider the ellipse, the nearer its centre an alert must be to gain enough."""
    ee, nn, en = prediction.variances
    if gap == 0:
        return c.WORST_CHI2
    area_sr = doubt * doubt * math.pi * math.sqrt(max(ee * nn - en * en, 0.0))
    tries = min(max(gap, c.GAP_NIGHTS[0]), c.GAP_NIGHTS[1]) / c.GAP_NIGHTS[0]
    return min(c.WORST_CHI2, 2.0 * math.log(most_area_sr / (area_sr * tries)))


@kernel
def search(
    draft: Record,
    context: SearchContext,
    slot: int,
    stop: int,
    least_gain: float,
    found: Array,
    ranked: Records,
) -> tuple[int, int]:
    """Walk from a slot towards `stop`, away from the arc's last night, to a night with candidates.

    Returns its slot and their number; or `stop` and 0. Every night gets a quick look by two-body motion. Only
    where that shows an alert does the orbit have to be integrated so far.
    """
    (observations, planets), orbit, step = context.inputs, draft.orbit, 1 if stop > slot else -1
    end_night = last_of(draft, observations).night if step > 0 else first_of(draft, observations).night
    longest_gap, near_nights = _longest_gap(draft, context), context.rules.near_nights
    feels_planets, widening = orbit.feels_planets, scatter_ratio(draft)

    # Chance is taken to be as it was where the newest alert was found, or the newest sequence.
    newest = context.backgrounds[draft.rows[draft.count - 1]]
    rivals_per_sr = newest.per_sr / max(hit_weight(0, newest, newest.is_end or newest.is_inner), 1.0)
    most_area_sr = c.DETECTION_CHANCE * math.exp(c.OPTIMISM - least_gain) / (2.0 * rivals_per_sr)
    widest_rad = math.sqrt(c.AFFORDABLE_ALERTS / (math.pi * newest.per_sr))
    widest_rad = min(max(widest_rad, c.SEARCH_RANGE_RAD[0]), c.SEARCH_RANGE_RAD[1])

    for first in range(slot, stop, step * WIDTH):
        n_nights = min(abs(stop - first), WIDTH)
        quick_looks = predict_in_lanes(orbit, context, first, step, n_nights)
        for k in range(n_nights):
            night, prediction = context.sky.nights[first + k * step], lane(quick_looks, k)
            gap, days = (
                gap_nights(draft, observations, night),
                abs(prediction.path.mjd_tt - orbit.epoch_mjd_tt),
            )
            doubt = c.FAR_DOUBT if gap > near_nights else 1.0
            # Near its epoch or beside its planet, an orbit is integrated at once.
            is_direct = feels_planets and (days <= near_nights or orbit.host != NO_HOST)
            if is_direct and gap <= longest_gap:
                prediction = predict(orbit, stretch_of(night, observations, orbit.epoch_mjd_tt), planets)

            widths = doubt * sigma_rad(prediction) / widest_rad
            is_lost = gap > longest_gap or not widths < c.LOST_WIDTHS
            if is_lost and step * (night.number - end_night) > 0:
                return stop, 0
            is_close = prediction.distance_au < (CLOSE_AU if feels_planets else c.CLOSE_TWO_BODY_AU)
            if gap > longest_gap or not (widths < 1.0 or is_close):
                continue
            chi2 = widening * _widest_chi2(prediction, doubt, gap, most_area_sr)
            if not (chi2 > 0.0 or is_close):
                continue

            is_rough = not is_direct and (feels_planets or gap > near_nights)
            drift_rad = c.PLANETS_DRIFT_RAD_DAY * days * min(1.0, c.BELT_AU / prediction.distance_au)
            gate = Gate(chi2, doubt, drift_rad + c.LINEAR_RAD if is_rough else 0.0, widest_rad)
            n_near = 1 if is_close else _list_near(draft, prediction, gate, night, context, found)
            if n_near == 0:
                continue
            if is_rough or is_close:
                if is_rough and not feels_planets and draft.count > 3 and needs_planets(orbit, days, planets):
                    orbit.feels_planets = True
                    rewind(orbit)
                prediction, n_near = _look_closely(draft, gate, night, context, found)
            is_linear = doubt * sigma_rad(prediction) < c.LINEAR_RAD
            count = _rank(draft, context, night, found[:n_near], doubt, is_linear, least_gain, ranked)
            orbit.feels_planets = feels_planets
            if count > 0:
                return first + k * step, count
    return stop, 0


@kernel
def _look_closely(
    draft: Record, gate: Gate, night: Record, context: SearchContext, found: Array
) -> tuple[Prediction, int]:
    """List the night's alerts anew, under all the forces that the orbit feels."""
    (observations, planets), orbit = context.inputs, draft.orbit
    prediction = predict(orbit, stretch_of(night, observations, orbit.epoch_mjd_tt), planets)
    if not prediction.distance_au > (CLOSE_AU if orbit.feels_planets else c.CLOSE_TWO_BODY_AU):
        return prediction, _list_along_close_pass(draft, gate, night, context, found)
    gate = Gate(gate.chi2, gate.doubt, 0.0, gate.widest_rad)
    return prediction, _list_near(draft, prediction, gate, night, context, found)
