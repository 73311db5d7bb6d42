"""Follows the path through two alerts from one end of their night to the other, and takes what lies on it."""

from __future__ import annotations

import math

from fink_fat_module.compute.compiled import Array, as_index, kernel
from fink_fat_module.compute.vectors import minus, moved, norm, unit
from fink_fat_module.observed.chance import magnitude_ratio
from fink_fat_module.observed.sky_index import find_near, slot_of
from fink_fat_module.orbits.constants import DEGREE
from fink_fat_module.orbits.fitting.observations import SAME_TIME_DAY

from .evidence import Alerts, motion_between
from .motion import Motion, misfit, predicted, started, updated, usual_acceleration, variance_of

WORST_CHI2 = 20.0
SCATTER = 1.5  # times its errors, by which an alert may stray: they are often understated
_LEG_RAD = 1.0 * DEGREE  # the longest stretch that is searched at once, and the widest
FAST_RAD_DAY = 1.0 * DEGREE  # only a body near the Earth is faster


@kernel
def allowed_acceleration(rate_rad_day: float) -> float:
    """Enough for the belt, and for a faster body enough for a close pass."""
    return usual_acceleration(rate_rad_day) * min(1.0 + (rate_rad_day / FAST_RAD_DAY) ** 2, 8.0)


@kernel
def _list_leg(alerts: Alerts, anchor: int, motion: Motion, start: float, stop: float, found: Array) -> int:
    """Put into `found` the alerts near the path from time `start` to just before `stop`, in that order."""
    observations, own = alerts.observations, alerts.observations[anchor]
    here, there, way = predicted(motion, start), predicted(motion, stop), math.copysign(1.0, stop - start)
    night, rate = alerts.sky.nights[slot_of(alerts.sky, as_index(own.night))], norm(motion.velocity)
    spread = there.pp + SCATTER**2 * (variance_of(own, rate) + night.worst_sigma_rad**2)
    radius_rad = 0.6 * norm(minus(there.position, here.position)) + math.sqrt(WORST_CHI2 * spread)
    centre, count = unit(moved(here.position, 1.0, there.position)), 0
    for row in found[: find_near(night, alerts.sky.entries, centre, radius_rad, found)]:
        seen = observations[row]
        if seen.site != own.site or not way * start <= way * seen.mjd_tt < way * stop:
            continue
        if misfit(predicted(motion, seen.mjd_tt), seen, SCATTER**2 * variance_of(seen, rate))[0] < WORST_CHI2:
            place, count = count, count + 1
            while place > 0 and way * observations[found[place - 1]].mjd_tt > way * seen.mjd_tt:
                found[place], place = found[place - 1], place - 1
            found[place] = row
    return count


@kernel
def _take_best_of_each_exposure(
    alerts: Alerts, anchor: int, motion: Motion, offered: Array, members: Array, count: int, n_known: int
) -> tuple[Motion, int]:
    """Add them to the `count` members. The more hits a body is known to have, the likelier is another."""
    observations, best, best_gain = alerts.observations, -1, 0.0
    rate, v_mag = norm(motion.velocity), float(observations[anchor].v_mag)
    for k, row in enumerate(offered):
        seen, background = observations[row], alerts.backgrounds[row]
        chi2, gain = misfit(predicted(motion, seen.mjd_tt), seen, SCATTER**2 * variance_of(seen, rate))
        gain += math.log(max(count, n_known) * magnitude_ratio(v_mag, seen, background) / background.per_sr)
        if chi2 < WORST_CHI2 and gain > best_gain:
            best, best_gain = as_index(row), gain
        ends_exposure = (
            k + 1 == len(offered) or abs(observations[offered[k + 1]].mjd_tt - seen.mjd_tt) > SAME_TIME_DAY
        )
        if ends_exposure and best >= 0:
            taken = observations[best]
            motion = updated(predicted(motion, taken.mjd_tt), taken, SCATTER**2 * variance_of(taken, rate))
            members[count], count, best, best_gain = best, count + 1, -1, 0.0
    return motion, count


@kernel
def _follow(
    alerts: Alerts, anchor: int, motion: Motion, end: float, leg_days: float, scratch: tuple, n_known: int
) -> tuple[Motion, int]:
    """From the motion's time, whose alert is the first member, until `end`. Each leg doubles the last."""
    found, members = scratch
    way, count = math.copysign(1.0, end - motion.mjd_tt), 1
    start = motion.mjd_tt + way * SAME_TIME_DAY
    while way * start <= way * end:
        leg_days = min(2.0 * leg_days, _LEG_RAD / norm(motion.velocity), abs(end - start) + SAME_TIME_DAY)
        stop = start + way * leg_days
        if not predicted(motion, stop).pp < _LEG_RAD**2:
            break
        offered = found[: _list_leg(alerts, anchor, motion, start, stop, found)]
        motion, count = _take_best_of_each_exposure(alerts, anchor, motion, offered, members, count, n_known)
        start = way * max(way * stop, way * motion.mjd_tt + SAME_TIME_DAY)
    return motion, count


@kernel
def follow_pair(alerts: Alerts, first: int, last: int, found: Array, members: Array) -> int:
    """Put into `members` the alerts on the path through two, in time order. Returns how many.

    The way back to the night's start finds the path. The way forward from there chooses the members.
    """
    observations, early, late = alerts.observations, alerts.observations[first], alerts.observations[last]
    night = alerts.sky.nights[slot_of(alerts.sky, as_index(late.night))]
    days, velocity = late.mjd_tt - early.mjd_tt, motion_between(early, late)
    rate = norm(velocity)
    acceleration, variance = allowed_acceleration(rate), SCATTER**2 * variance_of(late, rate)
    rate_variance = (variance + SCATTER**2 * variance_of(early, rate)) / days**2 + (acceleration * days) ** 2
    motion, members[0] = started(late, velocity, variance, math.sqrt(rate_variance), acceleration), last
    dusk, dawn = observations[night.earliest_row].mjd_tt, observations[night.latest_row].mjd_tt
    motion, count = _follow(alerts, last, motion, dusk, days, (found, members), 2)
    members[0] = members[count - 1]
    days = max(days, late.mjd_tt - motion.mjd_tt)
    return _follow(alerts, last, motion, dawn, days, (found, members), max(count, 2))[1]
