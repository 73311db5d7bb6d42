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

from fink_fat_module.compute.compiled import Array, hot_kernel, kernel
from fink_fat_module.compute.lanes import WIDTH, Lanes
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

EARTH, MOON, FIRST_GIANT = (NAMES.index(name) for name in ("Earth", "Moon", "Jupiter"))

_PLAN94_INNER, _PLAN94_GIANTS = {"Mercury": 1, "Venus": 2, "Mars": 4}, (5, 6, 7, 8)
_BLOCK_DAYS = 128
_N_NODES, _NODE_DAYS = 6, 4  # from which the Earth is interpolated, and their spacing
N_COLUMNS = WIDTH * (SUN_RECOIL // WIDTH + 1)  # whole lanes. The spare ones hold zeros
COLUMN_GM = np.pad(GM, (0, N_COLUMNS - N_BODIES))
_DAY = np.dtype([("value", "f8", (3, N_COLUMNS)), ("rate", "f8", (3, N_COLUMNS))], align=True)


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


def _earth(mjd_tt: Array) -> Array:
    """On the days of a block. Its series is slow, so it is interpolated between nodes, to 0.1 km."""
    steps = np.arange(len(mjd_tt) // _NODE_DAYS + _N_NODES - 1) - (_N_NODES // 2 - 1)
    around = sliding_window_view(erfa.ufunc.epv00(MJD_ZERO_JD, mjd_tt[0] + _NODE_DAYS * steps)[0], _N_NODES)
    between = _hermite_weights() @ np.concatenate([around["p"], around["v"]], axis=1)
    states = np.empty(len(mjd_tt), around.dtype)
    states["p"], states["v"] = (half.reshape(-1, 3) for half in np.split(between, 2, axis=1))
    return states


@functools.lru_cache(maxsize=512)
def _block(number: int) -> Array:
    mjd_tt = number * _BLOCK_DAYS + np.arange(float(_BLOCK_DAYS))
    states = {name: erfa.ufunc.plan94(MJD_ZERO_JD, mjd_tt, n)[0] for name, n in _PLAN94_INNER.items()}
    states["Earth"] = _earth(mjd_tt)
    states["Moon"] = erfa.pvppv(states["Earth"], erfa.moon98(MJD_ZERO_JD, mjd_tt))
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


@kernel
def planet_state(planets: Planets, body: int, mjd_tt: float) -> tuple[Vector, Vector]:
    """Position and velocity, by cubic interpolation. NaN outside the table."""
    day, t = _day_before(planets, mjd_tt)
    a, b = planets.days[day], planets.days[day + 1]
    return _cubic(t, column(a.value, body), column(a.rate, body), column(b.value, body), column(b.rate, body))


@hot_kernel
def states_in_lanes(planets: Planets, first: int, mjd_tt: float) -> tuple[Lanes, Lanes]:
    """The same, with one column of the table in each lane."""
    day, t = _day_before(planets, mjd_tt)
    a, b = planets.days[day], planets.days[day + 1]
    position, velocity = load_columns(a.value, first), load_columns(a.rate, first)
    if t == 0.0:
        return position, velocity
    return _cubic(t, position, velocity, load_columns(b.value, first), load_columns(b.rate, first))


@kernel
def geocentric(position: Vector, velocity: Vector, mjd_tt: float, planets: Planets) -> tuple[Vector, Vector]:
    earth_position, earth_velocity = planet_state(planets, EARTH, mjd_tt)
    return minus(position, earth_position), minus(velocity, earth_velocity)
