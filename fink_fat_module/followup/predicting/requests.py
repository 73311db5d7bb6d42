"""The table of names and times that an ephemeris is asked for."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fink_fat_module.alerts.formats.decoding import decode
from fink_fat_module.alerts.formats.delimited import read_fixed_table
from fink_fat_module.alerts.names import MissingColumnError
from fink_fat_module.compute.compiled import Array
from fink_fat_module.errors import InputError
from fink_fat_module.followup.formats.instants import jd_of

_COLUMNS = {name.lower(): name for name in ("ssoCandId", "jd", "site")}
_ALIASES = {**_COLUMNS, "tracklet": "ssoCandId"}
_OTHER_TIMES = ("obstime", "datetime", "utc", "time", "date")  # that stand in for jd, best first

log = logging.getLogger(__name__)


def every_pair(names: Sequence[str], jd: Array) -> pd.DataFrame:
    return pd.DataFrame(
        {"ssoCandId": np.repeat(np.array(names, object), len(jd)), "jd": np.tile(jd, len(names))}
    )


def standard_names(columns: Iterable[Any]) -> list[Any]:
    """Case and punctuation do not count, nor does the API's prefix."""
    keys = [(re.sub(r"^d:|[\W_]", "", str(column).lower()), column) for column in columns]
    present = {key for key, _ in keys}
    time = next((key for key in ("jd", *_OTHER_TIMES) if key in present), "jd")
    if time == "time" and "date" in present:  # Then neither is the whole instant
        time = "jd"
    return [{**_ALIASES, time: "jd"}.get(key, column) for key, column in keys]


def _from_text(text: str) -> pd.DataFrame:
    """All but `jd` stays text, so that the name 007 and the site 005 keep their zeros."""
    try:
        table = read_fixed_table(text, standard_names, required=("ssoCandId", "jd"))
    except MissingColumnError as error:
        raise InputError(f"{error}; a column called time may stand for jd") from error
    jd = table["jd"].map(jd_of).astype(float)
    if jd.isna().any():
        line = jd.isna().idxmax()
        raise InputError(
            f"line {line}: jd {table['jd'][line][:40]!r} is not a Julian date or a year-first date"
        )
    return table.assign(jd=jd).filter(list(_COLUMNS.values())).reset_index(drop=True)


def read_requests(path: Path) -> pd.DataFrame:
    """From Parquet or text."""
    try:
        content = path.read_bytes()
        if content.startswith(b"PAR1"):
            table = pq.ParquetFile(pa.BufferReader(content)).read().to_pandas()
            return table.set_axis(standard_names(table.columns), axis=1)
        text, is_encoding_assumed = decode(content)
        table = _from_text(text)
        if is_encoding_assumed and not all(map(str.isascii, table["ssoCandId"])):
            log.warning("%s: not UTF-8, so its names are read as Windows-1252 and may be misspelt", path)
        return table
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or 'it is damaged'}") from error
    except (ValueError, pa.ArrowException) as error:
        raise InputError(f"{path}: truncated or damaged Parquet file") from error
