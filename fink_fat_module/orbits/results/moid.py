"""The minimum orbit intersection distance (MOID): how near an orbit's curve comes to the Earth's.

The body's curve is scanned, each point's distance to the Earth's ellipse is found by Newton's method, and
every dip is refined, as by Hedo, Ruiz & Pelaez (2018, MNRAS 479, 3288). The curve's parameter is the
universal anomaly, so that one method serves every eccentricity.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fink_fat_module.compute.compiled import kernel
from fink_fat_module.compute.lanes import WIDTH, Lanes, lane, lanes_at, on_stack
from fink_fat_module.compute.vectors import Vector, combined, cross, dot, minus, norm, scaled, unit
from fink_fat_module.orbits.constants import GM_SUN
from fink_fat_module.orbits.motion.kepler import stumpff_in_lanes
from fink_fat_module.orbits.motion.planets import EARTH, GM, MOON, MOONS_MASS_SHARE, Planets, planet_state

_DISTANT_Q_AU = 1.5  # such an orbit has no narrow dip
_POINTS_IF_DISTANT, _POINTS_IF_NEAR = 2 * WIDTH, 50 * WIDTH
_ROUNDS_IF_DISTANT, _ROUNDS_IF_NEAR = 6, 12  # each narrows a dip 4.5 times
_FARTHEST_BEYOND_Q_AU = 2.1  # any point farther out is farther from the Earth's orbit than the perihelion
_LANE_NUMBERS = np.arange(WIDTH, dtype=float)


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


@kernel
def _gaps_squared(body: _Conic, earth: _Conic, first: float, step: float) -> Lanes:
    """At equal steps of `s`, which for an ellipse is the eccentric anomaly times the root of `a`."""
    s = first + step * lanes_at(_LANE_NUMBERS, 0)
    z = (1.0 - body.e) / body.q_au * s * s
    c2, c3, _, _ = stumpff_in_lanes(z)
    point = combined(
        body.q_au - s * s * c2,
        body.to_perihelion,
        math.sqrt(body.q_au * (1.0 + body.e)) * s * (1.0 - z * c3),
        body.ahead,
    )
    a = earth.q_au / (1.0 - earth.e)
    b = a * math.sqrt(1.0 - earth.e**2)
    x, y = dot(point, earth.to_perihelion) + a * earth.e, dot(point, earth.ahead)  # from the centre
    # The nearest point of an ellipse this round lies almost straight out, and one step finds it.
    outward = a * x, b * y, 0.0 * x
    cos, sin, zero = unit(outward)
    turn = (a * a - b * b) * sin * cos / norm(outward)
    cos, sin, _ = unit((cos - turn * sin, sin + turn * cos, zero))
    gap = x - a * cos, y - b * sin, dot(point, earth.pole)
    return dot(gap, gap)


@kernel
def _least_around(body: _Conic, earth: _Conic, s: float, step: float, n_rounds: int) -> float:
    """The bottom of a dip that lies within a step of `s`."""
    least = math.inf
    for _ in range(n_rounds):
        edge, step, least = s - step, step * (2.0 / (WIDTH + 1)), math.inf
        gaps = on_stack(_gaps_squared(body, earth, edge + step, step))
        for k in range(WIDTH):
            if lane(gaps, k) < least:
                s, least = edge + (k + 1) * step, lane(gaps, k)
    return least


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
    n_points = _POINTS_IF_DISTANT if is_distant else _POINTS_IF_NEAR
    n_rounds = _ROUNDS_IF_DISTANT if is_distant else _ROUNDS_IF_NEAR
    reach = _reach(body, body.q_au + _FARTHEST_BEYOND_Q_AU)
    step, before, here, least = 2.0 * reach / n_points, math.nan, math.nan, math.inf
    for first in range(-1, n_points + 2, WIDTH):  # an end may be a dip too, so the scan goes beyond both
        gaps = on_stack(_gaps_squared(body, earth, first * step - reach, step))
        for k in range(WIDTH):
            after, point = lane(gaps, k), first + k - 1
            if here <= before and here <= after and point <= n_points:
                least = min(least, _least_around(body, earth, point * step - reach, step, n_rounds))
            before, here = here, after
    return math.sqrt(least)
