"""`ephemeris` and `plan`, for a catalog's orbits or for tracklets."""

from __future__ import annotations

import datetime
import logging
from functools import partial
from typing import Union

import numpy as np
import pandas as pd

from fink_fat_module.alerts.sites import GEOCENTRE, is_moving
from fink_fat_module.errors import InputError
from fink_fat_module.followup.candidates.selecting import Catalog
from fink_fat_module.followup.predicting import ephemerides, planning

from . import clouds
from .stored import are_tracklets, named_tracklets, read_tracklets, rows_named

Targets = Union[Catalog, pd.DataFrame]

_TESTED_DAYS = 2.5
_MOST_PLANNED, _MOST_CLOUDS = 1000, 25_000
_CARRIED_COLUMNS = (
    "real_probability",
    "neo_probability",
    "impact_probability",
    "artificial_probability",
    "known_as",
    "ssoCandId",
)

log = logging.getLogger(__name__)


def _warn_if_stale(asked_jd: np.ndarray, seen_jd: np.ndarray) -> None:
    if n_stale := (np.abs(asked_jd - seen_jd) > _TESTED_DAYS).sum():
        log.warning(
            "%s of the times are over two days from their tracklet, when its body is probably lost",
            f"{n_stale:,}",
        )


def ephemeris(
    catalog: Targets,
    at: pd.DataFrame,
    *,
    site: str | None = None,
    field_arcmin: float = clouds.USUAL_FIELD_ARCMIN,
    cloud: bool = False,
) -> pd.DataFrame:
    """For each row of `at` (`ssoCandId`, and `jd`, a UTC instant): position, V magnitude and error ellipse.

    The observer is the row's own `site` if it has one, else `site`, else the site that has most of the
    candidate's alerts. A candidate with no orbit gets NaN.

    In place of a catalog it takes tracklets, as a table, a file or the stream's folder, and `at` may name
    them in a column `tracklet`. Each row then also has the best square field of side `field_arcmin` to point
    at. With `cloud`, it is replaced by 400 rows of equally likely positions.
    """
    if not are_tracklets(catalog):
        if cloud:
            raise InputError("only tracklets have clouds; an orbit's error is its ellipse")
        return ephemerides.ephemeris(catalog, at, site=site)
    column = "tracklet" if "tracklet" in getattr(at, "columns", ()) else "ssoCandId"
    ephemerides.check_requests(at, column)
    planning.check_field(field_arcmin)
    if cloud and len(at) > _MOST_CLOUDS:
        raise InputError(f"{len(at):,} clouds are over the limit of {_MOST_CLOUDS:,}")
    table, names = named_tracklets(catalog, [*map(str, at[column])])
    rows = rows_named(table, names)
    usual = np.array([GEOCENTRE if is_moving(code) else code for code in table["site"].iloc[rows]], object)
    jd, sites = ephemerides.times_and_sites(at, site, usual)
    _warn_if_stale(jd, table["jd"].to_numpy()[rows])
    seen = (
        clouds.points(table, rows, jd, sites)
        if cloud
        else clouds.positions(table, rows, jd, sites, field_arcmin)
    )
    # Under the names that were asked for, so that the result joins back onto `at`.
    return seen.assign(**{column: np.repeat(at[column].to_numpy(), clouds.N_POINTS if cloud else 1)})


def plan_tracklets(table: pd.DataFrame, conditions: planning.Conditions, include_known: bool) -> pd.DataFrame:
    """A tracklet is worth its own priority, times the chance that the best field holds it."""
    table = table[table["priority"].notna() & (include_known | (table["known_as"] == ""))]
    if len(table) > _MOST_PLANNED:
        log.warning(
            "only the %s most urgent of %s tracklets are planned", f"{_MOST_PLANNED:,}", f"{len(table):,}"
        )
        table = table.nlargest(_MOST_PLANNED, "priority")
    locate = partial(clouds.positions, table, field_arcmin=conditions.field_arcmin)
    rows, targets = planning.observable(locate, len(table), conditions)
    _warn_if_stale(targets["jd"].to_numpy(), table["jd"].to_numpy()[rows])
    targets = targets.assign(
        **{name: table[name].to_numpy()[rows] for name in _CARRIED_COLUMNS},
        priority=table["priority"].to_numpy()[rows] * targets["chance_in_field"],
    )
    return targets.dropna(subset=["ra"]).sort_values(
        ["priority", "tracklet"], ascending=[False, True], ignore_index=True
    )


def plan(
    catalog: Targets,
    *,
    site: str,
    night: str | datetime.date,
    limiting_mag: float,
    field_arcmin: float,
    min_altitude_deg: float = 30.0,
    max_sun_altitude_deg: float = -18.0,
    min_moon_separation_deg: float = 30.0,
    include_known: bool = False,
) -> pd.DataFrame:
    """The candidates or tracklets that `site` can observe on the night that ends on the morning of `night`.

    The best come first. `limiting_mag` is in V, and `field_arcmin` is the side of a square field. Those that
    `identify` or the survey found to be known are left out, unless `include_known`.
    """
    conditions = planning.Conditions(
        site,
        night,
        limiting_mag,
        field_arcmin,
        min_altitude_deg,
        max_sun_altitude_deg,
        min_moon_separation_deg,
    )
    if are_tracklets(catalog):
        return plan_tracklets(read_tracklets(catalog), conditions, include_known)
    return planning.plan(catalog, **conditions._asdict(), include_known=include_known)
