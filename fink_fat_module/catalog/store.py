"""What a catalog shows to the outside: a snapshot, its published columns, and the queries on them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pandas as pd

from fink_fat_module.errors import InputError

__all__ = ["CatalogStore", "Snapshot", "SnapshotStore"]

# Columns are listed with the names of their types in the broker's schema rows.
_ELEMENTS = ("a", "e", "i", "long_node", "arg_peric", "mean_anomaly")
BROKER_ORBIT_COLUMNS = {
    "ssoCandId": "string",
    "ref_epoch": "double",
    **dict.fromkeys(_ELEMENTS, "double"),
    **{f"rms_{element}": "double" for element in _ELEMENTS},
    "chi_reduced": "double",
}
BROKER_ALERT_COLUMNS = {
    "ssoCandId": "string",
    "candid": "long",
    "objectId": "string",
    **dict.fromkeys(("jd", "ra", "dec", "magpsf", "sigmapsf"), "double"),
    "fid": "long",
    "nid": "long",
    "assoc_tag": "string",
}
# No added column is a `long`: Fink's API fails on one that some rows lack, as the original's rows do.
ORBIT_COLUMNS = {
    **BROKER_ORBIT_COLUMNS,
    "n_alerts": "integer",
    "n_nights": "integer",
    "arc_days": "double",
    "H": "double",
    "status": "string",
    "q": "double",
    "orbit_class": "string",
    "neo_probability": "double",
    "moon_of": "string",
}
_STATE = ("x", "y", "z", "vx", "vy", "vz")
#: What queries give: those, and what predictions need, which Fink's API and the livestream leave out.
FULL_ORBIT_COLUMNS = {
    **ORBIT_COLUMNS,
    **dict.fromkeys(("log_odds", "residual_arcsec", "perihelion_jd_tt"), "double"),
    "with_planets": "boolean",
    **dict.fromkeys(_STATE, "double"),
    **{f"cov_{a}_{b}": "double" for a, b in itertools.combinations_with_replacement(_STATE, 2)},
}
# Residuals are left out: each refit changes them, and would rewrite every alert of the orbit.
ALERT_COLUMNS = {**BROKER_ALERT_COLUMNS, "site": "string"}

_PUBLISHED_NAMES = {
    prefix + name: prefix + name.replace(".", "").replace(" ", "_")
    for name in ("long. node", "arg. peric", "mean anomaly")
    for prefix in ("", "rms_")
}


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A catalog folder as of one commit."""

    #: Random, and fixed when the folder is created.
    catalog_id: str
    #: Grows with each commit of the folder.
    revision: int
    #: orbital.parquet
    orbits: pd.DataFrame
    #: trajectory_orb.parquet
    alerts: pd.DataFrame
    #: Each retired name, and the name that it merged into.
    aliases: Mapping[str, str] = field(default_factory=dict)


class CatalogStore(Protocol):
    """Queries on a catalog, wherever it is kept.

    Tables always have the `FULL_ORBIT_COLUMNS` or the `ALERT_COLUMNS` (`long_node`, not `long. node`).
    Where a row has no value, as the original's have none in the added columns, it is NaN, -1, False or "".
    A name matches exactly, and a retired name gives the orbit that it merged into.
    """

    def orbits(self, sso_cand_id: str | None = None) -> pd.DataFrame:
        """Every orbit, or one, sorted by name."""

    def alerts(
        self,
        sso_cand_id: str | None = None,
        *,
        start_jd: float = -math.inf,
        stop_jd: float = math.inf,
        limit: int | None = None,
    ) -> pd.DataFrame:
        """The first `limit` alerts with `start_jd <= jd < stop_jd`, sorted by `jd` and then by name."""


class SnapshotStore:
    """The `CatalogStore` of a catalog folder. Each query asks `current` for the latest snapshot."""

    def __init__(self, current: Callable[[], Snapshot]) -> None:
        self._current = current

    def orbits(self, sso_cand_id: str | None = None) -> pd.DataFrame:
        snapshot = self._current()
        return queried_orbits(_rows_of(snapshot.orbits, sso_cand_id, snapshot.aliases))

    def alerts(
        self,
        sso_cand_id: str | None = None,
        *,
        start_jd: float = -math.inf,
        stop_jd: float = math.inf,
        limit: int | None = None,
    ) -> pd.DataFrame:
        check_range(start_jd, stop_jd, limit)
        snapshot = self._current()
        return first_alerts(
            _rows_of(snapshot.alerts, sso_cand_id, snapshot.aliases), start_jd, stop_jd, limit
        )


def resolve(name: str, merged_into: Callable[[str], str | None]) -> str:
    """The end of the chain of merges that starts at `name`."""
    seen = {name}
    while (successor := merged_into(name)) and successor not in seen:
        seen.add(name := successor)
    return name


def check_range(start_jd: float, stop_jd: float, limit: int | None) -> None:
    if math.isnan(start_jd) or math.isnan(stop_jd):
        raise InputError("start_jd and stop_jd must be numbers, not NaN")
    if limit is not None and limit < 0:
        raise InputError(f"limit must be 0 or more, not {limit}")


def first_alerts(alerts: pd.DataFrame, start_jd: float, stop_jd: float, limit: int | None) -> pd.DataFrame:
    jd = alerts["jd"].to_numpy(np.float64)
    is_kept = (jd >= start_jd) & (jd < stop_jd)
    if limit is not None and limit < is_kept.sum():
        is_kept &= jd <= np.partition(jd[is_kept], limit)[limit]  # Saves sorting the whole catalog.
    return _completed(published_alerts(alerts[is_kept]).iloc[:limit], ALERT_COLUMNS)


def queried_orbits(orbits: pd.DataFrame) -> pd.DataFrame:
    return _completed(published_orbits(orbits), FULL_ORBIT_COLUMNS)


def _completed(table: pd.DataFrame, columns: Mapping[str, str]) -> pd.DataFrame:
    absent = pd.Series([None] * len(table), dtype=object)
    missing = {name: _plain(absent, kind) for name, kind in columns.items() if name not in table}
    return table.assign(**missing)[list(columns)] if missing else table


def published_orbits(orbits: pd.DataFrame) -> pd.DataFrame:
    table = _published(orbits.rename(columns=_PUBLISHED_NAMES), FULL_ORBIT_COLUMNS, BROKER_ORBIT_COLUMNS)
    return table.sort_values("ssoCandId", ignore_index=True)


def published_alerts(alerts: pd.DataFrame) -> pd.DataFrame:
    table = _published(alerts, ALERT_COLUMNS, BROKER_ALERT_COLUMNS)
    return table.sort_values(["jd", "ssoCandId", "candid"], ignore_index=True)


def _published(table: pd.DataFrame, columns: Mapping[str, str], required: Mapping[str, str]) -> pd.DataFrame:
    if missing := [name for name in required if name not in table]:
        raise InputError(f"the catalog lacks the columns {', '.join(missing)}")
    return pd.DataFrame({name: _plain(table[name], kind) for name, kind in columns.items() if name in table})


def _plain(column: pd.Series, kind: str) -> np.ndarray:
    """HBase cells have no null, so a missing value is NaN, -1, False or empty text, by type."""
    if kind == "double":
        return column.to_numpy(np.float64, na_value=np.nan)
    if kind == "boolean":
        return column.to_numpy(bool, na_value=False)
    if kind == "string":
        codes, texts = pd.factorize(column)
        return np.array([*map(str, texts), ""], dtype=object)[codes]
    if column.dtype.kind == "i" and not column.hasnans:
        return column.to_numpy(np.int64)
    return np.where(column.isna(), -1, column.to_numpy(object)).astype(np.int64)


def _rows_of(table: pd.DataFrame, name: str | None, aliases: Mapping[str, str]) -> pd.DataFrame:
    return table if name is None else table[table["ssoCandId"].isin([resolve(name, aliases.get)])]
