"""The known bodies, kept ready to be matched with one batch of alerts after another."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.records import joined_records, take_records
from fink_fat_module.followup.predicting.matching import WINDOW_DAYS, windows_of
from fink_fat_module.followup.predicting.reaches import WHOLE_SKY, Reaches
from fink_fat_module.followup.predicting.sky import directions, separation_arcsec
from fink_fat_module.orbits.constants import ARCSEC, GM_SUN, LIGHT_AU_DAY
from fink_fat_module.orbits.motion.observers import observer_states
from fink_fat_module.orbits.photometry import v_magnitudes
from fink_fat_module.orbits.results.prediction import predict

from .known_orbits import FEWEST_OF_THE_MPCS, read_orbit_files
from .prefilter import KNOWN, exact_bodies, known_of, rough_states

_RADIUS_ARCSEC = 20.0
# The file gives no errors. These are the share of predictions and their error: most are good, some are not.
_ERRORS_ARCSEC = ((0.85, 1.0), (0.15, 5.0))
_TOO_FAINT_MAG, _FLARING_SHARE = 2.5, 0.02  # a body that should be so much fainter than an alert is seldom it
_WINDOWS_KEPT = 3  # which a night may touch
_NEAR_AU = 0.02  # within it, the Earth's pull spoils a night's rough path


class _Window(NamedTuple):
    mjd_tt: float
    positions: Array  # as the light left them
    velocities: Array
    slack_au: Array
    reaches: Reaches


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


class KnownSky:
    def __init__(self, paths: Sequence[Path], threads: int | None) -> None:
        blocks = [
            (known_of(block), block["H"].to_numpy(float), block["designation"].to_numpy(object))
            for block in read_orbit_files(paths)
        ]
        known, h_mag, names = zip(*blocks)
        self._known, self._h_mag = joined_records(known, KNOWN), np.concatenate(h_mag)
        self._names, self._threads = np.concatenate([*names, [None]]), threads
        self._states, self._window = (
            lru_cache(2)(self._rough_states),
            lru_cache(_WINDOWS_KEPT)(self._index_window),
        )
        #: Whether there are enough for them to be all that the MPC knows.
        self.is_complete = len(self._known) >= FEWEST_OF_THE_MPCS

    def _rough_states(self, whole_mjd_tt: float) -> tuple[Array, Array, Array]:
        return rough_states(self._known, whole_mjd_tt, self._threads)

    def _index_window(self, window: float) -> _Window:
        mjd_tt = (window + 0.5) * WINDOW_DAYS
        day = float(round(mjd_tt))
        (positions, velocities, slack_au), days = self._states(day), mjd_tt - day
        earth, earth_velocity = observer_states("500", np.array([mjd_tt]))
        pull = positions * (-GM_SUN / _lengths(positions) ** 3)[:, None]
        positions, velocities = positions + days * (velocities + days / 2 * pull), velocities + days * pull
        positions -= velocities * (_lengths(positions - earth) / LIGHT_AU_DAY)[:, None]
        distance_au = _lengths(positions - earth)
        slack_au = np.where(distance_au < _NEAR_AU, _NEAR_AU, slack_au)
        stray_au = _lengths(velocities - earth_velocity) * WINDOW_DAYS / 2 + slack_au
        reach_rad = np.where(stray_au < distance_au / 2, 1.1 * stray_au / distance_au, WHOLE_SKY)
        bodies = np.flatnonzero(np.isfinite(distance_au))
        toward = (positions[bodies] - earth) / distance_au[bodies, None]
        return _Window(
            mjd_tt,
            positions,
            velocities,
            slack_au,
            Reaches(bodies, toward, reach_rad[bodies] + _RADIUS_ARCSEC * ARCSEC),
        )

    def _near_pairs(self, toward: Array, mjd_tt: Array, site: str, window: _Window) -> tuple[Array, Array]:
        alert, body = window.reaches.pairs(toward)
        offsets = window.positions[body] + window.velocities[body] * (mjd_tt - window.mjd_tt)[alert, None]
        offsets -= observer_states(site, mjd_tt)[0][alert]
        distance_au = _lengths(offsets)
        miss_au = _lengths(offsets - toward[alert] * distance_au[:, None])
        is_near = miss_au <= window.slack_au[body] + _RADIUS_ARCSEC * ARCSEC * distance_au
        return alert[is_near], body[is_near]

    def likeliest(self, alerts: pd.DataFrame) -> pd.DataFrame:
        """For each row of a checked table: `designation` or null, and the density of its prediction there."""
        best, per_arcsec2 = np.full(len(alerts), -1), np.zeros(len(alerts))
        toward, mjd_tt = directions(alerts["ra"], alerts["dec"]), alerts["mjd_tt"].to_numpy()
        v_mag = v_magnitudes(alerts["magpsf"].to_numpy(), alerts["fid"].to_numpy())
        for site, window, rows in sorted(windows_of(alerts), key=lambda each: each[1]):
            alert, body = self._near_pairs(toward[rows], mjd_tt[rows], site, self._window(window))
            alert, (needed, which) = rows[alert], np.unique(body, return_inverse=True)
            bodies = exact_bodies(take_records(self._known, needed), self._h_mag[needed])
            seen = predict(bodies, which, mjd_tt[alert], site, self._threads)
            miss = separation_arcsec(directions(seen["ra"], seen["dec"]), toward[alert])
            density = sum(
                share * np.exp(-0.5 * (miss / error) ** 2) / (2 * np.pi * error**2)
                for share, error in _ERRORS_ARCSEC
            )
            density = density * np.where(seen["mag"] > v_mag[alert] + _TOO_FAINT_MAG, _FLARING_SHARE, 1.0)
            order = np.flatnonzero(miss <= _RADIUS_ARCSEC)
            order = order[np.argsort(-density[order], kind="stable")]
            order = order[np.unique(alert[order], return_index=True)[1]]
            best[alert[order]], per_arcsec2[alert[order]] = body[order], density[order]
        return pd.DataFrame(
            {"designation": pd.Series(self._names[best], dtype=object), "per_arcsec2": per_arcsec2}
        )
