"""Walks through the nights until one has alerts that an arc may take, and ranks them by their gain."""

from __future__ import annotations

import math
from typing import NamedTuple

from fink_fat_module.compute.compiled import Array, Record, Records, as_index, hot_kernel, kernel
from fink_fat_module.compute.lanes import WIDTH, lane, on_stack
from fink_fat_module.compute.vectors import minus, norm
from fink_fat_module.observed.chance import magnitude_ratio
from fink_fat_module.observed.sky_index import find_near
from fink_fat_module.orbits.fitting.sighting import residual_of, surprise_of, with_gradients_scaled
from fink_fat_module.orbits.motion.orbit import CLOSE_AU, NO_HOST, distance_of, needs_planets, rewind
from fink_fat_module.orbits.motion.perturbed import stride_for
from fink_fat_module.orbits.motion.planets import EARTH, planet_state
from fink_fat_module.orbits.results.near_earth import may_be_artificial

from . import constants as c
from .drafts import expected_v_mag, first_of, gap_nights, has_room_for, last_of, n_in_night, span_days
from .night_odds import hit_weight
from .odds import gain_of, gap_cost, gap_tries, scatter_ratio
from .predicting import (
    Gate,
    Prediction,
    Stretch,
    area_sr,
    list_matches,
    predict,
    predict_in_lanes,
    sigma_rad,
    stretch_of,
    widest_search_rad,
    with_drift,
)
from .workspace import SearchContext, make_way


class _NightSearch(NamedTuple):
    """What the walk has settled about one night, and the room to search it in."""

    night: Record
    gap_nights: int  # from the arc's nearest
    is_far: bool
    least_gain: float
    gate: Gate
    found: Array
    ranked: Records


@kernel
def _longest_gap(draft: Record, context: SearchContext) -> int:
    """Every night costs a look, so beyond the near ones an arc reaches the farther, the likelier it is."""
    rules = context.rules
    near = rules.near_nights if draft.n_nights > 1 else rules.third_alert_nights
    if not context.is_far:
        return near
    allowed = rules.longest_gap_nights if draft.n_nights > 1 else rules.longest_wait_nights
    is_long = (
        draft.n_nights >= c.SOLID_NIGHTS and span_days(draft, context.inputs.observations) >= c.SOLID_DAYS
    )
    if is_long and draft.log_odds >= c.SECURE_ODDS:
        return rules.sleep_nights
    affordable = near * math.exp(max(draft.log_odds - c.BRANCH_GAIN, 0.0))
    return int(min(affordable, float(allowed)))


@kernel
def _may_take(draft: Record, context: SearchContext, row: int) -> bool:
    """Only a secure track may claim an alert at a star's place."""
    is_a_stars = context.backgrounds[row].is_stationary and not draft.log_odds >= c.SECURE_ODDS
    return not is_a_stars and has_room_for(draft, context.inputs.observations, row)


@hot_kernel
def _keep_takeable(draft: Record, context: SearchContext, found: Array, n_found: int) -> int:
    count = 0
    for k in range(n_found):
        found[count] = found[k]  # it stays if it is counted
        count += _may_take(draft, context, as_index(found[k]))
    return count


@hot_kernel
def _list_near(draft: Record, prediction: Prediction, task: _NightSearch, context: SearchContext) -> int:
    n_matches = list_matches(prediction, task.gate, task.night, context, task.found)
    return _keep_takeable(draft, context, task.found, n_matches)


@kernel
def _list_along_close_pass(draft: Record, task: _NightSearch, context: SearchContext) -> int:
    """As `_list_near`, for a body whose path curves within the night. It is followed leg by leg."""
    (observations, planets), orbit, count = context.inputs, draft.orbit, 0
    night, gate, found = task.night, task.gate, task.found
    dusk, dawn = observations[night.earliest_row].mjd_tt, observations[night.latest_row].mjd_tt
    for way, end in ((-1.0, dusk), (1.0, dawn)):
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
        # The way back is short, or the body has landed. From farther off, the path goes on from here.
        if dusk <= orbit.epoch_mjd_tt <= dawn or math.isnan(orbit.path.position[0]):
            rewind(orbit)
    return count


@kernel
def _rank(draft: Record, n_found: int, is_linear: bool, task: _NightSearch, context: SearchContext) -> int:
    """List those of the rows found that gain enough, best first. Returns how many."""
    (observations, planets), candidates = context.inputs, task.ranked
    n_held, widening, count = n_in_night(draft, observations, task.night), scatter_ratio(draft), 0
    v_mag = expected_v_mag(draft, observations, task.night.latest_row)
    for row in task.found[:n_found]:
        seen, background = observations[row], context.backgrounds[row]
        residual = with_gradients_scaled(residual_of(draft.orbit, seen, planets), task.gate.doubt)
        if draft.orbit.feels_planets and math.isnan(residual.east):  # it had landed by then
            rewind(draft.orbit)
        added_chi2, ellipse_sr, own_area_sr = surprise_of(draft.orbit, residual, False)
        is_pinpointed = ellipse_sr < c.PINPOINT_AREAS * own_area_sr
        # A sequence that is in doubt is tried by its ends.
        is_sure = is_pinpointed or (is_linear and draft.n_nights > 2)
        ratio = hit_weight(n_held, background, background.is_end or (background.is_inner and is_sure))
        ratio *= magnitude_ratio(v_mag, seen, background)
        gain = gain_of(added_chi2 / widening, ellipse_sr * widening, ratio, background)
        gain -= gap_cost(task.gap_nights)
        if gain >= task.least_gain:
            place, count = make_way(candidates, candidates.gain, count, gain)
            if place >= 0:
                candidate = candidates[place]
                candidate.row, candidate.gain = row, gain
                candidate.gap_nights, candidate.is_far = task.gap_nights, task.is_far
                candidate.is_pinpointed, candidate.is_linear = is_pinpointed, is_linear
    return count


@hot_kernel
def _limits(draft: Record, context: SearchContext, least_gain: float) -> tuple[float, float]:
    """The area of a 1-sigma ellipse at whose centre an alert gains that much, and a search's widest radius.

    Chance is taken to be as it was where the newest alert was found, or the newest sequence.
    """
    newest = context.backgrounds[draft.rows[draft.count - 1]]
    rivals_per_sr = newest.per_sr / max(hit_weight(0, newest, newest.is_end or newest.is_inner), 1.0)
    most_area_sr = c.DETECTION_CHANCE * math.exp(c.OPTIMISM - least_gain) / (2.0 * rivals_per_sr)
    return most_area_sr, widest_search_rad(float(newest.per_sr))


@kernel
def _search_closely(draft: Record, stride: float, task: _NightSearch, context: SearchContext) -> int:
    """Search a night under all the forces that the orbit needs on its way there, in steps of that stride."""
    (observations, planets), orbit, feels_planets = context.inputs, draft.orbit, draft.orbit.feels_planets
    stretch = stretch_of(task.night, observations, orbit.epoch_mjd_tt)
    # Three alerts could not tell the planets' pull.
    may_need_planets = task.is_far and not feels_planets and draft.count > 3
    if may_need_planets and needs_planets(orbit, abs(stretch.mjd_tt - orbit.epoch_mjd_tt), planets):
        orbit.feels_planets = True
    if orbit.feels_planets:
        if orbit.path.stride > 1.5 * stride:  # too rough to go on from
            rewind(orbit)
        orbit.path.stride = max(orbit.path.stride, stride)
    prediction, n_found = predict(orbit, stretch, planets), 0
    if not prediction.distance_au > (CLOSE_AU if orbit.feels_planets else c.CLOSE_TWO_BODY_AU):
        n_found = _list_along_close_pass(draft, task, context)
    elif sigma_rad(prediction) < task.gate.widest_rad:
        n_found = _list_near(draft, prediction, task, context)
    is_linear = task.gate.doubt * sigma_rad(prediction) < c.LINEAR_RAD
    count = _rank(draft, n_found, is_linear, task, context) if n_found else 0
    orbit.feels_planets = feels_planets
    return count


@hot_kernel
def _search_by_look(draft: Record, look: Prediction, task: _NightSearch, context: SearchContext) -> int:
    """Search a night by its two-body prediction. If that is too rough, it still spares most integrations."""
    gate = task.gate
    if not (draft.orbit.feels_planets or task.is_far):
        n_found = _list_near(draft, look, task, context)
        return _rank(draft, n_found, sigma_rad(look) < c.LINEAR_RAD, task, context) if n_found else 0
    days, stride = abs(look.path.mjd_tt - draft.orbit.epoch_mjd_tt), stride_for(sigma_rad(look))
    drift_rad = c.PLANETS_DRIFT_RAD_DAY * days * min(1.0, c.BELT_AU / look.distance_au)
    look = with_drift(look, drift_rad / (gate.doubt * math.sqrt(gate.chi2)))
    slack_rad = c.LINEAR_RAD + c.DRIFT_ACROSS * drift_rad
    wider = Gate(gate.chi2, gate.doubt, slack_rad, gate.widest_rad + drift_rad)
    n_matches = list_matches(look, wider, task.night, context, task.found[: c.MAX_SCREENED])
    if n_matches < c.MAX_SCREENED and not _keep_takeable(draft, context, task.found, n_matches):
        return 0
    return _search_closely(draft, stride, task, context)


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

    Returns its slot and their number; or `stop` and 0. Eight nights at a time get a look by two-body motion,
    and the walk ends where the prediction has grown so wide that chance would fill it.
    """
    observations, orbit, step = context.inputs.observations, draft.orbit, 1 if stop > slot else -1
    end_night = last_of(draft, observations).night if step > 0 else first_of(draft, observations).night
    longest_gap, widening = _longest_gap(draft, context), scatter_ratio(draft)
    most_area_sr, widest_rad = _limits(draft, context, least_gain)
    far_gain = max(least_gain, c.BRANCH_GAIN)  # far nights are many, so a seed asks as much as a track does
    on_far_nights = c.FAR_DOUBT, far_gain, c.FAR_DOUBT**2 * math.exp(far_gain - least_gain)
    # Two-body motion is no guide to a moon, or to a body that passes the Earth at either end of the way.
    close_au = 2.0 * CLOSE_AU if orbit.feels_planets else c.CLOSE_TWO_BODY_AU
    is_passing = orbit.feels_planets and distance_of(orbit) < close_au
    # Across far nights that takes many steps, which are spent only on a secure track that leaves the Earth.
    is_flyby = is_passing and draft.log_odds >= c.SECURE_ODDS
    is_flyby = is_flyby and not may_be_artificial(orbit, context.inputs.planets)

    while slot != stop and step * (context.sky.nights[slot].number - end_night) <= longest_gap:
        n_nights = min(abs(stop - slot), WIDTH)
        ahead = predict_in_lanes(orbit, context, slot, step, n_nights)
        looks, shares = on_stack((ahead, (sigma_rad(ahead) / widest_rad, area_sr(ahead) / most_area_sr)))
        for k in range(n_nights):
            night, slot = context.sky.nights[slot], slot + step
            nights_beyond = step * (night.number - end_night)
            gap = nights_beyond if nights_beyond > 0 else gap_nights(draft, observations, night)
            if gap > longest_gap:
                continue
            is_near = gap <= context.rules.near_nights
            doubt, gain, area_factor = (1.0, least_gain, 1.0) if is_near else on_far_nights
            width, area = lane(shares, k)  # as shares of their limits
            width, area = doubt * width, area_factor * gap_tries(gap) * area
            is_pulled = orbit.host != NO_HOST or lane(looks.distance_au, k) < close_au
            is_pulled |= is_passing if is_near else is_flyby
            is_vague = not (width < 1.0 and (area < 1.0 or gap == 0))
            if is_vague and nights_beyond > 0 and not (is_pulled and is_near):
                return stop, 0  # farther nights would be worse still
            if is_vague and not is_pulled:
                continue
            # The wider the ellipse, the nearer its centre an alert must be to gain enough.
            chi2 = c.WORST_CHI2 if is_pulled or gap == 0 else min(-2.0 * math.log(area), c.WORST_CHI2)
            gate = Gate(widening * chi2, doubt, 0.0, widest_rad)
            task = _NightSearch(night, gap, not is_near, gain, gate, found, ranked)
            if is_pulled:
                count = _search_closely(draft, 1.0, task, context)
            else:
                count = _search_by_look(draft, lane(looks, k), task, context)
            if count > 0:
                return slot - step, count
    return stop, 0
