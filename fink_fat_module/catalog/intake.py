"""Decides which of the alerts given to a catalog are new to it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..alerts import concat_alerts
from ..errors import InputError
from ..linking.interface import edges_of
from ..orbits.compiled import Array
from ..orbits.workers import in_batches

_SAME_DEG, _SAME_DAYS = 1e-5, 1e-5  # room for a copy that went through a text file
_PLACE = ["mjd_tt", "ra", "dec", "site"]
_SLANT = 0.618  # alerts are sorted along a direction that no detector's row or column follows
_EXPOSURE_APART = 1000.0  # more than that direction's whole range, in degrees
_NEIGHBOURS = 8


def _are_close(alerts: pd.DataFrame, first: Array, second: Array, time: str) -> Array:
    ra_gap, dec_gap, days, site_gap = (
        np.abs(values.to_numpy()[first] - values.to_numpy()[second])
        for values in (alerts["ra"], alerts["dec"], alerts[time], alerts["site"].cat.codes)
    )
    is_same_place = np.maximum(np.minimum(ra_gap, 360 - ra_gap), dec_gap) <= _SAME_DEG
    return is_same_place & (days <= _SAME_DAYS) & (site_gap == 0)


def _refuse_reused_ids(known: pd.DataFrame, given: pd.DataFrame) -> None:
    """Row by row, the two tables have the same `candid`."""
    rows = np.arange(len(given))
    is_same = _are_close(concat_alerts([known, given]), rows, len(known) + rows, "jd")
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
        near = near[keys[near + lag] - keys[near] <= 2 * _SAME_DEG]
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
    is_close = _are_close(places, earlier, later, "mjd_tt")
    return earlier[is_close], later[is_close]


def _repeats(places: pd.DataFrame, n_known: int, threads: int | None) -> Array:
    """The rows that are copies of earlier ones. Those of one input and instant are distinct unless equal."""
    earlier, later = _close_pairs(places, threads)
    is_same_time, is_same_ra, is_same_dec = (
        places[name].to_numpy()[earlier] == places[name].to_numpy()[later] for name in ("mjd_tt", "ra", "dec")
    )
    is_copy = (earlier < n_known) | ~is_same_time | (is_same_ra & is_same_dec)
    return np.unique(later[is_copy & (later >= n_known)])


def new_alerts(known: pd.DataFrame, given: pd.DataFrame, threads: int | None) -> pd.DataFrame:
    """The given alerts, less those that are known by their id, or repeat another's time and place."""
    place_in_known = pd.Index(known["candid"]).get_indexer(given["candid"])
    is_known = place_in_known >= 0
    if is_known.any():
        _refuse_reused_ids(known.iloc[place_in_known[is_known]], given[is_known])
        given = given[~is_known]
    same_nights = known[known["nid"].isin(given["nid"].unique())]
    repeats = _repeats(concat_alerts([same_nights[_PLACE], given[_PLACE]]), len(same_nights), threads)
    return given.drop(given.index[repeats - len(same_nights)]) if len(repeats) else given
