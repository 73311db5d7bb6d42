"""Reads tracklets back: from a table, from a file that `tracklets` wrote, or from the stream's folder."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from fink_fat_module.alerts.formats.decoding import decode
from fink_fat_module.alerts.formats.delimited import read_fixed_table
from fink_fat_module.alerts.formats.frames import column_numbers
from fink_fat_module.alerts.names import MissingColumnError
from fink_fat_module.errors import InputError, naming
from fink_fat_module.followup.candidates.short_names import temporary_designation, trk_sub
from fink_fat_module.followup.formats.tabular import table_format
from fink_fat_module.paths import refuse_uri

from .stream.store import DATABASE, current_tracklets
from .table import COLUMNS, candids_in, empty_table, from_parquet


def are_tracklets(source: Any) -> bool:
    """As opposed to a catalog, which is a folder of another kind."""
    if isinstance(source, (str, os.PathLike)):
        return Path(source).is_file() or (Path(source) / DATABASE).is_file()
    return isinstance(source, pd.DataFrame) and "tracklet" in source


def _from_csv(content: bytes) -> pd.DataFrame:
    def rename(names: list[str]) -> list[str]:
        return [own.get(name.lower(), name) for name in names]

    own = {name.lower(): name for name in COLUMNS}
    try:
        # A group that the user gave may be called #12, which starts its row as a comment would.
        return read_fixed_table(decode(content)[0], rename, ["tracklet"], is_by_hand=False)
    except MissingColumnError:
        return pd.DataFrame()  # which is refused as any other table that is not of tracklets


def _from_file(path: Path) -> pd.DataFrame:
    format = table_format(path)
    with naming(str(path)):
        try:
            if format == "votable":
                from astropy.table import Table

                return Table.read(path, format="votable").to_pandas()
            content = path.read_bytes()
            if format == "json":
                records = json.loads(decode(content)[0])
                return pd.DataFrame(records) if records else empty_table()
            return _from_csv(content) if format == "csv" else from_parquet(content)
        except (ValueError, OSError, pa.ArrowException) as error:
            raise InputError(
                f"cannot be read as a table of tracklets: {' '.join(str(error).split())[:120]}"
            ) from error


def _typed(table: pd.DataFrame, name: str) -> Any:
    if COLUMNS[name] == "string":
        return table[name].astype(object).fillna("").map(str).to_numpy(object)
    if COLUMNS[name] == "boolean":
        return table[name].astype(str).str.lower().isin(["true", "1"]).to_numpy()
    with naming("the tracklets"):
        return column_numbers(table[name])


def read_tracklets(source: Any, names: Sequence[str] | None = None) -> pd.DataFrame:
    """With the `COLUMNS` and `candids`, and with names as text. A folder gives its latest, or those named."""
    table = source
    if not isinstance(source, pd.DataFrame):
        refuse_uri(source)
        table = current_tracklets(Path(source), names) if Path(source).is_dir() else _from_file(Path(source))
    missing = [name for name in COLUMNS if name not in table]
    if missing:
        what = "the table" if table is source else source
        raise InputError(
            f"{what}: is neither a catalog's folder nor tracklets: it has no column {missing[0]}"
        )
    table = pd.DataFrame({name: _typed(table, name) for name in COLUMNS})
    table.insert(1, "candids", pd.Series(candids_in(table["observations"]), dtype=object))
    return table.assign(n_alerts=table["candids"].map(len).astype("int64"))


def named_tracklets(source: Any, names: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
    """Those called so, by name or by `trkSub`, and their own names. A folder finds old ones only by name."""
    table = read_tracklets(source, names)
    if set(names) - set(table["tracklet"]):
        latest = read_tracklets(source)
        table = pd.concat([table, latest[~latest["tracklet"].isin(table["tracklet"])]], ignore_index=True)
    present = table["tracklet"].tolist()
    forms = (str,) if set(names) <= set(present) else (temporary_designation, trk_sub, str)
    called = {shorten(name): name for shorten in forms for name in present}
    absent = [name for name in names if name not in called]
    if absent:
        raise InputError(f"there is no tracklet {absent[0][:60]!r}")
    own = [called[name] for name in names]
    return table[table["tracklet"].isin(own)].reset_index(drop=True), own


def rows_named(table: pd.DataFrame, names: Sequence[str]) -> Any:
    """A name that has a row for each of several nights means the latest."""
    latest = table.sort_values("jd", kind="stable").drop_duplicates("tracklet", keep="last")
    places = pd.Index(latest["tracklet"].to_numpy(object), dtype=object).get_indexer(list(names))
    if (places < 0).any():
        raise InputError(f"there is no tracklet {names[int(places.argmin())][:60]!r}")
    return latest.index.to_numpy()[places]
