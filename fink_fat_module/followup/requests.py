"""The table of names and times that an ephemeris is asked for."""

from __future__ import annotations

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ..alerts.formats.decoding import decode
from ..errors import InputError
from ..orbits.compiled import Array

_COLUMNS = {name.lower(): name for name in ("ssoCandId", "jd", "site")}


def every_pair(names: Sequence[str], jd: Array) -> pd.DataFrame:
    return pd.DataFrame(
        {"ssoCandId": np.repeat(np.array(names, object), len(jd)), "jd": np.tile(jd, len(names))}
    )


def _parse(content: bytes) -> pd.DataFrame:
    if content.startswith(b"PAR1"):
        return pq.ParquetFile(pa.BufferReader(content)).read().to_pandas()
    text = decode(content)[0].strip()
    separator = max(",;\t|", key=text.partition("\n")[0].count)
    # As text, so that the name 007 and the site 005 keep their zeros. Read with no header, a row that is
    # too long is an error, where it would otherwise shift the columns.
    cells = pd.read_csv(io.StringIO(text), sep=separator, header=None, dtype=str, keep_default_na=False)
    cells = cells.apply(lambda column: column.str.strip())
    return cells[(cells != "").any(axis=1)].iloc[1:].set_axis(cells.iloc[0].tolist(), axis=1)


def read_requests(path: Path) -> pd.DataFrame:
    """From Parquet or CSV. Column names may have any case, and the API's prefix."""
    try:
        table = _parse(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or 'it is damaged'}") from error
    except (ValueError, pa.ArrowException) as error:
        raise InputError(f"{path}: not a Parquet or CSV table: {str(error).strip()}") from error
    return table.rename(columns=lambda name: _COLUMNS.get(str(name).lower().removeprefix("d:"), name))
