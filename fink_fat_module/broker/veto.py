"""Tells which orbit of the catalog an alert belongs to, and drops moving objects from a search."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, TypeVar, Union

import numpy as np
import pandas as pd

from fink_fat_module.alerts import load_alerts
from fink_fat_module.alerts.load import Sources, read_alerts
from fink_fat_module.broker._matcher import Matcher
from fink_fat_module.broker._rules import CANDIDATE, KNOWN
from fink_fat_module.broker.tagging import tag_alerts
from fink_fat_module.catalog.folder import ORBITS
from fink_fat_module.catalog.reading import read_revision
from fink_fat_module.catalog.store import Snapshot
from fink_fat_module.catalog.workforce import workers_for
from fink_fat_module.errors import InputError
from fink_fat_module.settings import Config, ConfigSource, load_config

__all__ = ["drop_moving_objects", "match"]

CatalogSource = Union[Snapshot, str, "os.PathLike[str]"]
_Alerts = TypeVar("_Alerts")
_ROW = "row_to_match"


def match(
    catalog: CatalogSource,
    alerts: Sources,
    *,
    config: ConfigSource = None,
    site: str | None = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """One row per alert: `candid`, the `ssoCandId` of its orbit or null, and `separation_arcsec` from it.

    `catalog` is a catalog or its folder. The rows are those of `read_alerts`, in that order.
    The other arguments are those of `link`.
    """
    matcher = Matcher(orbits_of(catalog), load_config(config), workers_for(threads).threads)
    table = read_alerts(alerts, site=site)
    return pd.concat([table[["candid"]], matcher.match(table)], axis=1)


def drop_moving_objects(catalog: CatalogSource, alerts: _Alerts, *, config: ConfigSource = None) -> _Alerts:
    """The alerts of a pandas or Spark DataFrame that are neither known objects nor on an orbit of `catalog`.

    Known objects have `roid` 3. Alerts without that column are tagged first.
    """
    settings = load_config(config)
    flags = [KNOWN, CANDIDATE] if settings.match.drop_unlinked_candidates else [KNOWN]
    if isinstance(alerts, pd.DataFrame):
        is_flagged = np.isin(_roid_of(alerts, settings), flags)
        found = match_rows(Matcher(orbits_of(catalog), settings, None), alerts)
        return alerts[~is_flagged & found["ssoCandId"].isna().to_numpy()]
    if not hasattr(alerts, "withColumn"):
        raise InputError(f"alerts must be a pandas or Spark DataFrame, not {type(alerts).__name__}")
    from fink_fat_module.broker.spark_veto import without_moving

    stream: Any = alerts
    kept: Any = without_moving(catalog, stream, flags, settings)
    return kept


def checked_catalog(catalog: CatalogSource) -> Snapshot | Path:
    if not isinstance(catalog, (Snapshot, str, os.PathLike)):
        raise InputError(f"the first argument must be a catalog or its folder, not {type(catalog).__name__}")
    return catalog if isinstance(catalog, Snapshot) else Path(catalog).absolute()


def orbits_of(catalog: CatalogSource) -> pd.DataFrame:
    source = checked_catalog(catalog)
    return read_revision(source, ORBITS)[1][ORBITS].to_pandas() if isinstance(source, Path) else source.orbits


def match_rows(matcher: Matcher, alerts: pd.DataFrame) -> pd.DataFrame:
    """`ssoCandId` and `separation_arcsec` for every row, in order. An unusable row matches nothing."""
    table, _ = load_alerts(alerts.assign(**{_ROW: np.arange(len(alerts))}), group_by=_ROW)
    found = matcher.match(table).set_index(table[_ROW].to_numpy(np.int64))
    return found.reindex(np.arange(len(alerts)))


def _roid_of(alerts: pd.DataFrame, config: Config) -> np.ndarray:
    names = [name for name in ("roid", "d:roid") if name in alerts]
    flags = alerts[names[0]] if names else tag_alerts(alerts, config=config)
    return pd.to_numeric(flags.astype(object), errors="coerce").to_numpy(np.float64, na_value=np.nan)
