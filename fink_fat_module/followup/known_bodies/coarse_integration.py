"""A quick, rough integration with the planets, for sifting a million orbits.

It is the kick-drift-kick map of Wisdom & Holman (1991, AJ 102, 1528) in heliocentric coordinates.
Steps end on whole days, where the planets are tabulated. One that passes near the Sun or a planet
is left to the exact integrator.
"""

from __future__ import annotations

import math

from fink_fat_module.compute.compiled import Record, kernel
from fink_fat_module.compute.vectors import Vector, column, dot, load, minus, moved, scaled, store
from fink_fat_module.orbits.motion.kepler import propagate
from fink_fat_module.orbits.motion.perturbed import advance
from fink_fat_module.orbits.motion.planets import GM, N_BODIES, NAMES, SUN_RECOIL, Planets

# Not 30, a third of the year of Mercury, whose tug on the Sun would add up to ten times the error.
_STEP_DAYS = 25.0
_NEAR_SUN_AU = 1.4  # which takes in Mercury, Venus and the Earth
_NEAR_AU = tuple(
    {"Mars": 0.35, "Jupiter": 1.5, "Saturn": 1.0, "Uranus": 1.0, "Neptune": 1.0}.get(name, 0.0)
    for name in NAMES
)


@kernel
def _pull(position: Vector, whole_mjd_tt: float, planets: Planets) -> tuple[Vector, bool]:
    """The planets' pull, and whether the body is too near something for a long step."""
    places = planets.days[int(whole_mjd_tt - planets.first_mjd_tt)].value
    acceleration = scaled(-1.0, column(places, SUN_RECOIL))
    is_near = not dot(position, position) > _NEAR_SUN_AU**2
    for body in range(N_BODIES):
        offset = minus(position, column(places, body))
        distance_squared = dot(offset, offset)
        acceleration = moved(
            acceleration, -GM[body] / (distance_squared * math.sqrt(distance_squared)), offset
        )
        is_near |= distance_squared < _NEAR_AU[body] * _NEAR_AU[body]
    return acceleration, is_near


@kernel
def advance_coarsely(path: Record, whole_mjd_tt: float, planets: Planets) -> None:
    """As `advance`, to a whole day within the table of planets. The path's partials become meaningless."""
    advance(path, float(math.floor(path.mjd_tt)), planets)
    pull, is_near = _pull(load(path.position), path.mjd_tt, planets)
    while path.mjd_tt != whole_mjd_tt and math.isfinite(path.position[0]):
        days = min(max(whole_mjd_tt - path.mjd_tt, -_STEP_DAYS), _STEP_DAYS)
        end_mjd_tt = path.mjd_tt + days
        position, velocity = propagate(
            load(path.position), moved(load(path.velocity), 0.5 * days, pull), days
        )
        pull, ends_near = _pull(position, end_mjd_tt, planets)
        if is_near or ends_near:
            advance(path, end_mjd_tt, planets)
            pull, is_near = _pull(load(path.position), end_mjd_tt, planets)
        else:
            store(path.position, position)
            store(path.velocity, moved(velocity, 0.5 * days, pull))
            path.mjd_tt = end_mjd_tt
