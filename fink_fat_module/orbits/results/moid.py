"""The minimum orbit intersection distance (MOID): how near an orbit's curve comes to the Earth's.

The body's curve is scanned, each point's distance to the Earth's ellipse is found by Newton's method, and
every dip is refined, as by Hedo, Ruiz & Pelaez (2018, MNRAS 479, 3288). The curve's parameter is the
universal anomaly, so that one method serves every eccentricity.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from fink_fat_module.compute.compiled import hot_kernel, kernel
from fink_fat_module.compute.vectors import Vector, combined, cross, dot, minus, norm, scaled, unit
from fink_fat_module.orbits.constants import GM_SUN
from fink_fat_module.orbits.motion.kepler import stumpff
from fink_fat_module.orbits.motion.planets import EARTH, GM, MOON, MOONS_MASS_SHARE, Planets, planet_state

_DISTANT_Q_AU = 1.5  # such an orbit has no narrow dip
_POINTS_IF_DISTANT, _POINTS_IF_NEAR = 16, 400
_GOLDEN, _SECTIONS_IF_DISTANT, _SECTIONS_IF_NEAR = (math.sqrt(5.0) - 1.0) / 2.0, 18, 36


class _Conic(NamedTuple):
    q_au: float
    e: float
    to_perihelion: Vector
    ahead: Vector  # a quarter turn on
    pole: Vector


@kernel
def _conic_of(position: Vector, velocity: Vector, gm: float) -> _Conic:
    momentum = cross(position, velocity)
    e_vector = minus(scaled(1.0 / gm, cross(velocity, momentum)), unit(position))
    e, pole = norm(e_vector), unit(momentum)
    to_perihelion = unit(e_vector if e > 1e-9 else position)
    return _Conic(
        dot(momentum, momentum) / (gm * (1.0 + e)), e, to_perihelion, cross(pole, to_perihelion), pole
    )


@kernel
def barycentre_state(planets: Planets, mjd_tt: float) -> tuple[Vector, Vector]:
    """Of the Earth and the Moon, whose orbit changes far less than the Earth's own."""
    earth, moon = planet_state(planets, EARTH, mjd_tt), planet_state(planets, MOON, mjd_tt)
    share = MOONS_MASS_SHARE
    return combined(1.0 - share, earth[0], share, moon[0]), combined(1.0 - share, earth[1], share, moon[1])


@hot_kernel
def _gap_squared(body: _Conic, earth: _Conic, s: float) -> float:
    """From the point at `s`, which for an ellipse is its eccentric anomaly times the root of `a`."""
    z = (1.0 - body.e) / body.q_au * s * s
    c2, c3, _, _ = stumpff(z)
    point = combined(
        body.q_au - s * s * c2,
        body.to_perihelion,
        math.sqrt(body.q_au * (1.0 + body.e)) * s * (1.0 - z * c3),
        body.ahead,
    )
    a = earth.q_au / (1.0 - earth.e)
    b, x, y = (
        a * math.sqrt(1.0 - earth.e**2),
        dot(point, earth.to_perihelion) + a * earth.e,
        dot(point, earth.ahead),
    )
    # The nearest point of an ellipse this round lies almost straight out, and one step finds it.
    cos, sin, _ = unit((a * x, b * y, 0.0))
    turn = (a * a - b * b) * sin * cos / math.sqrt((a * x) ** 2 + (b * y) ** 2)
    cos, sin, _ = unit((cos - turn * sin, sin + turn * cos, 0.0))
    return (x - a * cos) ** 2 + (y - b * sin) ** 2 + dot(point, earth.pole) ** 2


@kernel
def _least_between(body: _Conic, earth: _Conic, low: float, high: float, n_sections: int) -> float:
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left, at_right = _gap_squared(body, earth, left), _gap_squared(body, earth, right)
    for _ in range(n_sections):
        if at_left < at_right:
            high, right, at_right = right, left, at_left
            left = high - _GOLDEN * (high - low)
            at_left = _gap_squared(body, earth, left)
        else:
            low, left, at_left = left, right, at_right
            right = low + _GOLDEN * (high - low)
            at_right = _gap_squared(body, earth, right)
    return min(at_left, at_right)


@kernel
def _reach(body: _Conic, r_au: float) -> float:
    """The `s` at which the body is that far from the Sun, or else at aphelion."""
    inverse_a = (1.0 - body.e) / body.q_au
    if abs(inverse_a) < 1e-6:
        return math.sqrt(2.0 * (r_au - body.q_au))
    cosine = (1.0 - r_au * inverse_a) / max(body.e, 1e-9)
    return (math.acos(max(cosine, -1.0)) if inverse_a > 0.0 else math.acosh(cosine)) / math.sqrt(
        abs(inverse_a)
    )


@kernel
def moid_au(position: Vector, velocity: Vector, earth_position: Vector, earth_velocity: Vector) -> float:
    body, earth = (
        _conic_of(position, velocity, GM_SUN),
        _conic_of(earth_position, earth_velocity, GM_SUN + GM[EARTH] + GM[MOON]),
    )
    if not body.q_au > 0.0:
        return math.nan
    is_distant = body.q_au > _DISTANT_Q_AU
    n_points, n_sections = (
        (_POINTS_IF_DISTANT, _SECTIONS_IF_DISTANT) if is_distant else (_POINTS_IF_NEAR, _SECTIONS_IF_NEAR)
    )
    reach = _reach(
        body, body.q_au + 2.1
    )  # any point farther out is farther from the Earth's orbit than the perihelion
    step = 2.0 * reach / n_points
    before, here, least = (
        _gap_squared(body, earth, -reach - step),
        _gap_squared(body, earth, -reach),
        math.inf,
    )
    for k in range(n_points + 1):
        s = -reach + k * step
        after = _gap_squared(body, earth, s + step)
        if here <= before and here <= after:
            least = min(least, _least_between(body, earth, s - step, s + step, n_sections))
        before, here = here, after
    return math.sqrt(least)
