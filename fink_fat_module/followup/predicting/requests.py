"""The table of names and times that an ephemeris is asked for."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fink_fat_module.alerts.formats.decoding import decode
from fink_fat_module.alerts.formats.layout import (
    HEADER_SEARCH_LINES,
    SEPARATORS,
    cells_of,
    is_filler,
    uncommented,
)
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


def standard_names(columns: Iterable[object]) -> list[object]:
    """Case and punctuation do not count, nor does the API's prefix."""
    keys = [(re.sub(r"^d:|[\W_]", "", str(column).lower()), column) for column in columns]
    present = {key for key, _ in keys}
    time = next((key for key in ("jd", *_OTHER_TIMES) if key in present), "jd")
    if time == "time" and "date" in present:  # Then neither is the whole instant
        time = "jd"
    return [{**_ALIASES, time: "jd"}.get(key, column) for key, column in keys]


def _header(lines: list[str]) -> tuple[int, str, list[object]]:
    """Its line's number, its separator and its names."""
    for line_number, line in enumerate(lines[:HEADER_SEARCH_LINES], start=1):
        for separator in SEPARATORS:
            names = standard_names(cells_of(uncommented(line), separator))
            if names.count("ssoCandId") == names.count("jd") == 1:
                return line_number, separator, names
    raise InputError("no header line that names ssoCandId and jd (or time), once each")


def _from_text(text: str) -> pd.DataFrame:
    """All but `jd` stays text, so that the name 007 and the site 005 keep their zeros."""
    lines = re.split(r"\r\n?|\n", text)
    header_line, separator, names = _header(lines)
    rows, jd_at = [], names.index("jd")
    for line_number, line in enumerate(lines[header_line:], start=header_line + 1):
        if is_filler(line) or line == lines[header_line - 1]:
            continue
        cells = cells_of(line, separator)
        if any(cells[len(names) :]) or any(names[len(cells) :]):
            raise InputError(f"line {line_number}: the row does not have its header's columns")
        if np.isnan(jd := jd_of(cells[jd_at])):
            shown = cells[jd_at][:40]
            raise InputError(f"line {line_number}: jd {shown!r} is not a Julian date or a year-first date")
        rows.append({**dict(zip(names, cells)), "jd": jd})
    return pd.DataFrame(rows, columns=[name for name in _COLUMNS.values() if name in names])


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
