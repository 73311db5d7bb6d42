"""The tracklets of a table of alerts, each with its probability of being one body's."""

from __future__ import annotations

import logging
import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.workers import Workers
from fink_fat_module.observed.artefacts import Artefact
from fink_fat_module.observed.chance import measure_chance
from fink_fat_module.observed.formations import are_in_formation
from fink_fat_module.observed.sky_index import index_of, rows_of
from fink_fat_module.observed.tracklets import selecting
from fink_fat_module.observed.tracklets.evidence import (
    SHORTEST_TRAIL_RAD,
    TRAIL,
    Alerts,
    Tracklets,
    pair_densities,
)
from fink_fat_module.observed.tracklets.probabilities import beliefs_about, realistic_odds, realistic_share
from fink_fat_module.observed.tracklets.proposing import Search, joined, propose_tracklets
from fink_fat_module.orbits.constants import ARCSEC, DEGREE, SECOND_DAY

from .observing import Observed, split_by
from .reading import TRAIL_COLUMNS, numbers_of

NEIGHBOURS = 32.0  # among which an alert's partners are sought
_LEAST_ODDS = math.log(1e-3)  # of a proposal, if all the alerts around it were chance
_USUAL_EXPOSURE_S = 30.0
_CHANCE_PER_SR = 0.0005 / DEGREE**2  # of an alert that is put in a given group by mistake

log = logging.getLogger(__name__)


class Found(NamedTuple):
    rows: Array  # each tracklet's are in time order
    edges: Array
    real_probability: Array


def _trails_of(alerts: pd.DataFrame) -> Array:
    """Empty if the survey gives none."""
    length_arcsec, angle_deg, exposure_s = (numbers_of(alerts, name) for name in TRAIL_COLUMNS)
    trails = np.empty(len(alerts), TRAIL)
    trails["length_rad"], trails["angle_rad"] = length_arcsec * ARCSEC, angle_deg * DEGREE
    trails["exposure_days"] = np.where(exposure_s > 0, exposure_s, _USUAL_EXPOSURE_S) * SECOND_DAY
    return trails if np.isfinite(length_arcsec).any() else trails[:0]


def _proposed(alerts: Alerts, n_neighbours: float, workers: Workers) -> Tracklets:
    """A trailed alert also tries the nearest trailed ones, which lie much farther away."""
    rows = rows_of(alerts.sky, 0)
    trailed = (
        rows[alerts.trails["length_rad"][rows] >= SHORTEST_TRAIL_RAD] if len(alerts.trails) else rows[:0]
    )
    alerts = alerts._replace(trailed_share=(len(trailed) + 1) / (len(rows) + 50))
    parts = [propose_tracklets(alerts, rows, Search(n_neighbours, _LEAST_ODDS), workers)]
    if len(trailed) > 1:
        among_trailed = alerts._replace(sky=index_of(alerts.observations, trailed))
        search = Search(n_neighbours * len(rows) / len(trailed), _LEAST_ODDS)
        parts.append(propose_tracklets(among_trailed, trailed, search, workers))
    return selecting.moving(joined(parts), alerts.observations)


def _in_one_night(alerts: Alerts, n_neighbours: float, least_probability: float, workers: Workers) -> Found:
    proposed = _proposed(alerts, n_neighbours, workers)
    proposed = selecting.with_rows(
        proposed, selecting.shared_out(proposed, realistic_odds(proposed.table), 1)
    )
    real = beliefs_about(proposed, alerts, np.sort(rows_of(alerts.sky, 0))).real_probability
    # Of two that are both sure, the one with the better odds keeps what they share.
    is_row_kept = selecting.shared_out(proposed, real + 1e-9 * proposed.table["log_odds"], 0)
    is_row_kept &= np.repeat(real >= least_probability, proposed.table["count"])
    real, found = (
        real[selecting.counts_kept(proposed, is_row_kept) > 0],
        selecting.with_rows(proposed, is_row_kept),
    )
    is_false = are_in_formation(alerts.observations, *selecting.ends_of(found), np.arange(len(real)))
    if is_false.any():
        log.warning(
            "%s tracklets move exactly alike, as a camera's hot pixels and ghosts do, and are left out",
            f"{is_false.sum():,}",
        )
    table, rows = selecting.selected(found, ~is_false)
    return Found(rows, np.append(table["start"], len(rows)), real[~is_false])


def find_tracklets(
    alerts: pd.DataFrame,
    observations: Array,
    observed: Observed,
    is_open: Array,
    n_neighbours: float,
    least_probability: float,
    threads: int | None,
) -> Found:
    """Among the open rows of a checked table, for each night and site. No two share an alert."""
    backgrounds, trails, parts = observed.backgrounds.copy(), _trails_of(alerts), []
    rows = np.flatnonzero(is_open & (observed.artefacts == Artefact.NONE)).astype(np.int32)
    for night_rows in split_by("night", observations, rows):
        for own in split_by("site", observations, night_rows):
            if len(own) > 1:
                sky = index_of(observations, own)
                measure_chance(backgrounds, observations, own, sky, threads)
                night = Alerts(observations, backgrounds, sky, trails)
                parts.append(_in_one_night(night, n_neighbours, least_probability, Workers(threads)))
    return Found(
        np.concatenate([np.empty(0, np.int64), *(part.rows for part in parts)]),
        np.cumsum(np.concatenate([[0], *(np.diff(part.edges) for part in parts)])),
        np.concatenate([np.empty(0), *(part.real_probability for part in parts)]),
    )


def given_tracklets(observations: Array, rows: Array, edges: Array) -> Found:
    """Groups that somebody else made. No other alert competes, so only a pair's motion speaks against it.

    A longer group is taken to be real, and is left to the fit of an orbit. One of a single time gets NaN.
    """
    firsts, lasts = rows[edges[:-1]], rows[edges[1:] - 1]
    per_rate = pair_densities(observations, firsts, lasts)
    per_sr = (
        per_rate
        * realistic_share(per_rate)
        / (observations["mjd_tt"][lasts] - observations["mjd_tt"][firsts]) ** 2
    )
    is_longer = (np.diff(edges) > 2) & np.isfinite(per_sr)
    return Found(rows, edges, np.where(is_longer, 1.0, per_sr / (per_sr + _CHANCE_PER_SR)))
