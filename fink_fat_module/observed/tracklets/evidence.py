"""How likely some alerts' places, magnitudes and trails are if they are one body's."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fink_fat_module.compute.compiled import Array, Record, entry_point, hot_kernel, kernel
from fink_fat_module.compute.vectors import Vector, cross, dot, load, minus, moved, norm, scaled, unit
from fink_fat_module.observed.chance import magnitude_ratio
from fink_fat_module.observed.exposures import log_hit_pattern
from fink_fat_module.observed.sky_index import SkyIndex
from fink_fat_module.orbits.constants import ARCSEC, DEGREE, ECLIPTIC_POLE, GM_SUN
from fink_fat_module.orbits.fitting.observations import SAME_TIME_DAY, axes_of, direction_of
from fink_fat_module.orbits.fitting.ranging import MAX_PEAKS, scan_distances

from .motion import misfit, predicted, started, updated, usual_acceleration, variance_of

TRACKLET = np.dtype(
    [
        ("start", "i8"),  # into the rows that go with the table
        ("count", "i8"),
        ("n_exposures", "f8"),  # in which it could have been seen
        ("log_odds", "f8"),  # against chance, if there are as many bodies as an exposure has alerts
        ("distances_au", "f8", MAX_PEAKS),  # the likeliest, as `scan_distances` gives them
        ("densities", "f8", MAX_PEAKS),
    ]
)
# `angle_rad` is east of north. All are NaN where the survey does not give them.
TRAIL = np.dtype([("length_rad", "f8"), ("angle_rad", "f8"), ("exposure_days", "f8")])
NO_TRAILS = np.empty(0, TRAIL)
SHORTEST_TRAIL_RAD = 3.0 * ARCSEC  # Rubin gives lengths of 2 arcsec to sources that are round
_TRAIL_ERROR_RAD, _TRAIL_ERROR_SHARE = 0.7 * ARCSEC, 0.15
_TRAIL_LENGTHS_LOG = 2.5  # e-folds over which the lengths of chance trails are spread
_WRONG_LENGTH, _WRONG_ANGLE = 0.15, 0.3  # shares of trails
# Three kinds of tracklet: their share; how many times their errors they scatter by; and their paths'
# acceleration, as a multiple of the usual one. The last kind is near the Earth.
_KINDS = ((0.9, 1.1, 0.3), (0.08, 2.5, 1.2), (0.02, 3.0, 8.0))
_BELT_AU = 2.6
_PER_DEGREE2 = 1.0 / DEGREE**2


class Alerts(NamedTuple):
    """What the search for tracklets reads."""

    observations: Array
    backgrounds: Array
    sky: SkyIndex  # those that may be in a tracklet
    trails: Array = NO_TRAILS  # one for each observation, or none
    trailed_share: float = 1.0


class Tracklets(NamedTuple):
    table: Array
    rows: Array  # each one's are in time order, and follow those of the one before


NO_TRACKLETS = Tracklets(np.empty(0, TRACKLET), np.empty(0, np.int32))


@kernel
def circular_state(seen: Record, sun_distance_au: float) -> tuple[Vector, Vector]:
    """The position and velocity of a body that is seen there, on a circular and prograde orbit."""
    direction, observer = direction_of(seen), load(seen.observer)
    ahead = dot(direction, observer)
    distance_au = math.sqrt(ahead * ahead + sun_distance_au**2 - dot(observer, observer)) - ahead
    position = moved(observer, distance_au, direction)
    return position, scaled(math.sqrt(GM_SUN / sun_distance_au), unit(cross(ECLIPTIC_POLE, position)))


@kernel
def belt_motion(seen: Record) -> Vector:
    """How such a body of the main belt would move on the sky, in rad/day."""
    direction, (position, velocity) = direction_of(seen), circular_state(seen, _BELT_AU)
    relative = minus(velocity, load(seen.observer_velocity))
    across = moved(relative, -dot(relative, direction), direction)
    return scaled(1.0 / dot(minus(position, load(seen.observer)), direction), across)


@kernel
def density_ceiling(motion: Vector, belt: Vector, kuiper: float) -> float:
    """A quick envelope of the densities that a scan of distances gives: the belt, fast bodies, slow ones."""
    from_belt = minus(motion, belt)
    oddity, slowness = dot(from_belt, from_belt) * _PER_DEGREE2, dot(motion, motion) * _PER_DEGREE2
    of_belt = 60.0 * 0.11**4 / (0.11**2 + oddity) ** 2
    of_fast = 0.02 / (0.1 + oddity)
    of_slow = (0.002 + 10.0 * 0.03**2 * kuiper / (0.03**2 + slowness)) / (1e-4 + slowness)
    return (of_belt + of_fast + of_slow) * _PER_DEGREE2


@kernel
def motion_between(first: Record, last: Record) -> Vector:
    return scaled(1.0 / (last.mjd_tt - first.mjd_tt), minus(direction_of(last), direction_of(first)))


@kernel
def _normal(offset: float, sigma: float) -> float:
    return math.exp(-0.5 * (offset / sigma) ** 2) / (sigma * math.sqrt(2.0 * math.pi))


@hot_kernel
def trail_ratio(alerts: Alerts, row: int, motion: Vector) -> float:
    """How much likelier an alert's trail is for a body with that motion than for any alert."""
    if len(alerts.trails) == 0:
        return 1.0
    return _ratio_of(alerts.trails[row], alerts.observations[row], motion, alerts.trailed_share)


@kernel
def _ratio_of(trail: Record, seen: Record, motion: Vector, trailed_share: float) -> float:
    expected_rad = norm(motion) * trail.exposure_days
    if not math.isfinite(trail.length_rad + expected_rad):
        return 1.0
    if trail.length_rad < SHORTEST_TRAIL_RAD:
        return _WRONG_LENGTH if expected_rad > 2.0 * SHORTEST_TRAIL_RAD else 1.0
    sigma_rad = _TRAIL_ERROR_RAD + _TRAIL_ERROR_SHARE * trail.length_rad
    by_chance = trailed_share / (trail.length_rad * _TRAIL_LENGTHS_LOG)
    ratio = _normal(trail.length_rad - expected_rad, sigma_rad) / by_chance
    if math.isfinite(trail.angle_rad):
        east, north = axes_of(seen)
        turn_rad = math.atan2(dot(motion, east), dot(motion, north)) - trail.angle_rad
        turn_rad = (turn_rad + 0.5 * math.pi) % math.pi - 0.5 * math.pi  # a trail has no head
        aligned = math.pi * _normal(turn_rad, sigma_rad / trail.length_rad)
        ratio *= _WRONG_ANGLE + (1.0 - _WRONG_ANGLE) * aligned
    return _WRONG_LENGTH + (1.0 - _WRONG_LENGTH) * ratio


@kernel
def _log_likelihood(observations: Array, rows: Array, scatter: float, bending: float) -> float:
    """Of the places after the first, summed over all rates: per steradian each, times (rad/day)^2."""
    first, last = observations[rows[0]], observations[rows[-1]]
    velocity = motion_between(first, last)
    rate = norm(velocity)
    # It is so wide as to say nothing, and its own density is taken out again.
    rate_error = 3.0 * rate + 100.0 * math.sqrt(variance_of(first, rate)) / (last.mjd_tt - first.mjd_tt)
    total = math.log(2.0 * math.pi * rate_error**2)
    motion = started(
        first, velocity, scatter**2 * variance_of(first, rate), rate_error, bending * usual_acceleration(rate)
    )
    for row in rows[1:]:
        seen = observations[row]
        motion, variance = predicted(motion, seen.mjd_tt), scatter**2 * variance_of(seen, rate)
        total += misfit(motion, seen, variance)[1]
        motion = updated(motion, seen, variance)
    return total


@kernel
def _log_likelihood_of_any_kind(observations: Array, rows: Array) -> float:
    if len(rows) == 2:
        return -2.0 * math.log(observations[rows[1]].mjd_tt - observations[rows[0]].mjd_tt)
    total = -math.inf
    for share, scatter, bending in _KINDS:
        total = np.logaddexp(total, math.log(share) + _log_likelihood(observations, rows, scatter, bending))
    return total


@kernel
def weigh(tracklet: Record, rows: Array, alerts: Alerts) -> None:
    """Fill in all but the tracklet's `start`. Its odds are those of its path, times those of its misses."""
    observations, backgrounds = alerts.observations, alerts.backgrounds
    first, last = observations[rows[0]], observations[rows[-1]]
    covering = 0.5 * (backgrounds[rows[0]].n_exposures + backgrounds[rows[-1]].n_exposures)
    tracklet.count, tracklet.n_exposures = len(rows), max(covering, len(rows))
    scan_distances(first, last, tracklet.distances_au, tracklet.densities)
    per_rate = 1e-300
    for peak in range(MAX_PEAKS):
        per_rate += tracklet.densities[peak]
    log_odds = math.log(per_rate) + _log_likelihood_of_any_kind(observations, rows)
    log_odds += log_hit_pattern(float(len(rows)), tracklet.n_exposures)
    motion = motion_between(first, last)
    for k, row in enumerate(rows):
        ratio = trail_ratio(alerts, row, motion)
        if k + 1 < len(rows):
            background, next_v_mag = backgrounds[row], float(observations[rows[k + 1]].v_mag)
            ratio *= magnitude_ratio(next_v_mag, observations[row], background)
            ratio *= tracklet.n_exposures / background.per_sr
        log_odds += math.log(ratio)
    tracklet.log_odds = log_odds


@entry_point
def _scan_pairs(observations: Array, firsts: Array, lasts: Array, table: Array) -> None:
    for k, tracklet in enumerate(table):
        first, last = observations[firsts[k]], observations[lasts[k]]
        if last.mjd_tt - first.mjd_tt > SAME_TIME_DAY:
            scan_distances(first, last, tracklet.distances_au, tracklet.densities)


def pair_densities(observations: Array, firsts: Array, lasts: Array) -> Array:
    """Per (rad/day)^2, that of bodies with each pair's motion; NaN for two alerts of one time."""
    table = np.zeros(len(firsts), TRACKLET)
    table["densities"] = np.nan
    _scan_pairs(observations, firsts.astype(np.int64), lasts.astype(np.int64), table)
    return table["densities"].sum(axis=1)
