"""Differential correction: weighted least squares, steadied by a prior on the eccentricity.

Each step solves the normal equations (B' W B) dx = B' W residuals, where B holds the partials of the
predicted angles and W the weights (Milani & Gronchi 2010, Theory of Orbit Determination, section 5.2).

Short arcs leave the distance and the radial speed nearly free. A heavy-tailed prior holds them at
plausible values, and gives way as soon as the observations say otherwise. Its `spread` is the
eccentricity at which it starts to give way; an infinite spread turns it off.
"""

from __future__ import annotations

import math

from fink_fat_module.compute.compiled import Array, Record, as_index, kernel
from fink_fat_module.compute.lanes import WIDTH, total, with_lane
from fink_fat_module.compute.lanes import spread as in_every_lane
from fink_fat_module.compute.matrices import (
    Six,
    add_rows,
    add_rows_in_lanes,
    clear,
    dot_six,
    factorise,
    moved_six,
    scaled_six,
    unwhiten,
    whiten,
)
from fink_fat_module.compute.vectors import Vector, combined, dot, load, minus, moved, norm, scaled, store
from fink_fat_module.orbits.constants import GM_SUN, LIGHT_AU_DAY
from fink_fat_module.orbits.motion.orbit import (
    NO_HOST,
    bend_rad,
    needs_planets,
    rewind,
    scale_factor,
    unfactorise,
)
from fink_fat_module.orbits.motion.planets import Planets

from .crowded_nights import has_crowded_night, night_around, weigh_alike, weight_among
from .moons import depth_terms, mirror
from .observations import FitInputs
from .sighting import residuals_of

WEAK_PRIOR = 0.7
_TOLERANCE, _MAX_ITERATIONS = 1e-3, 60  # in chi-square: 0.03 sigma from the best orbit
_PROMISE_TOLERANCE, _PROMISE_ITERATIONS = 1.0, 4
# A bend of so many times the error of an arc's mean place moves a prediction a year away by under a sigma.
_HARMLESS_BEND_SIGMAS = 4.0
_NO_ROW = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
_TYPICAL_ECCENTRICITY = 0.25  # what one scatter of a moon's depth or speed counts as
_LARGEST_DISTANCE_RATIO = 2.0  # in one step
_SMALLEST_STEP_FRACTION = 1e-3
_INTEGRATION_NOISE = 1e-3  # in chi-square per observation: the steps move with the orbit


@kernel
def eccentricity_terms(position: Vector, velocity: Vector) -> tuple[float, float]:
    """Radial speed and excess kinetic energy, relative to a circular orbit: about e sin E and e cos E."""
    r = norm(position)
    return dot(position, velocity) / math.sqrt(GM_SUN * r), dot(velocity, velocity) * r / GM_SUN - 1.0


@kernel
def log_distance_gradient(orbit: Record) -> Six:
    offset = minus(load(orbit.position), load(orbit.observer))
    x, y, z = scaled(1.0 / dot(offset, offset), offset)
    return x, y, z, 0.0, 0.0, 0.0


@kernel
def _prior_terms(orbit: Record, planets: Planets) -> tuple[tuple[float, float], Six, Six]:
    """Two numbers that are small for a plausible orbit, and their gradients."""
    if orbit.host != NO_HOST:
        sight, offsets, scatters = depth_terms(orbit, planets)
        per_au, per_speed = _TYPICAL_ECCENTRICITY / scatters[0], _TYPICAL_ECCENTRICITY / scatters[1]
        rows = scaled(per_au, sight) + _NO_ROW[:3], _NO_ROW[:3] + scaled(per_speed, sight)
        return (per_au * offsets[0], per_speed * offsets[1]), rows[0], rows[1]
    position, velocity = load(orbit.position), load(orbit.velocity)
    r = norm(position)
    radial, excess = eccentricity_terms(position, velocity)
    per_momentum = 1.0 / math.sqrt(GM_SUN * r)
    radial_row = combined(per_momentum, velocity, -0.5 * radial / (r * r), position) + scaled(
        per_momentum, position
    )
    excess_row = scaled((excess + 1.0) / (r * r), position) + scaled(2.0 * r / GM_SUN, velocity)
    return (radial, excess), radial_row, excess_row


@kernel
def _add_prior(orbit: Record, spread: float, planets: Planets) -> tuple[float, Six]:
    """Add the prior to the normal matrix, and return its cost and its pull."""
    (radial, excess), radial_row, excess_row = _prior_terms(orbit, planets)
    e_squared = radial * radial + excess * excess
    weight = math.sqrt(2.0 / (spread * spread + e_squared))
    add_rows(orbit.factor, scaled_six(weight, radial_row), scaled_six(weight, excess_row))
    # This row pulls nowhere. It keeps the distance's uncertainty finite, and so the steps short.
    add_rows(orbit.factor, scaled_six(0.5 / spread, log_distance_gradient(orbit)), _NO_ROW)
    pull = moved_six(scaled_six(radial, radial_row), excess, excess_row)
    return 2.0 * math.log(1.0 + e_squared / (spread * spread)), scaled_six(-weight * weight, pull)


@kernel
def drop_prior(orbit: Record, spread: float, planets: Planets) -> bool:
    """Leave in the factor only what the observations give. False if they alone do not fix an orbit."""
    unfactorise(orbit)
    scale_factor(orbit, -1.0)
    _add_prior(orbit, spread, planets)
    scale_factor(orbit, -1.0)
    return factorise(orbit.factor)


@kernel
def add_observations(orbit: Record, inputs: FitInputs, rows: Array, pull: Six) -> tuple[float, float, Six]:
    """Add them to the normal matrix and to a pull.

    Returns their chi-square; the same with crowded nights weighed down, as they are in the fit; and the pull.
    """
    chi2 = cost = 0.0
    is_crowded, night_start, night_stop = has_crowded_night(inputs.observations, rows), len(rows), len(rows)
    weighed_row, weight = as_index(0), 1.0
    rewind(orbit)
    for stop in range(len(rows), 0, -WIDTH):  # away from the epoch, which is usually the last time
        count = min(stop, WIDTH)
        east, north, east_gradient, north_gradient, _, _ = residuals_of(
            orbit, inputs, rows[stop - count : stop]
        )
        chi2 += total(east * east + north * north, count)
        if is_crowded:
            weights = in_every_lane(1.0)
            for k in range(stop - 1, stop - count - 1, -1):
                is_new_night = k < night_start
                if is_new_night:
                    night_start, night_stop = night_around(inputs.observations, rows, k)
                if is_new_night or not weigh_alike(
                    inputs.observations[rows[k]], inputs.observations[weighed_row]
                ):
                    weighed_row = as_index(rows[k])
                    weight = weight_among(inputs.observations, rows[night_start:night_stop], weighed_row)
                weights = with_lane(weights, k - (stop - count), weight)
            roots = math.sqrt(weights)
            east, east_gradient = roots * east, scaled_six(roots, east_gradient)
            north, north_gradient = roots * north, scaled_six(roots, north_gradient)
        add_rows_in_lanes(orbit.factor, east_gradient, north_gradient, count)
        pull = moved_six(
            pull, 1.0, total(moved_six(scaled_six(east, east_gradient), north, north_gradient), count)
        )
        cost += total(east * east + north * north, count)
    return chi2, cost, pull


@kernel
def linearise(orbit: Record, inputs: FitInputs, rows: Array, spread: float) -> tuple[bool, Six]:
    """Bring the orbit's factor, chi2 and cost up to date.

    Returns whether that was possible, and the Gauss-Newton step in standard deviations.
    """
    clear(orbit.factor)
    prior_cost, pull = _add_prior(orbit, spread, inputs.planets)
    chi2, cost, pull = add_observations(orbit, inputs, rows, pull)
    orbit.chi2, orbit.cost, orbit.n_fitted = chi2, cost + prior_cost, len(rows)
    if not (math.isfinite(orbit.cost) and factorise(orbit.factor)):
        return False, _NO_ROW
    return True, whiten(orbit.factor, pull)


@kernel
def _take_step(orbit: Record, position: Vector, velocity: Vector, step: Six, fraction: float) -> None:
    """Move from a state along a line that is straight in angles, angular rates and inverse distance.

    Short arcs are nearly linear in those (Bernstein & Khushalani 2000, AJ 120, 3323), and no such
    step can carry the body through the observer. In Cartesian terms it is the plain step, divided
    by one minus the relative change of distance that it asks for.
    """
    position_step, velocity_step = step[:3], step[3:]
    offset = minus(position, load(orbit.observer))
    receding = dot(offset, position_step) / dot(offset, offset)
    limit = 1.0 - 1.0 / _LARGEST_DISTANCE_RATIO if receding > 0.0 else _LARGEST_DISTANCE_RATIO - 1.0
    fraction *= min(1.0, limit / abs(receding))
    distance_ratio = 1.0 / (1.0 - fraction * receding)
    length = fraction * distance_ratio
    # The extra change of velocity would shift the image through the light time; take that out.
    light_days = norm(offset) * distance_ratio / LIGHT_AU_DAY
    position = moved(position, light_days * (length - fraction), velocity_step)
    store(orbit.position, moved(position, length, position_step))
    store(orbit.velocity, moved(velocity, length, velocity_step))


@kernel
def _descend(
    orbit: Record, inputs: FitInputs, rows: Array, spread: float, tolerance: float, max_iterations: int
) -> bool:
    position, velocity = load(orbit.position), load(orbit.velocity)
    lowest_cost, step, fraction = math.inf, _NO_ROW, 1.0
    if orbit.feels_planets:
        tolerance += _INTEGRATION_NOISE * len(rows)
    has_given_up = False
    for iteration in range(max_iterations + 1):
        is_usable, step_in_sigmas = linearise(orbit, inputs, rows, spread)
        if has_given_up and is_usable:
            return False
        if is_usable and orbit.cost <= lowest_cost + tolerance:
            if dot_six(step_in_sigmas, step_in_sigmas) < tolerance * max(1.0, orbit.chi2 / len(rows)):
                return True
            position, velocity, lowest_cost = load(orbit.position), load(orbit.velocity), orbit.cost
            step, fraction = unwhiten(orbit.factor, step_in_sigmas), min(1.0, 2.0 * fraction)
        elif has_given_up or lowest_cost == math.inf:
            break
        else:
            fraction *= 0.3
        has_given_up = fraction < _SMALLEST_STEP_FRACTION or iteration == max_iterations - 1
        _take_step(orbit, position, velocity, step, 0.0 if has_given_up else fraction)
    orbit.cost = math.inf
    return False


@kernel
def correct(
    orbit: Record, inputs: FitInputs, rows: Array, spread: float, tolerance: float, max_iterations: int
) -> bool:
    """Fit the orbit to those observations, until a step would lower the cost by under `tolerance`.

    Returns whether it got there. Either way the orbit is the best one met; its cost is infinite
    if there was none. A moon is tried both before and behind its planet.
    """
    has_converged = _descend(orbit, inputs, rows, spread, tolerance, max_iterations)
    if orbit.host == NO_HOST:
        return has_converged
    position, velocity, cost = load(orbit.position), load(orbit.velocity), orbit.cost
    mirror(orbit, inputs.planets)
    has_converged = _descend(orbit, inputs, rows, spread, tolerance, max_iterations)
    if orbit.cost < cost:
        return has_converged
    store(orbit.position, position)
    store(orbit.velocity, velocity)
    return _descend(orbit, inputs, rows, spread, tolerance, max_iterations)


@kernel
def reduced_chi2(chi2: float, n_observations: int) -> float:
    return chi2 / max(2 * n_observations - 6, 1)


@kernel
def _shows_the_planets(orbit: Record, inputs: FitInputs, rows: Array) -> bool:
    """Whether they bend the arc by enough to bias the orbit, even if its residuals would not show it."""
    days = inputs.observations[rows[-1]].mjd_tt - inputs.observations[rows[0]].mjd_tt
    if needs_planets(orbit, days, inputs.planets):
        return True
    per_rad2 = 0.0
    for row in rows:
        seen = inputs.observations[row]
        per_rad2 += 1.0 / (float(seen.sigma_east_rad) * seen.sigma_north_rad)
    return bend_rad(orbit, days, inputs.planets) ** 2 * per_rad2 > _HARMLESS_BEND_SIGMAS**2


@kernel
def refine(orbit: Record, inputs: FitInputs, rows: Array) -> bool:
    """Correct the orbit, with the planets if the arc needs them. Returns whether that converged."""
    orbit.feels_planets = _shows_the_planets(orbit, inputs, rows)
    return correct(orbit, inputs, rows, WEAK_PRIOR, _TOLERANCE, _MAX_ITERATIONS)


@kernel
def shows_promise(orbit: Record, inputs: FitInputs, rows: Array, most_cost: float) -> bool:
    """Whether a few steps bring a first orbit under that cost."""
    correct(orbit, inputs, rows, WEAK_PRIOR, _PROMISE_TOLERANCE, _PROMISE_ITERATIONS)
    return orbit.cost < most_cost
