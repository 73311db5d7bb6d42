"""Finds, among very many orbits, the few that may pass near each alert.

Every orbit is followed roughly through every night, so the cost hardly depends on the number of
alerts. The margins cover that roughness: test_identify.py measures it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from fink_fat_module.alerts.moving_observers import geocentric_km
from fink_fat_module.alerts.sites import GEOCENTRE, is_moving
from fink_fat_module.compute.compiled import Array, Record, entry_point, kernel
from fink_fat_module.compute.vectors import Vector, dot, load, minus, moved, norm, scaled, store
from fink_fat_module.compute.workers import in_batches
from fink_fat_module.followup.predicting.sky import directions
from fink_fat_module.orbits.constants import AU_KM, DEGREE, GM_SUN, LIGHT_AU_DAY, MJD_ZERO_JD
from fink_fat_module.orbits.motion.kepler import propagate
from fink_fat_module.orbits.motion.observers import observer_states
from fink_fat_module.orbits.motion.perturbed import PATH, advance, start_path
from fink_fat_module.orbits.motion.planets import Planets, planets_for
from fink_fat_module.orbits.results.elements import Elements, state_of
from fink_fat_module.orbits.results.prediction import BODY

from .coarse_integration import advance_coarsely

KNOWN = np.dtype(
    [
        ("epoch_mjd_tt", "f8"),
        ("elements", "f8", len(Elements._fields)),
        ("position", "f8", 3),
        ("velocity", "f8", 3),
    ]
)
_ALERT = np.dtype([("direction", "f8", 3), ("mjd_tt", "f8"), ("observer", "f8", 3), ("row", "i8")])
_N_BANDS = 2048  # of equal width in the sine of the declination
_NIGHT = np.dtype(
    [
        ("mjd_tt", "f8"),
        ("half_days", "f8"),
        ("observer", "f8", 3),
        ("observer_velocity", "f8", 3),
        ("band_starts", "i4", _N_BANDS + 2),
    ]
)

_MARGIN_AU = 1e-4  # which also covers a site's turn about the Earth's axis
_MARGIN_AU_DAY = 1.5e-7
_COASTING_DAYS = 15.0  # two-body motion serves for this long after a coarse step
# A pass by the Earth magnifies every error before it, so such orbits are never integrated coarsely.
_EARTH_REACHING_Q_AU = 1.1


class SortedAlerts(NamedTuple):
    """Alerts by night and site, and within that from south to north."""

    nights: Array
    alerts: Array


class _Hits(NamedTuple):
    pairs: Array  # orbit, and row of the alert
    found: Array  # one count, which goes on rising when `pairs` is full


def sorted_alerts(alerts: pd.DataFrame) -> SortedAlerts:
    mjd_tt, direction = alerts["mjd_tt"].to_numpy(), directions(alerts["ra"], alerts["dec"])
    offsets_au = geocentric_km(alerts) / AU_KM
    # A spacecraft is taken to stay near one place for an hour, as a fixed site does for a night.
    hours = np.where(np.isnan(offsets_au[:, 0]), 0, np.floor(24 * mjd_tt))
    groups = alerts.groupby(["nid", "site", hours], observed=True).indices
    nights, table, start = np.zeros(len(groups), _NIGHT), np.zeros(len(alerts), _ALERT), 0
    for night, ((_, site, _), rows) in zip(nights, sorted(groups.items())):
        rows = rows[np.argsort(direction[rows, 2])]
        part, first, last = table[start : start + len(rows)], mjd_tt[rows].min(), mjd_tt[rows].max()
        part["direction"], part["mjd_tt"], part["row"] = direction[rows], mjd_tt[rows], rows
        part["observer"] = observer_states(GEOCENTRE if is_moving(site) else site, mjd_tt[rows])[0]
        night["mjd_tt"], night["half_days"] = (first + last) / 2, (last - first) / 2
        geocentre = observer_states(GEOCENTRE, np.array([night["mjd_tt"]]))
        night["observer"], night["observer_velocity"] = geocentre[0][0], geocentre[1][0]
        if is_moving(site):
            part["observer"] += offsets_au[rows]
            night["observer"] += offsets_au[rows].mean(axis=0)
        bands = ((direction[rows, 2] + 1) * (_N_BANDS / 2)).astype(int)
        night["band_starts"] = start + np.searchsorted(bands, np.arange(_N_BANDS + 2))
        start += len(rows)
    return SortedAlerts(nights, table)


def known_of(orbits: pd.DataFrame) -> Array:
    """One KNOWN per row of MPC elements. `near_pairs` and `rough_states` fill in its state."""
    a, e = orbits["a"].to_numpy(float), orbits["e"].to_numpy(float)
    angles = [orbits[name].to_numpy(float) * DEGREE for name in ("i", "Node", "Peri", "M")]
    known = np.zeros(len(orbits), KNOWN)
    known["epoch_mjd_tt"] = orbits["Epoch"] - MJD_ZERO_JD
    with np.errstate(over="ignore", invalid="ignore"):
        days_since_perihelion = angles[-1] * np.sqrt(np.abs(a) ** 3 / GM_SUN)
    known["elements"] = np.stack([a, e, *angles, a * (1 - e), days_since_perihelion], axis=1)
    return known


@kernel
def _band(z: float) -> int:
    return int((min(max(z, -1.0), 1.0) + 1.0) * (_N_BANDS / 2))


@kernel
def _search_night(
    orbit: int,
    state: tuple[Vector, Vector],
    slack: tuple[float, float],
    night: Record,
    alerts: Array,
    hits: _Hits,
) -> None:
    """`slack` is how far an alert may lie from the body: an angle in radians, plus a length in au."""
    position, velocity = state
    light_days = norm(minus(position, load(night.observer))) * (1.0 / LIGHT_AU_DAY)
    position = moved(position, -light_days, velocity)
    offset = minus(position, load(night.observer))
    distance_au = norm(offset)
    if not distance_au < math.inf:
        return
    direction, motion = scaled(1.0 / distance_au, offset), minus(velocity, load(night.observer_velocity))
    stray_au = norm(motion) * night.half_days + slack[1]
    reach = slack[0] + (1.2 * stray_au / distance_au if stray_au < 0.5 * distance_au else 2.0)
    first, last = (
        night.band_starts[_band(direction[2] - reach)],
        night.band_starts[_band(direction[2] + reach) + 1],
    )
    for k in range(first, last):
        alert = alerts[k]
        chord = minus(load(alert.direction), direction)
        if dot(chord, chord) <= reach * reach:
            offset = minus(moved(position, alert.mjd_tt - night.mjd_tt, velocity), load(alert.observer))
            distance_au = norm(offset)
            if norm(moved(offset, -distance_au, load(alert.direction))) <= slack[0] * distance_au + slack[1]:
                if hits.found[0] < len(hits.pairs):
                    hits.pairs[hits.found[0], 0], hits.pairs[hits.found[0], 1] = orbit, alert.row
                hits.found[0] += 1


@kernel
def _start(path: Record, body: Record) -> bool:
    """Fills in the body's state. Returns whether it must be followed exactly."""
    given = body.elements
    elements = Elements(given[0], given[1], given[2], given[3], given[4], given[5], given[6], given[7])
    position, velocity = state_of(elements)
    store(body.position, position)
    store(body.velocity, velocity)
    start_path(path, body.epoch_mjd_tt, position, velocity)
    return elements.q_au < _EARTH_REACHING_Q_AU


@entry_point
def _sift(
    known: Array, field: SortedAlerts, radius_rad: float, planets: Planets, path: Record, hits: _Hits
) -> None:
    for orbit, body in enumerate(known):
        is_exact, travelled_days = _start(path, body), 0.0
        for night in field.nights:
            if is_exact:
                advance(path, night.mjd_tt, planets)
            elif abs(night.mjd_tt - path.mjd_tt) > _COASTING_DAYS:
                travelled_days += abs(night.mjd_tt - path.mjd_tt)
                advance_coarsely(path, float(math.floor(night.mjd_tt)), planets)
            if not math.isfinite(path.position[0]):
                break
            state = propagate(load(path.position), load(path.velocity), night.mjd_tt - path.mjd_tt)
            slack = (radius_rad, _MARGIN_AU + _MARGIN_AU_DAY * travelled_days)
            _search_night(orbit, state, slack, night, field.alerts, hits)


@entry_point
def _move(known: Array, whole_mjd_tt: float, planets: Planets, path: Record, states: Array) -> None:
    for k, body in enumerate(known):
        if _start(path, body):
            advance(path, whole_mjd_tt, planets)
        else:
            advance_coarsely(path, whole_mjd_tt, planets)
        store(states[k, 0], load(path.position))
        store(states[k, 1], load(path.velocity))


def rough_states(known: Array, whole_mjd_tt: float, threads: int | None) -> tuple[Array, Array, Array]:
    """Positions and velocities on a whole day, and by how many au each position may be wrong."""
    planets, states = (
        planets_for(known["epoch_mjd_tt"], np.array([whole_mjd_tt])),
        np.empty((len(known), 2, 3)),
    )
    in_batches(
        lambda some: _move(known[some], whole_mjd_tt, planets, np.zeros(1, PATH)[0], states[some]),
        len(known),
        threads,
    )
    return (
        states[:, 0],
        states[:, 1],
        _MARGIN_AU + _MARGIN_AU_DAY * np.abs(known["epoch_mjd_tt"] - whole_mjd_tt),
    )


def exact_bodies(known: Array, h_mag: Array) -> Array:
    """BODY records, for KNOWN ones whose states are filled in."""
    bodies = np.zeros(len(known), BODY)
    for name in ("epoch_mjd_tt", "position", "velocity"):
        bodies[name] = known[name]
    bodies["h_mag"], bodies["feels_planets"] = h_mag, True
    return bodies


def near_pairs(known: Array, field: SortedAlerts, radius_rad: float, threads: int | None) -> Array:
    """Rows of (orbit, alert): every pair within the radius, and some that are a little beyond it."""
    planets = planets_for(known["epoch_mjd_tt"], field.nights["mjd_tt"])

    def sift(some: slice) -> Array:
        room = len(field.alerts) + some.stop - some.start
        while True:
            hits = _Hits(np.empty((room, 2), np.int64), np.zeros(1, np.int64))
            _sift(known[some], field, radius_rad, planets, np.zeros(1, PATH)[0], hits)
            if hits.found[0] <= room:
                return hits.pairs[: hits.found[0]] + np.array([some.start, 0])
            room = int(hits.found[0])

    return np.concatenate(in_batches(sift, len(known), threads))
