"""Osculating heliocentric elements on the J2000 ecliptic, and their errors.

For an unbound orbit `a` is negative and the mean anomaly is the hyperbolic one. Perihelion
distance and time describe every orbit, the parabola included. Where the node or the perihelion
is undefined (i = 0, e = 0), the angles that follow it take up the difference. The definitions are
those of Murray & Dermott (1999), Solar System Dynamics, section 2.8.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from fink_fat_module.compute.compiled import Array, Record, kernel
from fink_fat_module.compute.matrices import Six, clear, unwhiten
from fink_fat_module.compute.vectors import Vector, combined, cross, dot, load, moved, norm, scaled
from fink_fat_module.orbits.constants import ECLIPTIC_POLE, ECLIPTIC_X, ECLIPTIC_Y, GM_SUN
from fink_fat_module.orbits.motion.kepler import propagate, stumpff

_TURN = 2.0 * math.pi
_DIFFERENCE_SIGMAS = 1e-4  # small enough to be linear even where the errors are huge


class Elements(NamedTuple):
    a_au: float
    e: float
    inclination_rad: float
    node_rad: float
    perihelion_argument_rad: float
    mean_anomaly_rad: float
    q_au: float
    days_since_perihelion: float


@kernel
def _orbit_axes(inclination_rad: float, node_rad: float) -> tuple[Vector, Vector]:
    """In the orbit's plane: towards the ascending node, and a quarter turn ahead of it."""
    to_node = combined(math.cos(node_rad), ECLIPTIC_X, math.sin(node_rad), ECLIPTIC_Y)
    level = cross(ECLIPTIC_POLE, to_node)
    return to_node, combined(math.cos(inclination_rad), level, math.sin(inclination_rad), ECLIPTIC_POLE)


@kernel
def _days_since_perihelion(q_au: float, e: float, true_anomaly_rad: float) -> float:
    tangent = math.tan(0.5 * true_anomaly_rad)
    x = abs(tangent) * math.sqrt(abs(1.0 - e) / (1.0 + e))
    shortening = 1.0 if x < 1e-8 else math.atan(x) / x if e < 1.0 else math.atanh(x) / x
    s = 2.0 * math.sqrt(q_au / (GM_SUN * (1.0 + e))) * tangent * shortening
    c3 = stumpff(GM_SUN * (1.0 - e) / q_au * s * s)[1]
    return q_au * s + GM_SUN * e * s * s * s * c3


@kernel
def elements_of(position: Vector, velocity: Vector) -> Elements:
    momentum, r = cross(position, velocity), norm(position)
    h, h_x, h_y = norm(momentum), dot(momentum, ECLIPTIC_X), dot(momentum, ECLIPTIC_Y)
    tilt = math.sqrt(h_x * h_x + h_y * h_y)
    cos_node, sin_node = (-h_y / tilt, h_x / tilt) if tilt > 1e-14 * h else (1.0, 0.0)
    inclination, node = math.atan2(tilt, dot(momentum, ECLIPTIC_POLE)), math.atan2(sin_node, cos_node)
    to_node = combined(cos_node, ECLIPTIC_X, sin_node, ECLIPTIC_Y)
    ahead = scaled(1.0 / h, cross(momentum, to_node))

    semilatus_au = h * h / GM_SUN
    e_cos, e_sin = semilatus_au / r - 1.0, h * dot(position, velocity) / (GM_SUN * r)
    e, true_anomaly = math.sqrt(e_cos * e_cos + e_sin * e_sin), math.atan2(e_sin, e_cos)
    argument = math.atan2(dot(position, ahead), dot(position, to_node)) - true_anomaly
    q_au = semilatus_au / (1.0 + e)
    days = _days_since_perihelion(q_au, e, true_anomaly)
    mean_anomaly = days * math.sqrt(GM_SUN * (abs(1.0 - e) / q_au) ** 3)
    if e < 1.0:
        mean_anomaly %= _TURN
    return Elements(
        q_au / (1.0 - e), e, inclination, node % _TURN, argument % _TURN, mean_anomaly, q_au, days
    )


@kernel
def state_of(elements: Elements) -> tuple[Vector, Vector]:
    """Position and velocity. Uses q and the time since perihelion, not `a` and the mean anomaly."""
    to_node, ahead = _orbit_axes(elements.inclination_rad, elements.node_rad)
    cos_argument = math.cos(elements.perihelion_argument_rad)
    sin_argument = math.sin(elements.perihelion_argument_rad)
    speed = math.sqrt(GM_SUN * (1.0 + elements.e) / elements.q_au)
    position = scaled(elements.q_au, combined(cos_argument, to_node, sin_argument, ahead))
    velocity = scaled(speed, combined(-sin_argument, to_node, cos_argument, ahead))
    return propagate(position, velocity, elements.days_since_perihelion)


@kernel
def _axis(k: int) -> Six:
    return 1.0 * (k == 0), 1.0 * (k == 1), 1.0 * (k == 2), 1.0 * (k == 3), 1.0 * (k == 4), 1.0 * (k == 5)


@kernel
def _size_and_shape(position: Vector, velocity: Vector) -> tuple[float, float]:
    """1 / a and e"""
    inverse_a = 2.0 / norm(position) - dot(velocity, velocity) / GM_SUN
    momentum = cross(position, velocity)
    return inverse_a, math.sqrt(max(1.0 - inverse_a * dot(momentum, momentum) / GM_SUN, 0.0))


@kernel
def _curvatures(position: Vector, velocity: Vector, deviation: Six) -> tuple[float, float]:
    """The second differences of 1 / a and e over one deviation."""
    here = _size_and_shape(position, velocity)
    ahead = _size_and_shape(moved(position, 1.0, deviation[:3]), moved(velocity, 1.0, deviation[3:]))
    behind = _size_and_shape(moved(position, -1.0, deviation[:3]), moved(velocity, -1.0, deviation[3:]))
    return ahead[0] + behind[0] - 2.0 * here[0], ahead[1] + behind[1] - 2.0 * here[1]


@kernel
def fill_covariance(orbit: Record, covariance: Array) -> None:
    clear(covariance)
    for k in range(6):
        deviation = unwhiten(orbit.factor, _axis(k))
        for i in range(6):
            for j in range(6):
                covariance[i, j] += deviation[i] * deviation[j]


@kernel
def spread_errors(orbit: Record, element_sigmas: Array, covariance: Array) -> None:
    """Fill in the standard deviations of the first six elements, and the covariance of the state.

    On a short arc `a` or e can sit at a turning point, where its first-order error is deceptively
    small. The second-order error is given if it is larger.
    """
    position, velocity = load(orbit.position), load(orbit.velocity)
    nominal = elements_of(position, velocity)
    inverse_a_curvature = e_curvature = 0.0
    fill_covariance(orbit, covariance)
    for k in range(6):
        deviation = unwhiten(orbit.factor, _axis(k))  # the six are independent, of one sigma each
        curvatures = _curvatures(position, velocity, deviation)
        inverse_a_curvature, e_curvature = inverse_a_curvature + curvatures[0], e_curvature + curvatures[1]
        nearby = elements_of(
            moved(position, _DIFFERENCE_SIGMAS, deviation[:3]),
            moved(velocity, _DIFFERENCE_SIGMAS, deviation[3:]),
        )
        for i in range(6):
            change = nearby[i] - nominal[i]
            if i >= 2 and abs(change) > math.pi:  # an angle that wrapped
                change -= math.copysign(_TURN, change)
            element_sigmas[i] += (change / _DIFFERENCE_SIGMAS) ** 2
    for i in range(6):
        element_sigmas[i] = math.sqrt(element_sigmas[i])
    element_sigmas[0] = max(element_sigmas[0], abs(inverse_a_curvature) * nominal.a_au**2 / math.sqrt(2.0))
    element_sigmas[1] = max(element_sigmas[1], abs(e_curvature) / math.sqrt(2.0))
