"""Motion under the Sun, the planets and the Moon, with relativity and the state's partials.

Encke's method (Battin 1999, An Introduction to the Mathematics and Methods of Astrodynamics, section 9.4),
restarted at every step: a two-body flight, plus a fourth-order Nystrom step for the small departure from it
(Abramowitz & Stegun 1964, equation 25.5.22). Steps shorten near the Sun and near a planet. Relativity is the
Schwarzschild term of the IERS Conventions (2010), equation 10.12:

    GM / (c^2 r^3) ((4 GM / r - v^2) r + 4 (r . v) v)
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fink_fat_module.compute.compiled import Record, hot_kernel, kernel
from fink_fat_module.compute.lanes import (
    WIDTH,
    Lanes,
    greatest,
    lanes_at,
    spread,
    store_lanes,
    total,
    with_lane,
)
from fink_fat_module.compute.vectors import (
    Vector,
    combined,
    dot,
    load,
    load_columns,
    minus,
    moved,
    norm,
    scaled,
    store,
    store_columns,
)
from fink_fat_module.orbits.constants import ARCSEC, EARTH_RADIUS_AU, GM_SUN, LIGHT_AU_DAY

from .force_laws import unit_pushes
from .kepler import propagate
from .planets import EARTH, GM, NEPTUNE, Planets, all_states, planet_state

PATH = np.dtype(
    [
        ("mjd_tt", "f8"),
        ("position", "f8", 3),
        ("velocity", "f8", 3),
        # In columns: how they depend on each of the six numbers of the state at the start, and on A1 and A2.
        ("position_partials", "f8", (3, WIDTH)),
        ("velocity_partials", "f8", (3, WIDTH)),
        ("force_law", "i8"),
        ("nongrav", "f8", 2),  # A1 and A2, in au/day^2
        ("stride", "f8"),  # how many times the usual length its steps may have
        # What `disturbance` gave at the end of the last step, with which the next one starts.
        ("forces_mjd_tt", "f8"),
        ("acceleration", "f8", 3),
        ("tide", "f8", (3, 3)),
        ("safe_days", "f8"),
    ],
    align=True,
)

_LONGEST_STEP_DAYS = 8.0
_SHORTEST_STEP_DAYS = 5e-5  # a body that needs a shorter one has hit something
_GRAZING_STEP_DAYS = 2e-3  # and one that needs no shorter than this is well above the Earth
_GROUND_AU = 0.99 * EARTH_RADIUS_AU
A1_PARTIAL, A2_PARTIAL = 6, 7
_NOTHING = (0.0, 0.0, 0.0)
_GM = np.array(GM)
_STEP_RAD = 0.1  # how far the body may move in a step, as seen from the Sun or from any planet
# Errors grow as the fourth power of the stride. With the longest, a belt orbit drifts 3" in five years.
_LONGEST_STRIDE = 6.0

# A step this much shorter than a safe one, as between a night's observations, needs no forces at its middle.
_SHORT_STEP_SHARE = 0.03
_GRID_DAYS = 2.0  # long steps end on multiples of it, where they and their middles meet the planets' table

Tide = tuple[Vector, Vector, Vector]  # the gradient of the acceleration, by rows
# An acceleration, its gradient, and the square of the fastest turning about any planet, in rad/day.
_Forces = tuple[Vector, Tide, float]


class _Stage(NamedTuple):
    """A moment of a step: the two-body state, and the acceleration that departs from it."""

    position: Vector
    velocity: Vector
    acceleration: Vector
    tide: Tide
    safe_days: float


@kernel
def gravity(position: Vector, distance_au: float) -> Vector:
    """The Sun's pull."""
    return scaled(-GM_SUN / (distance_au * distance_au * distance_au), position)


@hot_kernel
def _with_tide_of(tide: Tide, offset: Vector, pull: float, per_distance_squared: float) -> Tide:
    x, y, z = scaled(3.0 * pull * per_distance_squared, offset)
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = tide
    xy, xz, yz = xy + x * offset[1], xz + x * offset[2], yz + y * offset[2]
    xx, yy, zz = xx + (x * offset[0] - pull), yy + (y * offset[1] - pull), zz + (z * offset[2] - pull)
    return (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)


@hot_kernel
def _with_pull_of(forces: _Forces, gm: float, offset: Vector, motion: Vector) -> _Forces:
    """Of a planet, from which the body has that offset and that motion."""
    per_distance_squared = 1.0 / dot(offset, offset)
    pull = gm * per_distance_squared * math.sqrt(per_distance_squared)
    return (
        moved(forces[0], -pull, offset),
        _with_tide_of(forces[1], offset, pull, per_distance_squared),
        max(forces[2], max(pull, 0.25 * dot(motion, motion) * per_distance_squared)),
    )


@hot_kernel
def _pull_of_planets(mjd_tt: float, position: Vector, velocity: Vector, planets: Planets) -> _Forces:
    """Relative to the Sun."""
    others, neptune, recoil = all_states(planets, mjd_tt)
    none = spread((_NOTHING, (_NOTHING, _NOTHING, _NOTHING), 0.0))
    offsets, motions = minus(position, others[0]), minus(velocity, others[1])
    accelerations, tides, turnings = _with_pull_of(none, lanes_at(_GM, 0), offsets, motions)
    forces = minus(total(accelerations, WIDTH), recoil), total(tides, WIDTH), greatest(turnings)
    return _with_pull_of(forces, GM[NEPTUNE], minus(position, neptune[0]), minus(velocity, neptune[1]))


@kernel
def disturbance(
    mjd_tt: float, position: Vector, velocity: Vector, planets: Planets
) -> tuple[Vector, Tide, float]:
    """The acceleration beyond the Sun's Newtonian pull; the whole one's gradient; a safe step in days."""
    acceleration, tide, turning_squared = _pull_of_planets(mjd_tt, position, velocity, planets)
    per_r, speed_squared = 1.0 / norm(position), dot(velocity, velocity)
    sun_pull = GM_SUN * per_r * per_r * per_r
    relativity = combined(
        4.0 * GM_SUN * per_r - speed_squared, position, 4.0 * dot(position, velocity), velocity
    )
    turning_squared = max(turning_squared, sun_pull, speed_squared * per_r * per_r)
    return (
        moved(acceleration, sun_pull * (1.0 / LIGHT_AU_DAY**2), relativity),
        _with_tide_of(tide, position, sun_pull, per_r * per_r),
        min(_STEP_RAD / math.sqrt(turning_squared), _LONGEST_STEP_DAYS),
    )


@kernel
def _sun_pull(position: Vector) -> Vector:
    return gravity(position, norm(position))


@hot_kernel
def _applied(tide: Tide, a: Vector) -> Vector:
    return dot(tide[0], a), dot(tide[1], a), dot(tide[2], a)


@kernel
def _halfway(a: Vector, b: Vector) -> Vector:
    return combined(0.5, a, 0.5, b)


@kernel
def _stage(path: Record, days: float, departure: Vector, planets: Planets) -> _Stage:
    """For a body that has departed by so much from its two-body flight, `days` on."""
    reference, velocity = propagate(load(path.position), load(path.velocity), days)
    position = moved(reference, 1.0, departure)
    acceleration, tide, safe_days = disturbance(path.mjd_tt + days, position, velocity, planets)
    sun_change = minus(_sun_pull(position), _sun_pull(reference))
    return _Stage(reference, velocity, moved(acceleration, 1.0, sun_change), tide, safe_days)


@hot_kernel
def _nystrom(position: Vector, velocity: Vector, days: float, pulls: Tide) -> tuple[Vector, Vector]:
    """The end of a free flight, plus what the accelerations at a step's start, middle and end add to it."""
    first, middle, last = pulls
    return (
        moved(position, days * days / 6.0, moved(first, 2.0, middle)),
        moved(velocity, days / 6.0, moved(moved(first, 4.0, middle), 1.0, last)),
    )


@hot_kernel
def _step_partials(path: Record, days: float, tides: tuple[Tide, Tide, Tide], pushes: Lanes) -> None:
    """One partial in each lane. The tides and the pushes are those at the step's start, middle and end."""
    position, velocity = load_columns(path.position_partials, 0), load_columns(path.velocity_partials, 0)
    halfway, end = moved(position, 0.5 * days, velocity), moved(position, days, velocity)
    first = moved(_applied(tides[0], position), 1.0, pushes[0])
    middle = moved(_applied(tides[1], moved(halfway, days * days / 8.0, first)), 1.0, pushes[1])
    last = moved(_applied(tides[2], moved(end, days * days / 2.0, middle)), 1.0, pushes[2])
    position, velocity = _nystrom(end, velocity, days, (first, middle, last))
    store_columns(path.position_partials, position)
    store_columns(path.velocity_partials, velocity)


@kernel
def _push(path: Record, position: Vector, velocity: Vector) -> tuple[Vector, Lanes]:
    """The acceleration that is not gravity's; and in the lanes of A1 and A2, how it depends on them."""
    outward, ahead = unit_pushes(path.force_law, position, velocity)
    partials = with_lane(with_lane(spread(_NOTHING), A1_PARTIAL, outward), A2_PARTIAL, ahead)
    return combined(path.nongrav[0], outward, path.nongrav[1], ahead), partials


@kernel
def _keep_forces(path: Record, acceleration: Vector, tide: Tide, safe_days: float) -> None:
    path.forces_mjd_tt, path.safe_days = path.mjd_tt, safe_days
    store(path.acceleration, acceleration)
    store(path.tide[0], tide[0])
    store(path.tide[1], tide[1])
    store(path.tide[2], tide[2])


@hot_kernel
def _step(path: Record, end_mjd_tt: float, planets: Planets) -> None:
    days, position, velocity = end_mjd_tt - path.mjd_tt, load(path.position), load(path.velocity)
    tide = load(path.tide[0]), load(path.tide[1]), load(path.tide[2])
    first = middle = _Stage(position, velocity, load(path.acceleration), tide, path.safe_days)
    is_short = abs(days) < _SHORT_STEP_SHARE * path.safe_days
    if not is_short:
        middle = _stage(path, 0.5 * days, scaled(days * days / 8.0, first.acceleration), planets)
    departure = scaled(days * days / 2.0, middle.acceleration)
    last = _stage(path, days, departure, planets)
    if is_short:
        tide = (
            _halfway(tide[0], last.tide[0]),
            _halfway(tide[1], last.tide[1]),
            _halfway(tide[2], last.tide[2]),
        )
        middle = _Stage(position, velocity, _halfway(first.acceleration, last.acceleration), tide, 0.0)

    pulls = first.acceleration, middle.acceleration, last.acceleration
    push_partials = spread((_NOTHING, _NOTHING, _NOTHING))
    if path.force_law:
        early, early_partials = _push(path, first.position, first.velocity)
        midway, midway_partials = _push(path, middle.position, middle.velocity)
        late, late_partials = _push(path, last.position, last.velocity)
        pulls = moved(pulls[0], 1.0, early), moved(pulls[1], 1.0, midway), moved(pulls[2], 1.0, late)
        push_partials = early_partials, midway_partials, late_partials
    _step_partials(path, days, (first.tide, middle.tide, last.tide), push_partials)
    position, velocity = _nystrom(last.position, last.velocity, days, pulls)
    store(path.position, position)
    store(path.velocity, velocity)
    path.mjd_tt = end_mjd_tt

    # The last forces were taken a little beside where the body has ended up. The tide makes up for that.
    miss = minus(minus(position, last.position), departure)
    sun_change = minus(_sun_pull(position), _sun_pull(last.position))
    acceleration = moved(minus(last.acceleration, sun_change), 1.0, _applied(last.tide, miss))
    _keep_forces(path, acceleration, last.tide, last.safe_days)


@kernel
def start_path(path: Record, mjd_tt: float, position: Vector, velocity: Vector) -> None:
    """Under gravity alone."""
    path.mjd_tt, path.forces_mjd_tt, path.force_law, path.stride = mjd_tt, math.nan, 0, 1.0
    store(path.position, position)
    store(path.velocity, velocity)
    for axis in range(3):
        store_lanes(path.position_partials[axis], with_lane(spread(0.0), axis, 1.0))
        store_lanes(path.velocity_partials[axis], with_lane(spread(0.0), axis + 3, 1.0))


@kernel
def stride_for(sigma_rad: float) -> float:
    """For a prediction with that error, to which the integration then adds under 1%."""
    return min(max(math.sqrt(math.sqrt(sigma_rad / ARCSEC)), 1.0), _LONGEST_STRIDE)


@kernel
def _has_landed(path: Record, planets: Planets) -> bool:
    if path.safe_days >= _GRAZING_STEP_DAYS:
        return False
    offset = minus(load(path.position), planet_state(planets, EARTH, path.mjd_tt)[0])
    return not (norm(offset) > _GROUND_AU and path.safe_days > _SHORTEST_STEP_DAYS)


@kernel
def advance(path: Record, mjd_tt: float, planets: Planets) -> None:
    """Follow the path to a time, earlier or later. Its position is NaN if it hits something on the way."""
    while path.mjd_tt != mjd_tt:
        if path.forces_mjd_tt != path.mjd_tt:
            acceleration, tide, safe_days = disturbance(
                path.mjd_tt, load(path.position), load(path.velocity), planets
            )
            _keep_forces(path, acceleration, tide, safe_days)
        if _has_landed(path, planets) or not math.isfinite(path.acceleration[0] + path.position[0] + mjd_tt):
            store(path.position, (math.nan, math.nan, math.nan))
            return
        way = math.copysign(1.0, mjd_tt - path.mjd_tt)
        end_mjd_tt = path.mjd_tt + way * path.stride * path.safe_days
        if way * end_mjd_tt >= way * mjd_tt:
            end_mjd_tt = mjd_tt
        elif path.safe_days > 2.0 * _GRID_DAYS:
            end_mjd_tt = way * _GRID_DAYS * math.floor(way * end_mjd_tt / _GRID_DAYS)
        _step(path, end_mjd_tt, planets)
