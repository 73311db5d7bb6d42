"""Two-body motion for every eccentricity, in universal variables.

The notation is that of Danby (1988), Fundamentals of Celestial Mechanics, section 6.9:
`s` is the universal anomaly, `beta` is GM / a, and G_n = s^n c_n(beta s^2). Kepler's equation is then

    days = r0 G1 + (r0 . v0) G2 + GM G3,

and Lagrange's coefficients are f = 1 - GM G2 / r0 and g = days - GM G3. A *flight* is one such motion.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from fink_fat_module.compute.compiled import hot_kernel, kernel
from fink_fat_module.compute.lanes import WIDTH, Lanes, all_below, lane, multiply_add, spread, with_lane
from fink_fat_module.compute.vectors import Vector, combined, dot, norm
from fink_fat_module.orbits.constants import GM_SUN

_MAX_ITERATIONS = 100
_LAST_STEP = 1e-5  # Halley's method cubes the error, so a step this small leaves only rounding
_SMALL = 0.5  # below it, the series for Stumpff's functions and for the first guess hold
_STEPS_IN_LANES = 6
_LONGEST_IN_LANES_RAD = 60.0  # of anomaly: each quartering loses a little precision
_MOST_QUARTERINGS = 40  # beyond any flight; it ends the loop for a NaN

_Anomaly = tuple[float, Vector, float, float]  # s, (G1, G2, G3), G4 and G5


class Lagrange(NamedTuple):
    """Lagrange's coefficients, and how f and g depend on the starting state.

    That dependence is through three numbers: the distance r, r.v, and beta.
    """

    f: float
    g: float
    f_dot: float
    g_dot: float
    end_distance_au: float
    f_gradient: Vector
    g_gradient: Vector


@hot_kernel
def _stumpff_series(z: float) -> tuple[float, float, float, float]:
    c4, c5 = 1.0 - z * (1.0 / (18.0 * 17.0)), 1.0 - z * (1.0 / (18.0 * 19.0))
    for n in (16.0, 14.0, 12.0, 10.0, 8.0, 6.0):
        c4 = multiply_add(c4, z * (-1.0 / (n * (n - 1.0))), 1.0)
        c5 = multiply_add(c5, z * (-1.0 / (n * (n + 1.0))), 1.0)
    c4, c5 = c4 * (1.0 / 24.0), c5 * (1.0 / 120.0)
    return 0.5 - z * c4, 1.0 / 6.0 - z * c5, c4, c5


@hot_kernel
def stumpff(z: float) -> tuple[float, float, float, float]:
    """Stumpff's functions c2 to c5."""
    if abs(z) < _SMALL:
        return _stumpff_series(z)
    angle = math.sqrt(abs(z))
    if z > 0.0:
        c0, c1 = math.cos(angle), math.sin(angle) / angle
    else:
        c0, c1 = math.cosh(angle), math.sinh(angle) / angle
    c2, c3 = (1.0 - c0) / z, (1.0 - c1) / z
    return c2, c3, (0.5 - c2) / z, (1.0 / 6.0 - c3) / z


@hot_kernel
def _series_guess(r0: float, r_dot_v: float, beta: float, days: float) -> tuple[float, float]:
    """`s` for a short flight, and the size of the terms that must be small for that."""
    per_r0 = 1.0 / r0
    s = days * per_r0
    bend, pull = r_dot_v * per_r0 * s, (GM_SUN * per_r0 - beta) * s * s
    return s * (1.0 - 0.5 * bend + 0.5 * bend * bend - pull * (1.0 / 6.0)), abs(bend) + abs(pull)


@kernel
def _first_guess(r0: float, r_dot_v: float, beta: float, days: float) -> float:
    s, terms = _series_guess(r0, r_dot_v, beta, days)
    if terms < _SMALL:
        return s
    s = days / r0
    if beta > 0.0 and beta * math.sqrt(beta) * abs(days) > GM_SUN:  # over a radian of mean anomaly
        return days * beta / GM_SUN
    size = min(abs(s), (6.0 * abs(days) / GM_SUN) ** (1.0 / 3.0))
    if beta < 0.0:  # time grows exponentially with s
        size = min(size, math.log(3.0 + 2.0 * abs(s) * math.sqrt(-beta)) / math.sqrt(-beta))
    return math.copysign(size, days)


@hot_kernel
def _halley_step(
    r0: float, r_dot_v: float, beta: float, days: float, s: float, c: tuple[float, float, float, float]
) -> tuple[_Anomaly, float, float]:
    """From `s`, with its Stumpff functions. Returns the anomaly after the step, and how late `s` was.

    Also the step's relative size, squared. Only after a small step are the anomaly's G functions right.
    """
    s2, (c2, c3, c4, c5) = s * s, c
    g2, g3 = s2 * c2, s2 * s * c3
    g0, g1 = 1.0 - beta * g2, s - beta * g3
    late_days = r0 * g1 + r_dot_v * g2 + GM_SUN * g3 - days
    r = r0 * g0 + r_dot_v * g1 + GM_SUN * g2
    r_slope = r_dot_v * g0 + (GM_SUN - beta * r0) * g1
    step = -late_days * r / max(r * r - 0.5 * late_days * r_slope, 0.25 * r * r)
    half = 0.5 * step
    g = g1 + step * (g0 - half * beta * g1), g2 + step * (g1 + half * g0), g3 + step * (g2 + half * g1)
    anomaly = s + step, g, s2 * s2 * c4 + step * g3, s2 * s2 * (s * c5 + step * c4)
    return anomaly, late_days, step * step * (abs(beta) + GM_SUN / abs(r))


@hot_kernel
def _solve(r0: float, r_dot_v: float, beta: float, days: float) -> _Anomaly:
    """Kepler's equation. All is NaN if it has no solution."""
    s = _first_guess(r0, r_dot_v, beta, days)
    low, high = (0.0, math.inf) if days >= 0.0 else (-math.inf, 0.0)
    previous_step = 4.0 * s
    for _ in range(_MAX_ITERATIONS):
        anomaly, late_days, step_squared = _halley_step(r0, r_dot_v, beta, days, s, stumpff(beta * s * s))
        if step_squared < _LAST_STEP**2:
            return anomaly
        step = anomaly[0] - s
        if late_days < 0.0 or (math.isnan(late_days) and s < 0.0):
            low = s
        else:
            high = s
        # Far out on a hyperbola Halley's steps leap or crawl. Then double s, or bisect.
        if not (low < s + step < high and abs(step) < 0.5 * abs(previous_step)):
            step = 0.5 * (low + high) - s if math.isfinite(high - low) else s
        s, previous_step = s + step, step
    return math.nan, (math.nan, math.nan, math.nan), math.nan, math.nan


@hot_kernel
def stumpff_in_lanes(z: Lanes) -> Lanes:
    """The series of a quarter of the argument gives the functions of the whole (Danby, section 6.9)."""
    n_quarterings = 0
    while not all_below(abs(z), _SMALL) and n_quarterings < _MOST_QUARTERINGS:
        z, n_quarterings = 0.25 * z, n_quarterings + 1
    c2, c3, c4, c5 = _stumpff_series(z)
    for _ in range(n_quarterings):
        c4, c5 = 0.125 * c3 * (2.0 - z * c3), 0.0625 * (c5 + c4 + c3 * c2)
        z = 4.0 * z
        c2, c3 = 0.5 - z * c4, 1.0 / 6.0 - z * c5
    return c2, c3, c4, c5


@kernel
def _solve_each(r0: float, r_dot_v: float, beta: float, days: Lanes) -> Lanes:
    anomalies = spread((0.0, (0.0, 0.0, 0.0), 0.0, 0.0))
    for k in range(WIDTH):
        anomalies = with_lane(anomalies, k, _solve(r0, r_dot_v, beta, lane(days, k)))
    return anomalies


@hot_kernel
def _solve_in_lanes(r0: float, r_dot_v: float, beta: float, days: Lanes) -> Lanes:
    """Short flights and round orbits need none of the safeguards, and so no branches."""
    s, terms = _series_guess(r0, r_dot_v, beta, days)
    if not all_below(terms, _SMALL):
        s = (beta * days - r_dot_v) * (1.0 / GM_SUN)  # the mean anomaly stands for the eccentric one
        if not (beta > 0.0 and all_below(beta * s * s, _LONGEST_IN_LANES_RAD**2)):
            return _solve_each(r0, r_dot_v, beta, days)
    for _ in range(_STEPS_IN_LANES):
        functions = stumpff_in_lanes(beta * s * s)
        anomaly, _late_days, step_squared = _halley_step(r0, r_dot_v, beta, days, s, functions)
        if all_below(step_squared, _LAST_STEP**2):
            return anomaly
        s = anomaly[0]
    return _solve_each(r0, r_dot_v, beta, days)


@hot_kernel
def _invariants(position: Vector, velocity: Vector) -> Vector:
    """r, r.v and beta"""
    r0 = norm(position)
    return r0, dot(position, velocity), 2.0 * (GM_SUN / r0) - dot(velocity, velocity)


@hot_kernel
def _flight(r0: float, r_dot_v: float, beta: float, days: float, anomaly: _Anomaly) -> Lagrange:
    potential, (s, (g1, g2, g3), g4, g5) = GM_SUN / r0, anomaly
    r = r0 * (1.0 - beta * g2) + r_dot_v * g1 + GM_SUN * g2
    per_r = 1.0 / r

    g1_beta, g2_beta, g3_beta = 0.5 * (g3 - s * g2), g4 - 0.5 * s * g3, 0.5 * (3.0 * g5 - s * g4)
    s_r0, s_r_dot_v = -g1 * per_r, -g2 * per_r
    s_beta = -(r0 * g1_beta + r_dot_v * g2_beta + GM_SUN * g3_beta) * per_r
    f_gradient = (
        potential * (g2 * (1.0 / r0) - g1 * s_r0),
        -potential * g1 * s_r_dot_v,
        -potential * (g1 * s_beta + g2_beta),
    )
    g_gradient = (-GM_SUN * g2 * s_r0, -GM_SUN * g2 * s_r_dot_v, -GM_SUN * (g2 * s_beta + g3_beta))
    f, g = 1.0 - potential * g2, days - GM_SUN * g3
    return Lagrange(f, g, -potential * g1 * per_r, 1.0 - GM_SUN * g2 * per_r, r, f_gradient, g_gradient)


@hot_kernel
def fly(position: Vector, velocity: Vector, days: float) -> Lagrange:
    r0, r_dot_v, beta = _invariants(position, velocity)
    return _flight(r0, r_dot_v, beta, days, _solve(r0, r_dot_v, beta, days))


@hot_kernel
def fly_in_lanes(position: Vector, velocity: Vector, days: Lanes) -> Lagrange:
    """One state, flown for a different time in each lane."""
    r0, r_dot_v, beta = _invariants(position, velocity)
    return _flight(r0, r_dot_v, beta, days, _solve_in_lanes(r0, r_dot_v, beta, days))


@kernel
def arrival(position: Vector, velocity: Vector, flight: Lagrange) -> tuple[Vector, Vector]:
    """Position and velocity at the end of a flight."""
    return (
        combined(flight.f, position, flight.g, velocity),
        combined(flight.f_dot, position, flight.g_dot, velocity),
    )


@kernel
def propagate(position: Vector, velocity: Vector, days: float) -> tuple[Vector, Vector]:
    return arrival(position, velocity, fly(position, velocity, days))


@hot_kernel
def propagate_briefly(position: Lanes, velocity: Lanes, days: float) -> tuple[Lanes, Lanes, Lanes]:
    """One state in each lane. Also a margin, which is positive where the flight was short enough.

    It always takes two steps, so that no lane's result depends on the others.
    """
    r0, r_dot_v, beta = _invariants(position, velocity)
    s = _series_guess(r0, r_dot_v, beta, days)[0]
    s = _halley_step(r0, r_dot_v, beta, days, s, _stumpff_series(beta * s * s))[0][0]
    anomaly, _, step_squared = _halley_step(r0, r_dot_v, beta, days, s, _stumpff_series(beta * s * s))
    end_position, end_velocity = arrival(position, velocity, _flight(r0, r_dot_v, beta, days, anomaly))
    return end_position, end_velocity, min(_LAST_STEP**2 - step_squared, _SMALL - abs(beta * s * s))
