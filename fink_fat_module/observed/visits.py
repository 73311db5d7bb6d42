"""Reads a table of exposures: where the telescope pointed, when, and how deep it went."""

from __future__ import annotations

import logging

import erfa
import numpy as np
import pandas as pd

from fink_fat_module.alerts.formats.frames import column_numbers
from fink_fat_module.alerts.load import AlertSources, load_alerts
from fink_fat_module.alerts.names import IF_PRESENT, MissingColumnError
from fink_fat_module.alerts.sites import RUBIN_SITE
from fink_fat_module.compute.compiled import Array
from fink_fat_module.errors import InputError, naming
from fink_fat_module.orbits.constants import DEGREE
from fink_fat_module.orbits.fitting.observations import site_number
from fink_fat_module.orbits.photometry import v_magnitudes

from .exposures import NO_FOOTPRINTS, night_keys, outlines

# Rubin's tables of visits have other names than its alerts: the scheduler's, and the consolidated database's.
_OTHER_NAMES = (
    {"ra": "fieldRA", "dec": "fieldDec", "mjd": "observationStartMJD"},
    {"ra": "s_ra", "dec": "s_dec", "mjd_tai": "exp_midpt_mjd"},
)
_RADIUS = "radius_deg"
_CORNERS = (
    [(f"ra{k}", f"dec{k}") for k in range(1, 5)],  # as in ZTF's tables of images
    [
        (f"{corner}ra", f"{corner}dec") for corner in ("llc", "ulc", "urc", "lrc")
    ],  # and in Rubin's of detectors
)
_DEPTHS = ("limiting_mag", "magLim", "fiveSigmaDepth", "stats_mag_lim_median", "maglimit")
_KEPT = tuple(
    IF_PRESENT + name
    for name in (_RADIUS, *_DEPTHS, *(name for corners in _CORNERS for pair in corners for name in pair))
)
_RUBIN_RADIUS_DEG, _WIDEST_DEG = 1.75, 45.0
_N_RIM_POINTS = 16

log = logging.getLogger(__name__)


def _missing_column(error: BaseException | None) -> MissingColumnError | None:
    """The error, or the one behind it, that says so."""
    return (
        error if error is None or isinstance(error, MissingColumnError) else _missing_column(error.__cause__)
    )


def _loaded(source: AlertSources, site: str | None) -> pd.DataFrame:
    complaints = []
    for names in (None, *_OTHER_NAMES):
        try:
            table, report = load_alerts(source, site=site, keep=_KEPT, columns=names)
        except InputError as error:
            missing = _missing_column(error)
            if missing is None:
                raise
            complaints.append(missing.problem)  # without its advice, since --column is for the alerts
        else:
            for note in report.notes():
                log.warning("%s", note)
            return table
    raise InputError(complaints[0])


def _numbers(table: pd.DataFrame, name: str, least: float, most: float, may_lack: bool = False) -> Array:
    values = column_numbers(table[name])
    is_within = (least <= values) & (values <= most)
    is_wrong = ~is_within & ~(may_lack & np.isnan(values))
    if is_wrong.any():
        raise InputError(
            f"{name} must be from {least:g} to {most:g}, not {str(table[name][is_wrong].iloc[0])[:40]!r}"
        )
    return values


def _directions(ra_deg: Array, dec_deg: Array) -> Array:
    directions: Array = erfa.s2c(ra_deg * DEGREE, dec_deg * DEGREE)
    return directions


def _rims(table: pd.DataFrame) -> Array:
    """For each row, some directions on the edge of what it covered."""
    for corners in _CORNERS:
        if all(ra in table and dec in table for ra, dec in corners):
            points = [
                _directions(_numbers(table, ra, -360, 360), _numbers(table, dec, -90, 90))
                for ra, dec in corners
            ]
            return np.stack(points, axis=1)
    if _RADIUS in table:
        radius_rad = _numbers(table, _RADIUS, 1e-4, _WIDEST_DEG) * DEGREE
    elif (table["site"] == RUBIN_SITE).all():
        log.warning("the exposures have no %s or corners, so each is taken for Rubin's whole field", _RADIUS)
        radius_rad = np.full(len(table), _RUBIN_RADIUS_DEG * DEGREE)
    else:
        raise InputError(f"no column {_RADIUS}, nor the corners ra1, dec1 to ra4, dec4")
    ra_deg, dec_deg = table["ra"].to_numpy(), table["dec"].to_numpy()
    east, north = _directions(ra_deg + 90, 0 * dec_deg), _directions(ra_deg, dec_deg + 90)
    angles = np.arange(_N_RIM_POINTS)[:, None, None] * 2 * np.pi / _N_RIM_POINTS
    outward = np.sin(radius_rad)[:, None] * (np.cos(angles) * east + np.sin(angles) * north)
    return (np.cos(radius_rad)[:, None] * _directions(ra_deg, dec_deg) + outward).swapaxes(0, 1)


def read_visits(source: AlertSources | None, alerts: pd.DataFrame) -> Array:
    """The FOOTPRINTs of a table of exposures, for the nights and sites of a checked table of alerts.

    Rows that name no site are of the alerts' own, if they have only one. Rows of one time and site, such as
    a camera's detectors, make one exposure.
    """
    if source is None:
        return NO_FOOTPRINTS
    sites = alerts["site"].unique()
    with naming("the exposures"):
        table = _loaded(source, str(sites[0]) if len(sites) == 1 else None)
        table = table.sort_values(["site", "mjd_tt"], kind="stable", ignore_index=True)
        if not len(table):
            raise InputError("the table has no usable rows")
        rims = _rims(table)
        depths = (_numbers(table, name, 0, 40, may_lack=True) for name in _DEPTHS if name in table)
        depth = next(depths, np.full(len(table), np.nan))
    starts = np.flatnonzero(~table.duplicated(["site", "mjd_tt"]))
    visits = outlines(rims.reshape(-1, 3), np.append(starts, len(table)) * rims.shape[1])
    visits["night"], visits["site"] = (
        table["nid"].to_numpy()[starts],
        [*map(site_number, table["site"].iloc[starts])],
    )
    visits["depth_v_mag"] = np.fmax.reduceat(v_magnitudes(depth, table["fid"].to_numpy()), starts)
    observed = alerts[["nid", "site"]].drop_duplicates()
    wanted = night_keys(observed["nid"].to_numpy(), np.array([*map(site_number, observed["site"])], np.int64))
    listed = night_keys(visits["night"], visits["site"])
    n_unlisted = np.count_nonzero(~np.isin(wanted, listed))
    if n_unlisted:
        log.warning(
            "the exposures lack %d of the alerts' %d nights and sites, whose coverage is inferred",
            *(n_unlisted, len(wanted)),
        )
    return visits[np.isin(listed, wanted)]
