"""`tracklets`: from a night's alerts to its ranked tracklets."""

from __future__ import annotations

import logging

import numpy as np
import pandas as pd

from fink_fat_module.alerts.load import AlertSources, ColumnNames, load_with_notes
from fink_fat_module.compute.compiled import Array
from fink_fat_module.errors import InputError
from fink_fat_module.followup.predicting.matching import CatalogSource
from fink_fat_module.jobs.workers import workers_for
from fink_fat_module.observed.visits import read_visits
from fink_fat_module.orbits.fitting.observations import fit_inputs_of
from fink_fat_module.settings import ConfigSource, load_config

from .explaining import Explainer, OrbitFiles
from .finding import NEIGHBOURS, Found, find_tracklets, given_tracklets
from .observing import note_artefacts
from .reading import EXTRA_COLUMNS
from .table import best_first, tracklet_table

log = logging.getLogger(__name__)

_DAYLIGHT_DAYS = 0.5  # a longer gap parts a given group into two nights
_POOR_CHI2 = 25.0


def _say(count: int, what: str, level: int = logging.INFO) -> None:
    if count:
        log.log(level, "%s: %s", what, f"{count:,}")


def _found(alerts: pd.DataFrame, observations: Array, visits: Array, explainer: Explainer) -> Found:
    explained, is_glint = explainer.explain(alerts, observations, visits), alerts["is_glint"].to_numpy()
    _say(explained.is_explained.sum(), "alerts left out as those of known bodies or of the catalog's orbits")
    _say(explained.is_stationary.sum(), "alerts left out as seen again in the same place")
    _say(is_glint.sum(), "alerts left out as satellites' glints")
    note_artefacts(explained.observed)
    is_open = ~(explained.is_explained | explained.is_stationary | is_glint)
    least_probability = explainer.config.tonight.least_real_probability
    return find_tracklets(
        alerts, observations, explained.observed, is_open, NEIGHBOURS, least_probability, explainer.threads
    )


def _given(alerts: pd.DataFrame, observations: Array, labels: pd.Series, explainer: Explainer) -> Found:
    group = pd.factorize(labels.astype(object).where(labels != ""))[0]
    _say((group < 0).sum(), f"alerts left out as having no {labels.name}", logging.WARNING)
    rows = np.lexsort((observations["mjd_tt"], group))[(group < 0).sum() :]
    is_first = np.diff(group[rows], prepend=-1) != 0
    is_next_night = ~is_first & (np.diff(observations["mjd_tt"][rows], prepend=0) > _DAYLIGHT_DAYS)
    _say(len(set(group[rows[is_next_night]])), "groups that span several nights, and have a row for each")
    tracklet = np.cumsum(is_first | is_next_night) - 1
    counts = np.bincount(tracklet)
    if explainer.has_orbits:
        is_new = (
            2 * np.bincount(tracklet, explainer.explain(alerts, observations).is_explained[rows]) <= counts
        )
        _say((~is_new).sum(), "groups left out as known bodies or as the catalog's orbits")
        rows, counts = rows[is_new[tracklet]], counts[is_new]
    return given_tracklets(observations, rows, np.concatenate([[0], np.cumsum(counts)]))


def tracklets(
    alerts: AlertSources,
    *,
    by: str | None = None,
    catalog: CatalogSource | None = None,
    known: OrbitFiles = None,
    config: ConfigSource = None,
    site: str | None = None,
    columns: ColumnNames = None,
    threads: int | None = None,
    exposures: AlertSources | None = None,
) -> pd.DataFrame:
    """One row for each night's alerts of one body, the most urgent first.

    Each has its probabilities of being real, near-Earth and artificial, and of hitting the Earth within
    30 days. The tracklets are found, unless `by` names a column that gives them. What the `catalog`, or the
    `known` orbits of one or more of the MPC's files, explain is left out. The rest is as for `link`, but
    `exposures` serve only to find tracklets, and so are refused with `by`.
    """
    if by is not None and exposures is not None:
        raise InputError(
            "--exposures serves to find tracklets, and those given with --by are weighed without it; "
            "leave one of the two out"
        )
    settings, threads = load_config(config), workers_for(threads).threads
    table = load_with_notes(alerts, site, by, columns, EXTRA_COLUMNS).table
    explainer = Explainer(catalog, known, settings, threads)
    observations = fit_inputs_of(table, settings.linking, threads).observations
    if by is None:
        found = _found(table, observations, read_visits(exposures, table), explainer)
    else:
        found = _given(table, observations, table[by], explainer)
    listed = tracklet_table(table, observations, found, explainer.known_to_mag, settings.tonight, threads)
    if by is not None:
        listed["tracklet"] = np.asarray(table[by])[found.rows[found.edges[:-1]]]
    _say(
        listed["neo_probability"].isna().sum(),
        "tracklets with no probabilities, as they show no motion that an orbit could have",
        logging.WARNING,
    )
    _say(
        (listed["reduced_chi2"] > _POOR_CHI2).sum(),
        "tracklets that no orbit fits well, so that their probabilities are doubtful",
        logging.WARNING,
    )
    _say(
        listed["mag"].isna().sum(),
        "tracklets with no magnitude, which were taken to have V = 21",
        logging.WARNING,
    )
    return best_first(listed)
