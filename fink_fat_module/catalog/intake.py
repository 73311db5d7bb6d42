"""Decides which of the alerts given to a catalog are new to it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..alerts import concat_alerts
from ..errors import InputError

_SAME_DEG, _SAME_DAYS = 1e-5, 1e-5  # room for a copy that went through a text file
_PLACE = ["jd", "ra", "dec", "site"]


def _refuse_reused_ids(known: pd.DataFrame, given: pd.DataFrame) -> None:
    """Row by row, the two tables have the same `candid`."""
    ra_gap, dec_gap, jd_gap = (
        np.abs(known[name].to_numpy() - given[name].to_numpy()) for name in ("ra", "dec", "jd")
    )
    differs = (np.minimum(ra_gap, 360 - ra_gap) > _SAME_DEG) | (dec_gap > _SAME_DEG) | (jd_gap > _SAME_DAYS)
    if differs.any():
        raise InputError(
            f"candid {given['candid'].iloc[differs.argmax()]} is already in the catalog with another "
            "position or time; ids must be unique over all the files given to one catalog"
        )


def new_alerts(known: pd.DataFrame, given: pd.DataFrame) -> pd.DataFrame:
    """The given alerts, less those that are known by their id, or repeat another's exact time and place."""
    place_in_known = pd.Index(known["candid"]).get_indexer(given["candid"])
    is_known = place_in_known >= 0
    if is_known.any():
        _refuse_reused_ids(known.iloc[place_in_known[is_known]], given[is_known])
        given = given[~is_known]
    same_nights = known[known["nid"].isin(given["nid"].unique())]
    places = concat_alerts([same_nights[_PLACE], given[_PLACE]])
    sorted_ra = np.sort(places["ra"].to_numpy())  # far quicker than comparing every column
    suspects = places[places["ra"].isin(sorted_ra[1:][np.diff(sorted_ra) == 0])]
    repeats = suspects.index[suspects.duplicated()].to_numpy() - len(same_nights)
    repeats = repeats[repeats >= 0]
    return given.drop(given.index[repeats]) if len(repeats) else given
