"""Initial orbits from two observations, by trying distances along the line of sight.

Two observations fix four of an orbit's six numbers. Each trial distance fixes the fifth, and
the assumption of Vaisala (1939), that the body is near an apsis and so r . v = 0, the sixth. The
population model then says how plausible that orbit is, as in systematic ranging (Farnocchia, Chesley &
Micheli 2015, Icarus 258, 18). The peaks of that curve are the orbits worth correcting.
"""

from __future__ import annotations

import math

from fink_fat_module.compute.compiled import Array, Record, hot_kernel, kernel
from fink_fat_module.compute.lanes import WIDTH, Lanes, lane, on_stack, spread, with_lane
from fink_fat_module.compute.vectors import Vector, dot, load, minus, moved, norm, scaled
from fink_fat_module.orbits.constants import GM_SUN, LIGHT_AU_DAY
from fink_fat_module.orbits.motion.orbit import HILL_RADIUS_AU, NO_HOST, place, reset_forces
from fink_fat_module.orbits.motion.perturbed import gravity

from .observations import direction_of
from .population import kuiper_share, state_density

MAX_PEAKS = 3
NEAREST_AU, FARTHEST_AU = 0.02, 120.0
# A fast body is sought nearer, from where its speed across the sky would be this slow.
_SLOW_PASS_AU_DAY, LOWEST_AU = 0.002, 5e-5
_SMALLEST_LOG_STEP, _LARGEST_LOG_STEP = 0.02, 0.4
_SMOOTH_AU = 0.5  # nearer, the curve is so smooth that the steps are doubled
_SPEED_STEP = 0.2  # of the circular speed
_FASTEST_SPEED = 2.5  # circular speeds; escape is 1.41
_RADIAL_SPEED_WIDTH = 0.25  # circular speeds: the range around the apsis that each trial stands for
_GRAZING = 0.1  # where the line of sight grazes the orbit, the apsis says nothing of the range rate


@hot_kernel
def _trial_state(other: Record, anchor: Record, distance_au: float) -> tuple[Vector, Vector, float]:
    """The state as the anchor's light left, and by how much its range rate is less certain than usual."""
    days = anchor.mjd_tt - other.mjd_tt
    other_direction = direction_of(other)
    position = moved(load(anchor.observer), distance_au, direction_of(anchor))
    chord = minus(position, moved(load(other.observer), distance_au, other_direction))
    r = norm(position)
    velocity = moved(scaled(1.0 / days, chord), 0.5 * days, gravity(position, r))
    outward = dot(other_direction, position) / r
    leverage = 1.0 / (outward * outward + _GRAZING * (1.0 - outward * outward))
    range_rate = -dot(velocity, position) / r * outward * leverage
    return position, moved(velocity, range_rate, other_direction), math.sqrt(leverage)


@kernel
def start_at_distance(orbit: Record, other: Record, anchor: Record, distance_au: float) -> None:
    position, velocity, _ = _trial_state(other, anchor, distance_au)
    reset_forces(orbit, False, NO_HOST)
    place(orbit, anchor, moved(position, distance_au / LIGHT_AU_DAY, velocity), velocity)


@kernel
def start_in_free_flight(
    orbit: Record, other: Record, anchor: Record, distance_au: float, range_rate: float
) -> None:
    """Between two lines of sight, at a given range rate: near the Earth or the Sun, an apsis is no guide."""
    days = anchor.mjd_tt - other.mjd_tt
    position = moved(load(anchor.observer), distance_au, direction_of(anchor))
    other_au = max(distance_au - range_rate * days, 0.25 * distance_au)
    velocity = scaled(1.0 / days, minus(position, moved(load(other.observer), other_au, direction_of(other))))
    velocity = moved(velocity, 0.5 * days, gravity(position, norm(position)))
    reset_forces(orbit, distance_au < HILL_RADIUS_AU, NO_HOST)
    place(orbit, anchor, moved(position, distance_au / LIGHT_AU_DAY, velocity), velocity)


@kernel
def _rank_peak(distances_au: Array, densities: Array, distance_au: float, density: float) -> None:
    for k in range(MAX_PEAKS):
        if density > densities[k]:
            distances_au[k], distance_au = distance_au, distances_au[k]
            densities[k], density = density, densities[k]


@kernel
def _trial_distances(nearest_au: float, rate_rad_day: float) -> tuple[Lanes, Lanes]:
    """One in each lane, and the step after each. A step changes neither the distance nor the speed much."""
    circular = math.sqrt(GM_SUN / (1.0 + 2.0 * nearest_au))  # about midway through the lanes
    speed_step_au = _SPEED_STEP * circular / rate_rad_day
    distances_au, steps_au, distance_au = spread(0.0), spread(0.0), nearest_au
    for k in range(WIDTH):
        step_au = min(_LARGEST_LOG_STEP * distance_au, max(speed_step_au, _SMALLEST_LOG_STEP * distance_au))
        step_au *= 2.0 if distance_au < _SMOOTH_AU else 1.0
        distances_au, steps_au = with_lane(distances_au, k, distance_au), with_lane(steps_au, k, step_au)
        distance_au += step_au
    return distances_au, steps_au


@kernel
def scan_distances(other: Record, anchor: Record, distances_au: Array, densities: Array) -> None:
    """Find the likeliest distances, best first.

    With each goes the probability density, per (rad/day)^2, that a body is about that far and has
    the pair's motion. A density of zero means that there is no such peak.
    """
    direction = direction_of(anchor)
    motion = scaled(1.0 / (anchor.mjd_tt - other.mjd_tt), minus(direction, direction_of(other)))
    rate, kuiper = norm(motion), kuiper_share(float(anchor.v_mag))
    for k in range(MAX_PEAKS):
        densities[k] = 0.0
    next_au = peak_au = min(max(_SLOW_PASS_AU_DAY / rate, LOWEST_AU), NEAREST_AU)
    previous = peak = area = 0.0
    while next_au < FARTHEST_AU:
        trials_au, steps_au = _trial_distances(next_au, rate)
        next_au = lane(trials_au + steps_au, WIDTH - 1)
        position, velocity, looseness = _trial_state(other, anchor, trials_au)
        circular = math.sqrt(GM_SUN / norm(position))
        per_e_fold = state_density(position, velocity, direction, trials_au, kuiper)
        per_e_fold *= trials_au * trials_au * _RADIAL_SPEED_WIDTH * circular * looseness
        # Positive where a body is too fast, and farther out would be faster still.
        excess = min(norm(velocity) - _FASTEST_SPEED * circular, dot(velocity, motion))
        overshoots = max(excess, trials_au - FARTHEST_AU)
        trials = on_stack((trials_au, per_e_fold, steps_au / trials_au, overshoots))
        for k in range(WIDTH):
            distance_au, density, e_folds, overshoot = lane(trials, k)
            if overshoot > 0.0:
                next_au = math.inf
                break
            if previous < density and previous < peak:  # past a trough
                _rank_peak(distances_au, densities, peak_au, area)
                peak = area = 0.0
            if density > peak:
                peak, peak_au = density, distance_au
            area, previous = area + density * e_folds, density
    _rank_peak(distances_au, densities, peak_au, area)
