"""The planets and the Moon, from ERFA's built-in series, tabulated daily for kernels.

The series are those of Simon et al. (1994, A&A 282, 663) for the planets and of Meeus (1998) for the Moon.
The Earth is good to a few km, and the other inner planets to some arcseconds, which is ample for
their pull. The series miss the giants by up to two million km, too much for their moons, so
giants.csv corrects them from 1950 to 2100.
"""

from __future__ import annotations

import functools
import math
from pathlib import Path
from typing import NamedTuple

import erfa
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fink_fat_module.compute.compiled import Array, Record, hot_kernel, kernel
from fink_fat_module.compute.lanes import Lanes
from fink_fat_module.compute.records import joined_records
from fink_fat_module.compute.vectors import Vector, column, combined, load_columns, minus, moved
from fink_fat_module.orbits.constants import AU_KM, GM_SUN, MJD_ZERO_JD

NAMES = ("Mercury", "Venus", "Earth", "Moon", "Mars", "Jupiter", "Saturn", "Uranus", "Neptune")
# The Sun's mass over each body's, with the moons of Mars and beyond included (DE440).
_MASS_RATIOS = (
    6023657.9,
    408523.72,
    332946.05,
    27068702.9,
    3098703.6,
    1047.3486,
    3497.9018,
    22902.95,
    19412.26,
)
GM = tuple(GM_SUN / ratio for ratio in _MASS_RATIOS)
N_BODIES = len(NAMES)
SUN_RECOIL = N_BODIES  # a further column of the table: the Sun's acceleration towards all of them

EARTH, MOON, FIRST_GIANT, NEPTUNE = (NAMES.index(name) for name in ("Earth", "Moon", "Jupiter", "Neptune"))

_PLAN94_INNER, _PLAN94_GIANTS = {"Mercury": 1, "Venus": 2, "Mars": 4}, (5, 6, 7, 8)
_BLOCK_DAYS = 128
MOONS_MASS_SHARE = GM[MOON] / (GM[EARTH] + GM[MOON])
_N_NODES, _NODE_DAYS = 4, 16  # from which the barycentre of those two is interpolated, and their spacing
_DAY = np.dtype([("value", "f8", (3, N_BODIES + 1)), ("rate", "f8", (3, N_BODIES + 1))], align=True)


class Planets(NamedTuple):
    first_mjd_tt: float
    days: Array


@functools.cache
def _corrections() -> Array:
    return np.loadtxt(Path(__file__).with_name("giants.csv"), delimiter=",")


def _giants(mjd_tt: Array) -> Array:
    """Positions by time and planet. Beyond the table of corrections, its end values stand."""
    nodes, corrections_km = _corrections()[:, 0], _corrections()[:, 1:].reshape(-1, len(_PLAN94_GIANTS), 3)
    place = np.clip((mjd_tt - nodes[0]) / (nodes[1] - nodes[0]), 1, len(nodes) - 3)
    node, t = place.astype(int), (place % 1)[:, None, None]
    before, at, after, beyond = (corrections_km[node + k] / AU_KM for k in (-1, 0, 1, 2))
    bend = (2 - t) * (before - 2 * at + after) + (1 + t) * (at - 2 * after + beyond)
    cubic = at + t * (after - at) - t * (1 - t) * bend / 6
    return erfa.ufunc.plan94(MJD_ZERO_JD, mjd_tt[:, None], _PLAN94_GIANTS)[0]["p"] + cubic


@functools.cache
def _hermite_weights() -> Array:
    """What gives a value and its rate on each day between the middle nodes, from those at all the nodes."""
    powers = np.arange(2 * _N_NODES)

    def terms_at(steps: Array) -> Array:
        steps = steps[:, None] - (_N_NODES - 1) / 2
        return np.vstack([steps**powers, powers * steps ** np.maximum(powers - 1, 0) / _NODE_DAYS])

    days = terms_at(_N_NODES // 2 - 1 + np.arange(_NODE_DAYS) / _NODE_DAYS)
    return np.linalg.solve(terms_at(np.arange(_N_NODES)).T, days.T).T


def _earth(mjd_tt: Array, moon: Array) -> Array:
    """On the days of a block, given the Moon's states about it.

    Its series is slow. So their barycentre, whose path is smooth, is interpolated between nodes, to 0.7 km.
    """
    steps = np.arange(len(mjd_tt) // _NODE_DAYS + _N_NODES - 1) - (_N_NODES // 2 - 1)
    nodes = mjd_tt[0] + _NODE_DAYS * steps
    earth, moon_at_nodes = erfa.ufunc.epv00(MJD_ZERO_JD, nodes)[0], erfa.moon98(MJD_ZERO_JD, nodes)
    around = sliding_window_view(erfa.pvppv(earth, erfa.sxpv(MOONS_MASS_SHARE, moon_at_nodes)), _N_NODES)
    between = _hermite_weights() @ np.concatenate([around["p"], around["v"]], axis=1)
    centre = np.empty(len(mjd_tt), around.dtype)
    centre["p"], centre["v"] = (half.reshape(-1, 3) for half in np.split(between, 2, axis=1))
    return erfa.pvmpv(centre, erfa.sxpv(MOONS_MASS_SHARE, moon))


@functools.lru_cache(maxsize=512)
def _block(number: int) -> Array:
    mjd_tt = number * _BLOCK_DAYS + np.arange(float(_BLOCK_DAYS))
    states = {name: erfa.ufunc.plan94(MJD_ZERO_JD, mjd_tt, n)[0] for name, n in _PLAN94_INNER.items()}
    states["Earth"] = _earth(mjd_tt, moon := erfa.moon98(MJD_ZERO_JD, mjd_tt))
    states["Moon"] = erfa.pvppv(states["Earth"], moon)
    inner = np.stack([states[name] for name in NAMES[:FIRST_GIANT]], axis=1)
    giants = _giants(mjd_tt[0] + np.arange(-1.0, _BLOCK_DAYS + 1))
    position = np.hstack([inner["p"], giants[1:-1]])
    velocity = np.hstack([inner["v"], (giants[2:] - giants[:-2]) / 2])
    r_squared = (position * position).sum(axis=2, keepdims=True)
    strength = np.array(GM)[:, None] / r_squared**1.5
    receding = (position * velocity).sum(axis=2, keepdims=True) / r_squared
    days = np.zeros(_BLOCK_DAYS, _DAY)
    values, rates = days["value"].swapaxes(1, 2), days["rate"].swapaxes(1, 2)
    values[:, :N_BODIES], rates[:, :N_BODIES] = position, velocity
    values[:, SUN_RECOIL] = (strength * position).sum(axis=1)
    rates[:, SUN_RECOIL] = (strength * (velocity - 3 * receding * position)).sum(axis=1)
    return days


def earth_on(whole_mjd_tt: Array) -> tuple[Array, Array]:
    """Its positions and velocities on some whole days, however far apart."""
    numbers, days = np.divmod(whole_mjd_tt.astype(np.int64), _BLOCK_DAYS)
    states = np.empty((2, len(days), 3))
    for number in np.unique(numbers).tolist():
        block, is_inside = _block(number), numbers == number
        states[:, is_inside] = [block[name][days[is_inside], :, EARTH] for name in ("value", "rate")]
    return states[0], states[1]


def planets_for(*mjd_tt: Array, margin_days: float = 1.0) -> Planets:
    """A table that covers all these times, and that much more on each side."""
    times = [bound for some in mjd_tt if len(some) for bound in (some.min(), some.max())] or [0.0]
    first, last = (
        int((min(times) - margin_days) // _BLOCK_DAYS),
        int((max(times) + margin_days + 1) // _BLOCK_DAYS),
    )
    days = joined_records(map(_block, range(first, last + 1)), _DAY)
    return Planets(float(first * _BLOCK_DAYS), days)


@hot_kernel
def _day_before(planets: Planets, mjd_tt: float) -> tuple[int, float]:
    """Its place in the table, and the days since: NaN outside the table."""
    if not 0.0 <= mjd_tt - planets.first_mjd_tt < len(planets.days) - 1:
        return 0, math.nan
    whole_day = math.floor(mjd_tt)
    return int(whole_day - planets.first_mjd_tt), mjd_tt - whole_day


@hot_kernel
def _cubic(t: float, p0: Vector, v0: Vector, p1: Vector, v1: Vector) -> tuple[Vector, Vector]:
    chord = minus(p1, p0)
    ends = combined(t * (1.0 - t) * (1.0 - t), v0, t * t * (t - 1.0), v1)
    position = moved(moved(p0, t * t * (3.0 - 2.0 * t), chord), 1.0, ends)
    rates = combined((1.0 - t) * (1.0 - 3.0 * t), v0, t * (3.0 * t - 2.0), v1)
    return position, moved(rates, 6.0 * t * (1.0 - t), chord)


@hot_kernel
def _column_between(a: Record, b: Record, k: int, t: float) -> tuple[Vector, Vector]:
    return _cubic(t, column(a.value, k), column(a.rate, k), column(b.value, k), column(b.rate, k))


@kernel
def planet_state(planets: Planets, body: int, mjd_tt: float) -> tuple[Vector, Vector]:
    """Position and velocity, by cubic interpolation. NaN outside the table."""
    day, t = _day_before(planets, mjd_tt)
    return _column_between(planets.days[day], planets.days[day + 1], body, t)


@hot_kernel
def all_states(planets: Planets, mjd_tt: float) -> tuple[Lanes, tuple[Vector, Vector], Vector]:
    """Those of the first eight bodies in lanes; that of Neptune, which has no lane; and the Sun's recoil."""
    day, t = _day_before(planets, mjd_tt)
    a, b = planets.days[day], planets.days[day + 1]
    position, velocity = load_columns(a.value, 0), load_columns(a.rate, 0)
    if t == 0.0:
        neptune = column(a.value, NEPTUNE), column(a.rate, NEPTUNE)
        return (position, velocity), neptune, column(a.value, SUN_RECOIL)
    in_lanes = _cubic(t, position, velocity, load_columns(b.value, 0), load_columns(b.rate, 0))
    return in_lanes, _column_between(a, b, NEPTUNE, t), _column_between(a, b, SUN_RECOIL, t)[0]


@kernel
def geocentric(position: Vector, velocity: Vector, mjd_tt: float, planets: Planets) -> tuple[Vector, Vector]:
    earth_position, earth_velocity = planet_state(planets, EARTH, mjd_tt)
    return minus(position, earth_position), minus(velocity, earth_velocity)
