"""The outer moons of the giant planets.

A moon is an ordinary heliocentric orbit that feels the planets. What sets it apart is its `host`,
which changes what is plausible: it is about as far as its planet, and moves about as that does.
"""

from __future__ import annotations

import math

from fink_fat_module.compute.compiled import Record, kernel
from fink_fat_module.compute.vectors import Vector, dot, load, minus, moved, norm, scaled, store, unit
from fink_fat_module.orbits.constants import GM_SUN, LIGHT_AU_DAY
from fink_fat_module.orbits.motion.orbit import NO_HOST, place, reset_forces, rewind
from fink_fat_module.orbits.motion.planets import FIRST_GIANT, GM, N_BODIES, Planets, planet_state

from .observations import direction_of

MOON_SHARE = 0.02  # of the bodies seen within a giant planet's reach
_REACH = 0.7  # of the Hill radius: no moon strays farther
_NEAREST = 0.01  # of the reach: closer in, a moon turns too fast to be linked from night to night
_TYPICAL_DEPTH = 0.6  # a moon is before or behind its planet by about this share of how far it is beside it
_NO_GIANT_WITHIN_AU = 4.5
_HILL_SHARES = tuple((gm / (3.0 * GM_SUN)) ** (1.0 / 3.0) for gm in GM)  # of each one's distance from the Sun


@kernel
def _reach_au(planet: int, planet_position: Vector) -> float:
    return _REACH * norm(planet_position) * _HILL_SHARES[planet]


@kernel
def escape_speed(planet: int, distance_au: float) -> float:
    return math.sqrt(2.0 * GM[planet] / distance_au)


@kernel
def sky_offset(seen: Record, planet: int, planets: Planets) -> tuple[Vector, Vector]:
    """From the planet to the nearest point of an observation's line of sight, and from the observer to it."""
    position, velocity = planet_state(planets, planet, seen.mjd_tt)
    to_planet = minus(position, load(seen.observer))
    to_planet = moved(to_planet, -norm(to_planet) / LIGHT_AU_DAY, velocity)
    to_point = scaled(abs(dot(to_planet, direction_of(seen))), direction_of(seen))
    return minus(to_point, to_planet), to_point


@kernel
def giant_near(seen: Record, planets: Planets) -> int:
    """The giant planet whose moons can be seen in that direction, or NO_HOST."""
    for planet in range(FIRST_GIANT, N_BODIES):
        reach_au = _reach_au(planet, planet_state(planets, planet, seen.mjd_tt)[0])
        if _NEAREST * reach_au < norm(sky_offset(seen, planet, planets)[0]) < reach_au:
            return planet
    return NO_HOST


@kernel
def relative_state(orbit: Record, planet: int, planets: Planets) -> tuple[Vector, Vector]:
    position, velocity = planet_state(planets, planet, orbit.epoch_mjd_tt)
    return minus(load(orbit.position), position), minus(load(orbit.velocity), velocity)


@kernel
def host_of(orbit: Record, planets: Planets) -> int:
    """The giant planet that the body is bound to, on an orbit no larger than its reach, or NO_HOST."""
    if norm(load(orbit.position)) > _NO_GIANT_WITHIN_AU:
        for planet in range(FIRST_GIANT, N_BODIES):
            offset, motion = relative_state(orbit, planet, planets)
            reach_au = _reach_au(planet, load(orbit.position))
            inverse_a = 2.0 / norm(offset) - dot(motion, motion) / GM[planet]
            if norm(offset) < reach_au and inverse_a * reach_au > 1.0:
                return planet
    return NO_HOST


@kernel
def start_as_moon(orbit: Record, other: Record, anchor: Record, planet: int, planets: Planets) -> bool:
    """A first orbit through two observations. False if they move too fast for the planet to hold them."""
    offset, to_point = sky_offset(anchor, planet, planets)
    days = anchor.mjd_tt - other.mjd_tt
    motion = scaled(1.0 / days, minus(offset, sky_offset(other, planet, planets)[0]))
    offset_in_depth = moved(offset, _TYPICAL_DEPTH * norm(offset), direction_of(anchor))
    position, velocity = planet_state(planets, planet, anchor.mjd_tt)
    position = moved(moved(position, 1.0, offset_in_depth), norm(to_point) / LIGHT_AU_DAY, motion)
    reset_forces(orbit, True, planet)
    place(orbit, anchor, position, moved(velocity, 1.0, motion))
    return norm(motion) < escape_speed(planet, norm(offset))


@kernel
def depth_terms(orbit: Record, planets: Planets) -> tuple[Vector, tuple[float, float], tuple[float, float]]:
    """What a short arc leaves open: the depth and the speed along the line of sight, from the planet.

    Returns that line; how far each of the two is from its typical value; and their typical scatter.
    """
    offset, motion = relative_state(orbit, orbit.host, planets)
    sight = unit(minus(load(orbit.position), load(orbit.observer)))
    depth_au = dot(offset, sight)
    typical_au = _TYPICAL_DEPTH * norm(moved(offset, -depth_au, sight))
    scatters = typical_au, 0.5 * math.sqrt(GM[orbit.host] / (2.0 * typical_au))
    return sight, (depth_au - math.copysign(typical_au, depth_au), dot(motion, sight)), scatters


@kernel
def mirror(orbit: Record, planets: Planets) -> None:
    """Swap before and behind the planet. On the sky, the two orbits part only as the Earth moves on."""
    offset, motion = relative_state(orbit, orbit.host, planets)
    sight = unit(minus(load(orbit.position), load(orbit.observer)))
    store(orbit.position, moved(load(orbit.position), -2.0 * dot(offset, sight), sight))
    store(orbit.velocity, moved(load(orbit.velocity), -2.0 * dot(motion, sight), sight))
    rewind(orbit)


@kernel
def moon_density(orbit: Record, distance_au: float, planets: Planets) -> float:
    """As `population.state_density`, for a moon: any bound velocity is as likely as another."""
    radius_au = norm(relative_state(orbit, orbit.host, planets)[0])
    velocity_volume = 4.0 / 3.0 * math.pi * escape_speed(orbit.host, radius_au) ** 3
    return MOON_SHARE * distance_au / (3.0 * radius_au) / velocity_volume
