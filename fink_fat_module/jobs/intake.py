"""Decides which of the alerts given to a catalog are new to it, and which replace one that it has."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from fink_fat_module.alerts import concat_alerts
from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.workers import in_batches
from fink_fat_module.errors import InputError
from fink_fat_module.linking.interface import edges_of

_SAME_DEG, _SAME_DAYS = 1e-5, 1e-5  # room for a copy that went through a text file
_RESENT_DEG = 5e-5  # and for one whose first report had 80 columns
_SAME_ERRORS, _SAME_ARCSEC = 0.02, 0.006  # relative and absolute: room for rounding
_PLACE, _ERRORS = ["mjd_tt", "ra", "dec", "site"], ["sigma_ra_arcsec", "sigma_dec_arcsec"]
_SLANT = 0.618  # alerts are sorted along a direction that no detector's row or column follows
_EXPOSURE_APART = 1000.0  # more than that direction's whole range, in degrees
_NEIGHBOURS = 8


class Intake(NamedTuple):
    alerts: pd.DataFrame  # the known ones, then the new
    revised: Array  # the rows of known alerts that have been replaced
    rows: Array  # for each alert given, the row that stands for it


def _are_close(alerts: pd.DataFrame, first: Array, second: Array, time: str, within_deg: float) -> Array:
    ra_gap, dec_gap, days, site_gap = (
        np.abs(values.to_numpy()[first] - values.to_numpy()[second])
        for values in (alerts["ra"], alerts["dec"], alerts[time], alerts["site"].cat.codes)
    )
    is_same_place = np.maximum(np.minimum(ra_gap, 360 - ra_gap), dec_gap) <= within_deg
    return is_same_place & (days <= _SAME_DAYS) & (site_gap == 0)


def _refuse_reused_ids(known: pd.DataFrame, given: pd.DataFrame) -> None:
    """Row by row, the two tables have the same `candid`."""
    rows = np.arange(len(given))
    is_same = _are_close(concat_alerts([known, given]), rows, len(known) + rows, "jd", _SAME_DEG)
    if not is_same.all():
        raise InputError(
            f"candid {given['candid'].iloc[is_same.argmin()]} is already in the catalog with another "
            "position, time or site; ids must be unique over all the files given to one catalog"
        )


def _neighbours(keys: Array, rows: Array) -> Array:
    """The earlier and the later of those `rows` whose keys are nearly equal."""
    order = rows[np.argsort(keys[rows], kind="stable")]
    keys, near, pairs = keys[order], np.arange(len(order)), []
    for lag in range(1, _NEIGHBOURS + 1):
        near = near[near + lag < len(keys)]
        near = near[keys[near + lag] - keys[near] <= 2 * _RESENT_DEG]
        pairs.append(np.sort([order[near], order[near + lag]], axis=0))
    return np.hstack(pairs)


def _close_pairs(places: pd.DataFrame, threads: int | None) -> tuple[Array, Array]:
    """The earlier and the later row of alerts that one site saw at about one time and place."""
    time_of_row, times = pd.factorize(places["mjd_tt"].to_numpy(), sort=True)
    exposure = np.cumsum(np.diff(times, prepend=-np.inf) > _SAME_DAYS)[time_of_row]
    keys = _EXPOSURE_APART * exposure + places["dec"].to_numpy() + _SLANT * places["ra"].to_numpy()
    rows, edges = np.argsort(exposure, kind="stable"), edges_of(np.bincount(exposure))

    def among(exposures: slice) -> Array:
        return _neighbours(keys, rows[edges[exposures.start] : edges[exposures.stop]])

    earlier, later = np.hstack(in_batches(among, len(edges) - 1, threads))
    is_close = _are_close(places, earlier, later, "mjd_tt", _RESENT_DEG)
    return earlier[is_close], later[is_close]


def _errors_of(alerts: pd.DataFrame, rows: Array) -> Array:
    return np.column_stack([alerts[name].to_numpy()[rows] for name in _ERRORS])


def _has_errors(alerts: pd.DataFrame, rows: Array) -> Array:
    return _errors_of(alerts, rows).min(axis=1) > 0  # which a NaN is not


def _brings_errors(alerts: pd.DataFrame, old: Array, new: Array) -> Array:
    """Whether each new row states errors, and others than its old one."""
    are_same = np.isclose(_errors_of(alerts, old), _errors_of(alerts, new), _SAME_ERRORS, _SAME_ARCSEC)
    return _has_errors(alerts, new) & ~are_same.all(axis=1)


def _copies(places: pd.DataFrame, n_known: int, threads: int | None) -> tuple[Array, Array]:
    """The earliest copy of each given row that has one, and that row.

    Those of one input and instant are distinct unless equal, or unless only one states errors.
    """
    earlier, later = _close_pairs(places, threads)
    is_same_time, is_same_ra, is_same_dec = (
        places[name].to_numpy()[earlier] == places[name].to_numpy()[later] for name in ("mjd_tt", "ra", "dec")
    )
    is_copy = (earlier < n_known) | ~is_same_time | (is_same_ra & is_same_dec)
    is_copy &= _are_close(places, earlier, later, "mjd_tt", _SAME_DEG)
    is_copy = (is_copy | (_has_errors(places, earlier) != _has_errors(places, later))) & (later >= n_known)
    order = np.lexsort((earlier[is_copy], later[is_copy]))
    later, firsts = np.unique(later[is_copy][order], return_index=True)
    return earlier[is_copy][order][firsts], later


def _places_among(known: Array, given: Array) -> Array:
    """Of some ids, or -1. Ids mostly grow with time, so few of the known ones need to be hashed."""
    rivals = np.flatnonzero((known >= given.min()) & (known <= given.max())) if len(given) else known[:0]
    return np.append(rivals, -1)[pd.Index(known[rivals]).get_indexer(given)]


def take_in(known: pd.DataFrame, given: pd.DataFrame, threads: int | None) -> Intake:
    """An alert is known by its id, or by its time and place. A copy that brings errors replaces it."""
    n_known, everything = len(known), concat_alerts([known, given])
    original = _places_among(known["candid"].to_numpy(), given["candid"].to_numpy())
    if (is_known := original >= 0).any():
        _refuse_reused_ids(known.iloc[original[is_known]], given[is_known])
    same_nights = np.flatnonzero(known["nid"].isin(given["nid"][~is_known].unique()))
    rows = np.concatenate([same_nights, n_known + np.flatnonzero(~is_known)])
    earlier, later = _copies(everything[[*_PLACE, *_ERRORS]].take(rows), len(same_nights), threads)
    original = np.concatenate(
        [np.arange(n_known), np.where(is_known, original, n_known + np.arange(len(given)))]
    )
    original[rows[later]] = rows[earlier]
    while ((deeper := original[original]) != original).any():
        original = deeper
    source = np.arange(len(original))
    is_kept, nights = original == source, everything["nid"].to_numpy()
    copies = np.flatnonzero(~is_kept)
    copies = copies[
        _brings_errors(everything, original[copies], copies) & (nights[original[copies]] == nights[copies])
    ]
    source[original[copies]] = copies
    alerts = everything if is_kept.all() else concat_alerts([everything.take(source[is_kept])])
    revised = np.flatnonzero(source[:n_known] >= n_known)
    return Intake(alerts, revised, (np.cumsum(is_kept) - 1)[original[n_known:]].astype(np.int32))
