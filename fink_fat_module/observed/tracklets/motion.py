"""A Kalman filter for a path on the sky, whose acceleration wanders.

It is the Wiener-process acceleration model of Bar-Shalom, Li & Kirubarajan (2001, Estimation with
Applications to Tracking and Navigation, section 6.2.3). All axes share one covariance.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from fink_fat_module.compute.compiled import Record, kernel
from fink_fat_module.compute.vectors import Vector, dot, minus, moved, norm, scaled
from fink_fat_module.orbits.constants import ARCSEC
from fink_fat_module.orbits.fitting.observations import direction_of

_CLOCK_SHARE = 0.3  # of a clock's error, the part that changes from one exposure to the next
_CALIBRATION_RAD = 0.01 * ARCSEC  # which a stated error leaves out
_SLOWEST_RAD_DAY = 0.002  # parallax bends a slower path as much as one of this rate
_TURNS_PER_DAY = 3.0  # the acceleration changes by its own size this often, as the Earth turns


class Motion(NamedTuple):
    """In radians and days. The covariance's terms are named by position, velocity and acceleration."""

    mjd_tt: float
    position: Vector
    velocity: Vector
    acceleration: Vector
    pp: float
    pv: float
    pa: float
    vv: float
    va: float
    aa: float
    wander: float  # of the acceleration's variance, per day


@kernel
def variance_of(seen: Record, rate_rad_day: float) -> float:
    """Of an alert's place, per axis."""
    stated = 0.5 * (seen.sigma_east_rad**2 + seen.sigma_north_rad**2)
    return stated + _CALIBRATION_RAD**2 + (_CLOCK_SHARE * rate_rad_day * seen.sigma_time_day) ** 2


@kernel
def usual_acceleration(rate_rad_day: float) -> float:
    """A nearer body is faster, and its parallax bends its path the more. A flyby's bends as its square."""
    return max(rate_rad_day, _SLOWEST_RAD_DAY) * (1.0 + rate_rad_day)


@kernel
def started(
    seen: Record, velocity: Vector, variance: float, rate_error: float, acceleration: float
) -> Motion:
    """At an alert. The last two arguments are standard deviations."""
    position, rate = direction_of(seen), norm(velocity)
    inward = scaled(-rate * rate, position)  # which keeps the path on the sphere
    wander = acceleration**2 * _TURNS_PER_DAY * (1.0 + rate)
    return Motion(
        seen.mjd_tt,
        position,
        velocity,
        inward,
        variance,
        0.0,
        0.0,
        rate_error**2,
        0.0,
        acceleration**2,
        wander,
    )


@kernel
def predicted(now: Motion, mjd_tt: float) -> Motion:
    """Forwards or backwards."""
    t = mjd_tt - now.mjd_tt
    half_square, noise = 0.5 * t * t, now.wander * abs(t)
    pa = now.pa + t * now.va + half_square * now.aa
    pv = now.pv + t * now.vv + half_square * now.va
    pp = now.pp + t * now.pv + half_square * now.pa
    va = now.va + t * now.aa
    return Motion(
        mjd_tt,
        moved(moved(now.position, t, now.velocity), half_square, now.acceleration),
        moved(now.velocity, t, now.acceleration),
        now.acceleration,
        pp + t * pv + half_square * pa + noise * t**4 / 20.0,
        pv + t * pa + noise * t**3 / 8.0,
        pa + noise * t * t / 6.0,
        now.vv + t * (now.va + va) + noise * t * t / 3.0,
        va + noise * t / 2.0,
        now.aa + noise,
        now.wander,
    )


@kernel
def misfit(expected: Motion, seen: Record, variance: float) -> tuple[float, float]:
    """An alert's chi-square against the prediction for its time, and the log of its density there, per sr."""
    miss, spread = minus(direction_of(seen), expected.position), expected.pp + variance
    chi2 = dot(miss, miss) / spread
    return chi2, -0.5 * chi2 - math.log(2.0 * math.pi * spread)


@kernel
def updated(expected: Motion, seen: Record, variance: float) -> Motion:
    miss, weight = minus(direction_of(seen), expected.position), 1.0 / (expected.pp + variance)
    kept = variance * weight  # 1 minus the gain, with no cancellation
    return Motion(
        expected.mjd_tt,
        moved(expected.position, weight * expected.pp, miss),
        moved(expected.velocity, weight * expected.pv, miss),
        moved(expected.acceleration, weight * expected.pa, miss),
        kept * expected.pp,
        kept * expected.pv,
        kept * expected.pa,
        expected.vv - weight * expected.pv * expected.pv,
        expected.va - weight * expected.pv * expected.pa,
        expected.aa - weight * expected.pa * expected.pa,
        expected.wander,
    )
