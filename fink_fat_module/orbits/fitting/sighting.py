"""What an observer sees of an orbit, and how far an observation lies from it.

Positions are astrometric: light time is allowed for and aberration is not, as for anything
measured against stars. The Sun's own motion during the light time (0.01 arcsec) is left out.
So a body is seen along r(t - tau) - R(t), where c tau is the length of that vector (Urban & Seidelmann 2013,
Explanatory Supplement to the Astronomical Almanac, chapter 7).
"""

from __future__ import annotations

import math
from typing import NamedTuple

from fink_fat_module.compute.compiled import Array, Record, hot_kernel, kernel
from fink_fat_module.compute.lanes import Lanes, lane, spread, with_lane
from fink_fat_module.compute.matrices import Six, dot_six, moved_six, scaled_six, whiten
from fink_fat_module.compute.vectors import (
    Vector,
    column,
    combined,
    dot,
    load,
    load_columns,
    minus,
    moved,
    norm,
    scaled,
)
from fink_fat_module.orbits.constants import DEGREE, GM_SUN, LIGHT_AU_DAY, SECOND_DAY
from fink_fat_module.orbits.motion.kepler import Lagrange, arrival, fly, fly_in_lanes
from fink_fat_module.orbits.motion.orbit import follow_to
from fink_fat_module.orbits.motion.perturbed import A1_PARTIAL, A2_PARTIAL, gravity
from fink_fat_module.orbits.motion.planets import Planets

from .crowded_nights import root_weight, weigh_alike
from .observations import FitInputs, axes_of, direction_of, in_lanes

# Trailing blurs a moving body, on both axes, by its motion in about this time.
_SMEAR_DAY = 1.2 * SECOND_DAY
# A long region of uncertainty is curved. Its ellipse is widened by this share of its length,
# and by as much again for each degree of that length.
_BEND = 0.01


class Sighting(NamedTuple):
    direction: Vector
    distance_au: float
    position: Vector  # when the light left
    velocity: Vector
    flight: Lagrange


class Residual(NamedTuple):
    """Observed minus predicted, and the prediction's gradients, in units of the observation's errors."""

    east: float
    north: float
    east_gradient: Six
    north_gradient: Six
    sigma_east_rad: float
    sigma_north_rad: float


@hot_kernel
def _seen_from(observer: Vector, position: Vector, velocity: Vector, flight: Lagrange) -> Sighting:
    # The light time solves |offset - velocity t| = c t, to first order in v / c; the body is then
    # stepped back along a parabola. Both are good to a few microarcseconds.
    offset = minus(position, observer)
    light_days = (norm(offset) - dot(offset, velocity) * (1.0 / LIGHT_AU_DAY)) * (1.0 / LIGHT_AU_DAY)
    mean_velocity = moved(velocity, -0.5 * light_days, gravity(position, flight.end_distance_au))
    position = moved(position, -light_days, mean_velocity)
    offset = minus(position, observer)
    distance_au = norm(offset)
    return Sighting(scaled(1.0 / distance_au, offset), distance_au, position, velocity, flight)


@hot_kernel
def sight(orbit: Record, mjd_tt: float, observer: Vector, planets: Planets) -> Sighting:
    if orbit.feels_planets:
        follow_to(orbit, mjd_tt, planets)
        position, velocity = load(orbit.path.position), load(orbit.path.velocity)
        flight = Lagrange(0.0, 0.0, 0.0, 0.0, norm(position), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
    else:
        flight = fly(load(orbit.position), load(orbit.velocity), mjd_tt - orbit.epoch_mjd_tt)
        position, velocity = arrival(load(orbit.position), load(orbit.velocity), flight)
    return _seen_from(observer, position, velocity, flight)


@hot_kernel
def sight_in_lanes(orbit: Record, mjd_tt: Lanes, observer: Lanes) -> Sighting:
    """By two-body motion, with one time and observer in each lane."""
    position, velocity = load(orbit.position), load(orbit.velocity)
    flight = fly_in_lanes(position, velocity, mjd_tt - orbit.epoch_mjd_tt)
    end_position, end_velocity = arrival(position, velocity, flight)
    return _seen_from(observer, end_position, end_velocity, flight)


@hot_kernel
def _lever(sighting: Sighting, axis: Vector) -> tuple[Vector, float]:
    """How the direction's component along `axis` depends on the body's position; and the light time."""
    along_sight = dot(axis, sighting.direction) + dot(axis, sighting.velocity) * (1.0 / LIGHT_AU_DAY)
    lever = scaled(1.0 / sighting.distance_au, moved(axis, -along_sight, sighting.direction))
    return lever, sighting.distance_au * (1.0 / LIGHT_AU_DAY)


@kernel
def _path_gradient(path: Record, sighting: Sighting, axis: Vector) -> Six:
    lever, light_days = _lever(sighting, axis)
    positions, velocities = load_columns(path.position_partials, 0), load_columns(path.velocity_partials, 0)
    by = dot(lever, moved(positions, -light_days, velocities))
    return lane(by, 0), lane(by, 1), lane(by, 2), lane(by, 3), lane(by, 4), lane(by, 5)


@hot_kernel
def flight_gradient(position: Vector, velocity: Vector, sighting: Sighting, axis: Vector) -> Six:
    flight, (lever, light_days) = sighting.flight, _lever(sighting, axis)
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
def angle_gradient(orbit: Record, sighting: Sighting, axis: Vector) -> Six:
    """How the direction's component along `axis` depends on the orbit's position and velocity.

    `sighting` must be the orbit's latest.
    """
    if orbit.feels_planets:
        return _path_gradient(orbit.path, sighting, axis)
    return flight_gradient(load(orbit.position), load(orbit.velocity), sighting, axis)


@hot_kernel
def offsets_rad(seen: Record, sighting: Sighting) -> tuple[float, float]:
    """Observed minus predicted, east and north. Stereographic, so a body behind is infinitely far off."""
    east, north = axes_of(seen)
    stretch = -2.0 / (1.0 + dot(sighting.direction, direction_of(seen)))
    return stretch * dot(sighting.direction, east), stretch * dot(sighting.direction, north)


@hot_kernel
def rates_of(seen: Record, sighting: Sighting) -> tuple[float, float]:
    """The body's motion across the sky, east and north, in rad/day."""
    east, north = axes_of(seen)
    motion = scaled(1.0 / sighting.distance_au, minus(sighting.velocity, load(seen.observer_velocity)))
    return dot(motion, east), dot(motion, north)


@hot_kernel
def _weighed(seen: Record, sighting: Sighting, east_gradient: Six, north_gradient: Six) -> Residual:
    """An error of the clock lies along the track, so it ties the two axes. Cholesky's factor unties them."""
    east_rate, north_rate = rates_of(seen, sighting)
    smear_squared = (east_rate * east_rate + north_rate * north_rate) * _SMEAR_DAY**2
    east_slip, north_slip = east_rate * seen.sigma_time_day, north_rate * seen.sigma_time_day
    sigma_east = math.sqrt(seen.sigma_east_rad * seen.sigma_east_rad + smear_squared + east_slip * east_slip)
    per_east = 1.0 / sigma_east
    shared = east_slip * north_slip * per_east
    sigma_north = math.sqrt(
        seen.sigma_north_rad * seen.sigma_north_rad
        + smear_squared
        + north_slip * north_slip
        - shared * shared
    )
    per_north = 1.0 / sigma_north
    east_rad, north_rad = offsets_rad(seen, sighting)
    east, east_gradient = east_rad * per_east, scaled_six(per_east, east_gradient)
    return Residual(
        east,
        (north_rad - shared * east) * per_north,
        east_gradient,
        scaled_six(per_north, moved_six(north_gradient, -shared, east_gradient)),
        sigma_east,
        sigma_north,
    )


@kernel
def residual_of(orbit: Record, seen: Record, planets: Planets) -> Residual:
    sighting, (east, north) = sight(orbit, seen.mjd_tt, load(seen.observer), planets), axes_of(seen)
    return _weighed(
        seen, sighting, angle_gradient(orbit, sighting, east), angle_gradient(orbit, sighting, north)
    )


@kernel
def push_gradient(path: Record, sighting: Sighting, axis: Vector) -> Six:
    lever = _lever(sighting, axis)[0]
    by_a1, by_a2 = (
        dot(lever, column(path.position_partials, A1_PARTIAL)),
        dot(lever, column(path.position_partials, A2_PARTIAL)),
    )
    return by_a1, by_a2, 0.0, 0.0, 0.0, 0.0


@kernel
def push_residual_of(orbit: Record, seen: Record, planets: Planets) -> Residual:
    """For an orbit with a force law. The first two numbers of each gradient are by A1 and by A2."""
    sighting, (east, north) = sight(orbit, seen.mjd_tt, load(seen.observer), planets), axes_of(seen)
    return _weighed(
        seen,
        sighting,
        push_gradient(orbit.path, sighting, east),
        push_gradient(orbit.path, sighting, north),
    )


@kernel
def residuals_of(orbit: Record, inputs: FitInputs, rows: Array) -> Residual:
    """One of `rows` in each lane. A path among the planets is followed from the last to the first."""
    if orbit.feels_planets:
        residuals = spread(residual_of(orbit, inputs.observations[rows[-1]], inputs.planets))
        for k in range(len(rows) - 2, -1, -1):
            residuals = with_lane(
                residuals, k, residual_of(orbit, inputs.observations[rows[k]], inputs.planets)
            )
        return residuals
    seen, position, velocity = in_lanes(inputs.observations, rows), load(orbit.position), load(orbit.velocity)
    sighting, (east, north) = sight_in_lanes(orbit, seen.mjd_tt, seen.observer), axes_of(seen)
    east_gradient = flight_gradient(position, velocity, sighting, east)
    return _weighed(seen, sighting, east_gradient, flight_gradient(position, velocity, sighting, north))


@hot_kernel
def bend_share(variance_rad2: float) -> float:
    """The share of a prediction's variance, on both axes together, that its curve adds to each axis."""
    return _BEND**2 * (1.0 + variance_rad2 * (1.0 / DEGREE**2))


@hot_kernel
def surprise_of(orbit: Record, residual: Residual, is_fitted: bool) -> tuple[float, float, float]:
    """Judge an observation by the orbit that all the other observations give.

    Returns how much it adds to chi-square; the area (sr) of the 1-sigma ellipse in which it was
    expected; and that area for a perfect orbit. If the observation is part of the fit, its own
    pull is taken out first (Carpino, Milani & Chesley 2003, Icarus 166, 248, section 2).
    """
    east, north = whiten(orbit.factor, residual.east_gradient), whiten(orbit.factor, residual.north_gradient)
    sign = -1.0 if is_fitted else 1.0
    ee, nn = dot_six(east, east), dot_six(north, north)
    bend = bend_share((ee + nn) * residual.sigma_east_rad * residual.sigma_north_rad)
    own = 1.0 + (0.0 if is_fitted else 1.0) * bend * (ee + nn)
    ee, nn = max(own + sign * ee, 1e-9), max(own + sign * nn, 1e-9)
    en = sign * dot_six(east, north)
    determinant = max(ee * nn - en * en, 1e-18)
    x, y = residual.east, residual.north
    added_chi2 = (nn * x * x - 2.0 * en * x * y + ee * y * y) / determinant
    own_area = math.pi * residual.sigma_east_rad * residual.sigma_north_rad
    widening = math.sqrt(determinant)
    return added_chi2, own_area / widening if is_fitted else own_area * widening, own_area


@kernel
def surprise(orbit: Record, seen: Record, is_fitted: bool, planets: Planets) -> tuple[float, float, float]:
    return surprise_of(orbit, residual_of(orbit, seen, planets), is_fitted)


@kernel
def with_gradients_scaled(residual: Residual, root: float) -> Residual:
    """As if the orbit's errors were so many times as large, or the observation pulled so much less on it."""
    gradients = scaled_six(root, residual.east_gradient), scaled_six(root, residual.north_gradient)
    return Residual(
        residual.east,
        residual.north,
        gradients[0],
        gradients[1],
        residual.sigma_east_rad,
        residual.sigma_north_rad,
    )


@kernel
def member_chi2(orbit: Record, inputs: FitInputs, rows: Array, k: int) -> float:
    """What position `k` of the rows that the orbit is fitted to adds to chi-square."""
    residual = residual_of(orbit, inputs.observations[rows[k]], inputs.planets)
    return surprise_of(
        orbit, with_gradients_scaled(residual, root_weight(inputs.observations, rows, k)), True
    )[0]


@kernel
def member_surprises(
    orbit: Record, inputs: FitInputs, rows: Array, start: int, stop: int, is_crowded: bool
) -> tuple[float, float, float]:
    """`surprise_of` positions `start` to `stop` of the rows that the orbit is fitted to, one in each lane."""
    roots, root = spread(1.0), 1.0
    for k in range(start, stop if is_crowded else start):
        seen, before = inputs.observations[rows[k]], inputs.observations[rows[max(k - 1, 0)]]
        if k == start or not weigh_alike(seen, before):
            root = root_weight(inputs.observations, rows, k)
        roots = with_lane(roots, k - start, root)
    return surprise_of(
        orbit, with_gradients_scaled(residuals_of(orbit, inputs, rows[start:stop]), roots), True
    )
