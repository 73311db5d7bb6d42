"""What an observer sees of an orbit, and how far an observation lies from it.

Positions are astrometric: light time is allowed for and aberration is not, as for anything
measured against stars. The Sun's own motion during the light time (0.01 arcsec) is left out.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from .compiled import Record, hot_kernel, kernel
from .constants import GM_SUN, LIGHT_AU_DAY, SECOND_DAY
from .kepler import Flight, arrival, fly
from .matrices import Six, dot_six, scaled_six, whiten
from .observations import axes_of, direction_of
from .perturbed import advance, gravity
from .planets import Planets
from .vectors import Vector, combined, dot, load, minus, moved, norm, scaled

# Shutter timing and trailing blur a moving body by its motion in about this time.
_SMEAR_DAY = 1.5 * SECOND_DAY
# A long region of uncertainty is curved. Its ellipse is widened by this share of its length.
_BEND = 0.01


class Sighting(NamedTuple):
    direction: Vector
    distance_au: float
    position: Vector  # when the light left
    velocity: Vector
    flight: Flight


class Residual(NamedTuple):
    """Observed minus predicted, and the prediction's gradients, in units of the observation's errors."""

    east: float
    north: float
    east_gradient: Six
    north_gradient: Six
    sigma_east_rad: float
    sigma_north_rad: float


@hot_kernel
def sight(orbit: Record, mjd_tt: float, observer: Vector, planets: Planets) -> Sighting:
    if orbit.feels_planets:
        advance(orbit.path, mjd_tt, planets)
        position, velocity = load(orbit.path.position), load(orbit.path.velocity)
        flight = Flight(0.0, 0.0, 0.0, 0.0, norm(position), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
    else:
        flight = fly(load(orbit.position), load(orbit.velocity), mjd_tt - orbit.epoch_mjd_tt)
        position, velocity = arrival(load(orbit.position), load(orbit.velocity), flight)
    # The light time solves |offset - velocity t| = c t, to first order in v / c; the body is then
    # stepped back along a parabola. Both are good to a few microarcseconds.
    offset = minus(position, observer)
    light_days = (norm(offset) - dot(offset, velocity) * (1.0 / LIGHT_AU_DAY)) * (1.0 / LIGHT_AU_DAY)
    mean_velocity = moved(velocity, -0.5 * light_days, gravity(position, flight.end_distance_au))
    position = moved(position, -light_days, mean_velocity)
    offset = minus(position, observer)
    distance_au = norm(offset)
    return Sighting(scaled(1.0 / distance_au, offset), distance_au, position, velocity, flight)


@kernel
def _path_gradient(path: Record, lever: Vector, light_days: float) -> Six:
    by_start = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for j in range(6):
        partial = moved(load(path.position_partials[j]), -light_days, load(path.velocity_partials[j]))
        by_start = by_start[1:] + (dot(lever, partial),)  # noqa: RUF005 - numba cannot unpack into a tuple
    return by_start


@hot_kernel
def angle_gradient(orbit: Record, sighting: Sighting, axis: Vector) -> Six:
    """How the direction's component along `axis` depends on the orbit's position and velocity.

    `sighting` must be the orbit's latest.
    """
    flight, position, velocity = sighting.flight, load(orbit.position), load(orbit.velocity)
    along_sight = dot(axis, sighting.direction) + dot(axis, sighting.velocity) * (1.0 / LIGHT_AU_DAY)
    lever = scaled(1.0 / sighting.distance_au, moved(axis, -along_sight, sighting.direction))
    light_days = sighting.distance_au * (1.0 / LIGHT_AU_DAY)
    if orbit.feels_planets:
        return _path_gradient(orbit.path, lever, light_days)
    f, g = flight.f - light_days * flight.f_dot, flight.g - light_days * flight.g_dot

    by_r, by_r_dot_v, by_beta = combined(
        dot(lever, position), flight.f_gradient, dot(lever, velocity), flight.g_gradient
    )
    per_r = 1.0 / norm(position)
    radial = (by_r - 2.0 * GM_SUN * by_beta * per_r * per_r) * per_r
    by_position = moved(combined(radial, position, by_r_dot_v, velocity), f, lever)
    by_velocity = moved(combined(by_r_dot_v, position, -2.0 * by_beta, velocity), g, lever)
    return by_position + by_velocity


@hot_kernel
def offsets_rad(seen: Record, sighting: Sighting) -> tuple[float, float]:
    """Observed minus predicted, east and north. Stereographic, so a body behind is infinitely far off."""
    east, north = axes_of(seen)
    stretch = -2.0 / (1.0 + dot(sighting.direction, direction_of(seen)))
    return stretch * dot(sighting.direction, east), stretch * dot(sighting.direction, north)


@kernel
def residual_of(orbit: Record, seen: Record, planets: Planets) -> Residual:
    sighting = sight(orbit, seen.mjd_tt, load(seen.observer), planets)
    east, north = axes_of(seen)
    motion = minus(sighting.velocity, load(seen.observer_velocity))
    smear_squared = (dot(motion, east) ** 2 + dot(motion, north) ** 2) * (
        _SMEAR_DAY / sighting.distance_au
    ) ** 2
    sigma_east = math.sqrt(float(seen.sigma_east_rad) ** 2 + smear_squared)
    sigma_north = math.sqrt(float(seen.sigma_north_rad) ** 2 + smear_squared)
    per_east, per_north = 1.0 / sigma_east, 1.0 / sigma_north
    east_rad, north_rad = offsets_rad(seen, sighting)
    return Residual(
        east_rad * per_east,
        north_rad * per_north,
        scaled_six(per_east, angle_gradient(orbit, sighting, east)),
        scaled_six(per_north, angle_gradient(orbit, sighting, north)),
        sigma_east,
        sigma_north,
    )


@kernel
def surprise(orbit: Record, seen: Record, is_fitted: bool, planets: Planets) -> tuple[float, float, float]:
    """Judge an observation by the orbit that all the other observations give.

    Returns how much it adds to chi-square; the area (sr) of the 1-sigma ellipse in which it was
    expected; and that area for a perfect orbit. If the observation is part of the fit, its own
    pull is taken out first (Carpino, Milani & Chesley 2003, Icarus 166, 248, section 2).
    """
    residual = residual_of(orbit, seen, planets)
    east, north = whiten(orbit.factor, residual.east_gradient), whiten(orbit.factor, residual.north_gradient)
    sign = -1.0 if is_fitted else 1.0
    ee, nn = dot_six(east, east), dot_six(north, north)
    own = 1.0 if is_fitted else 1.0 + _BEND**2 * (ee + nn)
    ee, nn = max(own + sign * ee, 1e-9), max(own + sign * nn, 1e-9)
    en = sign * dot_six(east, north)
    determinant = max(ee * nn - en * en, 1e-18)
    x, y = residual.east, residual.north
    added_chi2 = (nn * x * x - 2.0 * en * x * y + ee * y * y) / determinant
    own_area = math.pi * residual.sigma_east_rad * residual.sigma_north_rad
    widening = math.sqrt(determinant)
    return added_chi2, own_area / widening if is_fitted else own_area * widening, own_area
