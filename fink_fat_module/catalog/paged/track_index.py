"""The index of a paged catalog: each track's page, and enough of its orbit to say roughly where it is."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fink_fat_module.alerts.sites import GEOCENTRE
from fink_fat_module.compute.compiled import Array, entry_point
from fink_fat_module.compute.matrices import dot_six, whiten
from fink_fat_module.compute.vectors import dot, load, minus, norm, scaled, store
from fink_fat_module.linking.interface import edges_of
from fink_fat_module.linking.orbit.constants import SEASON_NIGHTS, SECURE_ODDS
from fink_fat_module.orbits.constants import DEGREE, GM_SUN
from fink_fat_module.orbits.motion.kepler import propagate
from fink_fat_module.orbits.motion.observers import observer_states
from fink_fat_module.orbits.motion.orbit import CLOSE_AU

from .page import TRACK_STATE, no_tracks, track_columns

_COPIED = (*TRACK_STATE, "name", "count", "first_night", "last_night", "epoch_mjd_tt")
_NARROWED = {
    **dict.fromkeys(("count", "first_night", "last_night", "matured"), pa.int32()),
    "fitted_by": pa.uint32(),
}
_POSITION, _VELOCITY = ("x", "y", "z"), ("vx", "vy", "vz")
_PLANETS_DRIFT_DEG_DAY = 0.001  # ample for all but close approaches
_MOST_DOUBT_DEG = 10.0  # a vaguer track is sought no farther than this from its prediction
_EARTH_AU_DAY, _EARTH_AU_DAY2 = 0.0175, 0.00031  # its speed and acceleration at perihelion
_UNBROKEN_NIGHTS = 30  # within a shorter gap, every night is near one of its ends
_SEEN_PER_SIGMA = 5.0  # three sigmas of longitude, seen from the Earth at opposition


class RoughPositions(NamedTuple):
    directions: Array
    distances_au: Array
    speeds_au_day: Array  # against the Earth
    reach_deg: Array  # how far from there it is sought: for the planets' pull, and for joining seasons


@entry_point
def _mean_motion_errors(positions: Array, velocities: Array, factors: Array, errors_rad_day: Array) -> None:
    for k in range(len(errors_rad_day)):
        position, velocity = load(positions[k]), load(velocities[k])
        r_au = norm(position)
        inverse_a = 2.0 / r_au - dot(velocity, velocity) / GM_SUN
        gradient = scaled(-2.0 / (r_au * r_au * r_au), position) + scaled(-2.0 / GM_SUN, velocity)
        spread = whiten(factors[k], gradient)
        errors_rad_day[k] = 1.5 * math.sqrt(GM_SUN * abs(inverse_a) * dot_six(spread, spread))


def _breaks(counts: Array, nights: Array) -> dict[str, Array]:
    """For each track, the nights before its first long gap and after its last; or else its last night."""
    edges = edges_of(counts)
    is_gap = np.diff(nights) > _UNBROKEN_NIGHTS
    is_gap[edges[1:-1] - 1] = False
    gaps, lasts = np.flatnonzero(is_gap), edges[1:] - 1
    owners, before, after = np.searchsorted(lasts, gaps), lasts.copy(), lasts.copy()
    np.minimum.at(before, owners, gaps)
    after[owners] = 0
    np.maximum.at(after, owners, gaps + 1)
    return {"night_before_gaps": nights[before], "night_after_gaps": nights[after]}


def index_rows(tracks: pa.Table, nights: Array, page: int) -> pa.Table:
    """For the tracks of one page, given the nights of its alerts."""
    own = track_columns(tracks, ("position", "velocity", "observer", "factor", "log_odds"))
    errors_rad_day = np.empty(len(tracks))
    _mean_motion_errors(own["position"], own["velocity"], own["factor"], errors_rad_day)
    singles = {
        **dict(zip(_POSITION, own["position"].T)),
        **dict(zip(_VELOCITY, own["velocity"].T)),
        "log_odds": own["log_odds"],
        "doubt_deg_day": np.clip(_SEEN_PER_SIGMA * errors_rad_day / DEGREE, None, 360.0),
    }
    return pa.table(
        {
            **{name: tracks[name].cast(_NARROWED.get(name, tracks[name].type)) for name in _COPIED},
            **_breaks(tracks["count"].to_numpy(), nights),
            **{name: values.astype(np.float32) for name, values in singles.items()},
            "was_close": np.linalg.norm(own["position"] - own["observer"], axis=1) < CLOSE_AU,
            "page": np.full(len(tracks), page, np.int64),
            "place": np.arange(len(tracks), dtype=np.int32),
        }
    )


def no_rows() -> pa.Table:
    return index_rows(no_tracks(), np.empty(0, np.int32), 0)


def columns_of(index: pa.Table) -> dict[str, Array]:
    """But for the names."""
    return {name: index[name].to_numpy() for name in index.column_names if name != "name"}


def _states(index: Mapping[str, Array], which: Array) -> list[Array]:
    return [
        np.column_stack([index[name][which] for name in names]).astype(float)
        for names in (_POSITION, _VELOCITY)
    ]


@entry_point
def _from_earth(
    positions: Array, velocities: Array, days: Array, earth: Array, offsets: Array, speeds_au_day: Array
) -> None:
    """`earth` is its position and its velocity."""
    for k in range(len(days)):
        state = propagate(load(positions[k]), load(velocities[k]), days[k])
        store(offsets[k], minus(state[0], load(earth[0])))
        speeds_au_day[k] = norm(minus(state[1], load(earth[1])))


def doubts_deg(index: Mapping[str, Array], which: Array, mjd_tt: float) -> Array:
    """How far the error of its period may have moved each of some rows' bodies by then."""
    return index["doubt_deg_day"][which] * np.abs(mjd_tt - index["epoch_mjd_tt"][which])


def _may_be_joined(index: Mapping[str, Array], which: Array) -> Array:
    """Whether each is a secure track of one season, which another's may be joined to by their elements."""
    span = index["last_night"][which] - index["first_night"][which]
    return (index["log_odds"][which] >= SECURE_ODDS) & (span <= SEASON_NIGHTS)


def rough_positions(index: Mapping[str, Array], which: Array, mjd_tt: float) -> RoughPositions:
    """Of some rows of the index, from the geocentre and without the planets."""
    positions, velocities = _states(index, which)
    days, offsets = mjd_tt - index["epoch_mjd_tt"][which], np.empty((len(which), 3))
    earth = np.concatenate(observer_states(GEOCENTRE, np.array([mjd_tt])))
    _from_earth(positions, velocities, days, earth, offsets, speeds_au_day := np.empty(len(which)))
    distances_au = np.linalg.norm(offsets, axis=1)
    doubt_deg = np.fmin(doubts_deg(index, which, mjd_tt), _MOST_DOUBT_DEG) * _may_be_joined(index, which)
    reach_deg = _PLANETS_DRIFT_DEG_DAY * np.abs(days) + doubt_deg
    return RoughPositions(offsets / distances_au[:, None], distances_au, speeds_au_day, reach_deg)


class MotionBounds(NamedTuple):
    """Limits on how far bodies move against the Earth, as a share of their distance from coming close to it.

    While that share is under 1, a body is not close, and its place and doubt have moved by less than its
    arcsine. In t days it is at most `fastest` t, and at most `present` t + `gain` t**2 / 2.
    """

    fastest_rad_day: Array
    present_rad_day: Array
    gain_rad_day2: Array


def motion_bounds(index: Mapping[str, Array], which: Array, seen: RoughPositions) -> MotionBounds:
    """For some rows, from when they were so seen. No body is faster, or pulled harder, than at perihelion."""
    positions, velocities = _states(index, which)
    doubt_deg_day = np.where(_may_be_joined(index, which), index["doubt_deg_day"][which], 0.0)
    drift_rad_day = DEGREE * (doubt_deg_day + _PLANETS_DRIFT_DEG_DAY)
    room_au = np.maximum(seen.distances_au - CLOSE_AU, 0)
    with np.errstate(all="ignore"):
        momentum = np.linalg.norm(np.cross(positions, velocities), axis=1)
        energy = (velocities**2).sum(axis=1) / 2 - GM_SUN / np.linalg.norm(positions, axis=1)
        eccentricity = np.sqrt(np.maximum(1 + 2 * energy * (momentum / GM_SUN) ** 2, 0))
        perihelion_au = momentum**2 / (GM_SUN * (1 + eccentricity))
        bounds = (
            (momentum / perihelion_au + _EARTH_AU_DAY) / room_au + drift_rad_day,
            seen.speeds_au_day / room_au + drift_rad_day,
            (GM_SUN / perihelion_au**2 + _EARTH_AU_DAY2) / room_au,
        )
    return MotionBounds(*(np.nan_to_num(each, nan=np.inf, posinf=np.inf) for each in bounds))
