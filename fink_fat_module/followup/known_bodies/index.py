"""The known bodies, kept ready to be matched with one batch of alerts after another."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import pandas as pd

from fink_fat_module.alerts.sites import GEOCENTRE, is_moving
from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.records import joined_records, take_records
from fink_fat_module.compute.workers import in_batches
from fink_fat_module.followup.predicting.sky import directions, separation_arcsec
from fink_fat_module.orbits.constants import ARCSEC, DEGREE, GM_SUN, MJD_ZERO_JD
from fink_fat_module.orbits.motion.observers import observer_states
from fink_fat_module.orbits.motion.perturbed import PATH
from fink_fat_module.orbits.motion.planets import planets_for
from fink_fat_module.orbits.photometry import v_magnitudes
from fink_fat_module.orbits.results.prediction import BODY, predict_alerts

from .sieve import (
    STATE,
    Hits,
    SortedAlerts,
    move_to_day,
    places_on_sky,
    sift,
    sorted_alerts,
    states_from_elements,
)

_RADIUS_ARCSEC = 20.0
# The file gives no errors. These are the share of predictions and their error: most are good, some are not.
_ERRORS_ARCSEC = ((0.85, 1.0), (0.15, 5.0))
_TOO_FAINT_MAG, _FLARING_SHARE = 2.5, 0.02  # a body that should be so much fainter than an alert is seldom it
_DAYS_KEPT = 2  # which a night may touch


def _states_at_epoch(orbits: pd.DataFrame) -> Array:
    a, e = orbits["a"].to_numpy(float), orbits["e"].to_numpy(float)
    angles = [orbits[name].to_numpy(float) * DEGREE for name in ("i", "Node", "Peri", "M")]
    with np.errstate(over="ignore", invalid="ignore"):
        days_since_perihelion = angles[-1] * np.sqrt(np.abs(a) ** 3 / GM_SUN)
    states = np.zeros(len(orbits), STATE)
    states["mjd_tt"] = orbits["Epoch"] - MJD_ZERO_JD
    states_from_elements(np.stack([a, e, *angles, a * (1 - e), days_since_perihelion], axis=1), states)
    return states


class KnownBodies:
    """Build it once: it keeps their rough states on the days that it last saw."""

    def __init__(self, blocks: Iterable[pd.DataFrame], threads: int | None) -> None:
        """The blocks are tables of the MPC's elements, as `read_orbit_files` gives them."""
        states, h_mag, names = [], [], []
        for orbits in blocks:
            states.append(_states_at_epoch(orbits))
            h_mag.append(orbits["H"].to_numpy(float))
            names.append(orbits["designation"].to_numpy(object))
        self._at_epoch = joined_records(states, STATE)
        self._at_epoch["body"] = np.arange(len(self._at_epoch))
        self._h_mag, self._names = np.concatenate(h_mag), np.concatenate(names)
        self._threads = threads
        self._states_on = lru_cache(_DAYS_KEPT)(self._moved_to)

    def __len__(self) -> int:
        return len(self._names)

    def _moved_to(self, whole_mjd_tt: float) -> Array:
        states = self._at_epoch.copy()
        planets = planets_for(states["mjd_tt"], np.array([whole_mjd_tt]))

        def move(some: slice) -> None:
            move_to_day(states[some], whole_mjd_tt, planets, np.zeros(1, PATH)[0])

        in_batches(move, len(states), self._threads)
        # Neighbours on the sky look at the same alerts, so in this order those stay in the processor's cache.
        offsets = states["position"] - observer_states(GEOCENTRE, np.array([whole_mjd_tt]))[0]
        places = places_on_sky(offsets / np.linalg.norm(offsets, axis=1, keepdims=True))
        return take_records(states, np.argsort(places))

    def exact_bodies(self, which: Array) -> Array:
        """BODY records, for predictions."""
        bodies, states = np.zeros(len(which), BODY), self._at_epoch[which]
        bodies["epoch_mjd_tt"] = states["mjd_tt"]
        bodies["position"], bodies["velocity"] = states["position"], states["velocity"]
        bodies["h_mag"], bodies["feels_planets"] = self._h_mag[which], True
        return bodies

    def near_pairs(self, field: SortedAlerts, radius_rad: float) -> Array:
        """Rows of (body, alert): every pair within the radius, and some that are a little beyond it."""
        if not len(field.nights):
            return np.empty((0, 2), np.int64)
        states = self._states_on(float(round(field.nights["mjd_tt"][0])))
        planets = planets_for(field.nights["mjd_tt"])

        def pairs_of(some: slice) -> Array:
            path, scratch = np.zeros(1, PATH)[0], np.zeros(1, STATE)
            room = len(field.alerts) + some.stop - some.start
            while True:
                hits = Hits(np.empty((room, 2), np.int64), np.zeros(1, np.int64))
                sift(states[some], field, radius_rad, planets, path, scratch, hits)
                if hits.found[0] <= room:
                    return hits.pairs[: hits.found[0]]
                room = int(hits.found[0])

        return np.concatenate(in_batches(pairs_of, len(states), self._threads))

    def matches(self, alerts: pd.DataFrame, field: SortedAlerts, radius_arcsec: float) -> pd.DataFrame:
        """One row for each alert and body within the radius. `field` holds the same alerts, sorted.

        `mag_difference` is the alert's V less the predicted one.
        """
        body, row = self.near_pairs(field, radius_arcsec * ARCSEC).T
        needed, which = np.unique(body, return_inverse=True)
        near = alerts.iloc[row]
        seen = predict_alerts(self.exact_bodies(needed), which, near, self._threads)
        separation = separation_arcsec(
            directions(seen["ra"], seen["dec"]), directions(near["ra"], near["dec"])
        )
        v_mag = v_magnitudes(near["magpsf"].to_numpy(), near["fid"].to_numpy())
        columns = {
            "row": row,
            "designation": self._names[body],
            "separation_arcsec": separation,
            "mag_difference": v_mag - seen["mag"].to_numpy(),
        }
        return pd.DataFrame(columns)[separation <= radius_arcsec]

    def likeliest(self, alerts: pd.DataFrame) -> pd.DataFrame:
        """For each row of a checked table: `designation` or null, and the density of its prediction there.

        Only alerts of fixed sites are matched, as with a catalog's orbits.
        """
        moving_sites = list(filter(is_moving, alerts["site"].unique()))
        rows = np.flatnonzero(~alerts["site"].isin(moving_sites))
        of_fixed_sites = alerts.iloc[rows] if moving_sites else alerts
        found = self.matches(of_fixed_sites, sorted_alerts(of_fixed_sites), _RADIUS_ARCSEC)
        density = sum(
            share * np.exp(-0.5 * (found["separation_arcsec"] / error) ** 2) / (2 * np.pi * error**2)
            for share, error in _ERRORS_ARCSEC
        )
        density *= np.where(found["mag_difference"] < -_TOO_FAINT_MAG, _FLARING_SHARE, 1.0)
        best = found.assign(density=density).sort_values("density", ascending=False, kind="stable")
        best = best.drop_duplicates("row")
        names, per_arcsec2 = np.full(len(alerts), None, object), np.zeros(len(alerts))
        names[rows[best["row"]]] = best["designation"]
        per_arcsec2[rows[best["row"]]] = best["density"]
        return pd.DataFrame({"designation": pd.Series(names, dtype=object), "per_arcsec2": per_arcsec2})
