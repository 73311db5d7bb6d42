"""Matches alerts to the catalog's orbits on Spark DataFrames, in batch and in Structured Streaming."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path

import pandas as pd

from fink_fat_module.errors import InputError
from fink_fat_module.extras import broker_extra
from fink_fat_module.followup.predicting.matching import CatalogSource, Matcher
from fink_fat_module.settings import Config, ConfigSource, load_config

from .orbit_shipping import newest_file, ship
from .spark_tagging import add_roid

with broker_extra("Matching on Spark"):
    from pyspark.sql import Column, DataFrame, SparkSession, functions
    from pyspark.sql.types import DoubleType, StringType, StructType

__all__ = ["add_match", "match_udf"]

_MATCH = StructType().add("ssoCandId", StringType()).add("separation_arcsec", DoubleType())
_FIELDS = ("ra", "dec", "jd", "exptime", "sigmapsf", "midpointMjdTai", "raErr", "decErr")
# A stream must outlive a bad alert. These are the years 1901 to 2199, and angles in degrees.
_RANGES = {"jd": (2415400, 2524200), "midpointMjdTai": (15400, 124200), "ra": (0, 360), "dec": (-90, 90)}
_LONGEST_EXPOSURE_S = 3600
_SCRATCH_COLUMN = "_veto_match"


def match_udf(catalog: CatalogSource, *, config: ConfigSource = None) -> Callable[..., Column]:
    """A pandas UDF from a struct with `ra`, `dec` and a time to one of `ssoCandId` and `separation_arcsec`.

    A `catalog` given as a folder is read by the driver alone, and followed as it changes.
    """
    settings = load_config(config)
    prefix = ship(catalog, SparkSession.builder.getOrCreate().sparkContext, settings.match.refresh_s)

    @functions.pandas_udf(_MATCH)  # type: ignore[call-overload]
    def match(alerts: pd.DataFrame) -> pd.DataFrame:
        return _match_batch(_matcher(newest_file(prefix), settings), alerts)

    return match


def add_match(catalog: CatalogSource, alerts: DataFrame, *, config: ConfigSource = None) -> DataFrame:
    """ZTF or Rubin `alerts`, nested or flat, with the struct column `sso_match` added or replaced."""
    return alerts.withColumn("sso_match", match_udf(catalog, config=config)(_sighting(alerts)))


def without_moving(
    catalog: CatalogSource, alerts: DataFrame, flags: Sequence[int], config: Config
) -> DataFrame:
    tagged = alerts if "roid" in alerts.columns else add_roid(alerts, config=config)
    unflagged = tagged.filter(~tagged["roid"].isin(*flags).eqNullSafe(True))
    matched = unflagged.withColumn(_SCRATCH_COLUMN, match_udf(catalog, config=config)(_sighting(alerts)))
    unmatched = matched.filter(matched[_SCRATCH_COLUMN]["ssoCandId"].isNull())
    return unmatched.drop(*(name for name in matched.columns if name not in alerts.columns))


def _sighting(alerts: DataFrame) -> Column:
    """The few fields that matching reads: the rest of an alert need not travel to Python."""
    parent = next((name for name in ("candidate", "diaSource") if name in alerts.columns), None)
    record = alerts.select(f"{parent}.*") if parent else alerts
    names = [name for name in (*_FIELDS, *([] if parent else ["site"])) if name in record.columns]
    if not {"ra", "dec"} <= set(names) or not {"jd", "midpointMjdTai"} & set(names):
        raise InputError(
            "matching needs ra, dec, and jd or midpointMjdTai: flat, or in candidate or diaSource"
        )
    return functions.struct(*(functions.col(f"{parent}.{name}" if parent else name) for name in names))


@lru_cache(maxsize=2)
def _matcher(orbits_file: Path, config: Config) -> Matcher:
    """Kept for as long as Spark keeps the Python worker. Spark gives a task one core."""
    return Matcher(pd.read_parquet(orbits_file), config, threads=1)


def _match_batch(matcher: Matcher, alerts: pd.DataFrame) -> pd.DataFrame:
    alerts = alerts.reset_index(drop=True)
    if "exptime" in alerts:
        alerts["exptime"] = alerts["exptime"].where(alerts["exptime"].between(0, _LONGEST_EXPOSURE_S))
    usable = alerts
    for name, (lowest, highest) in _RANGES.items():
        if name in alerts:
            usable = usable[usable[name].astype(float).between(lowest, highest)]
    return matcher.match_rows(usable).set_index(usable.index).reindex(alerts.index)
