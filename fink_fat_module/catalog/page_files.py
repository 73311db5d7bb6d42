"""The tables that list a revision's pages and the segments of its index, and the files that they name."""

from __future__ import annotations

from collections.abc import Container

import numpy as np
import pyarrow as pa

from fink_fat_module.compute.compiled import Array

from .commit_log import STORE

PAGES, SEGMENT_TABLE = f"{STORE}/pages", "segments.parquet"
TABLES = ("alerts", "tracks", "orbits")  # a page of kind k has the first k + 1

ENDS = ("least", "greatest")
PAGE_ROW = np.dtype(
    [
        ("number", "i8"),
        ("kind", "i1"),
        ("is_pinned", "?"),  # every part has it: it holds moons, or alerts of the original Fink-FAT's orbits
        ("is_arrow", "?"),  # its files are Arrow's; format 2 wrote Parquet
        ("n_alerts", "i8"),
        ("n_published", "i4"),  # of its tracks
        ("first_night", "i4"),
        ("last_night", "i4"),
        *((axis, "f8") for axis in "xyz"),  # the centre of a circle around its alerts
        ("radius_deg", "f8"),
        *((f"{end}_{axis}", "f4") for end in ENDS for axis in "xyz"),  # and a box around them
        ("least_candid", "i8"),  # of the ids that came with the alerts
        ("greatest_candid", "i8"),
        # A patched page shares the file of alerts of an earlier one, its base, which has so many rows. Its
        # own file has only the alerts since. Its order lists the rows, among those of both, that count.
        ("base", "i8"),
        ("n_base", "i8"),
        ("n_added", "i8"),  # the rows of its own file; without any, there is no file
        *((f"{table}_checksum", "i8") for table in (*TABLES, "base", "order")),
    ]
)
SEGMENT_ROW = np.dtype(
    [
        ("number", "i8"),
        ("checksum", "i8"),
        ("mjd_tt", "f8"),
        *((axis, "f8") for axis in "xyz"),  # the centre of a circle that held its bodies at that time
        ("radius_deg", "f8"),
        ("fastest_rad_day", "f8"),  # see `track_index.MotionBounds`
        ("spare_rad_day", "f8"),  # by how much its bodies' present rates fall short of that
        ("gain_rad_day2", "f8"),
        ("matured", "i8"),  # the latest of its tracks'
        ("first_doubtful", "i4"),  # the range of the last nights of its doubtful tracks
        ("last_doubtful", "i4"),
    ]
)


def rows_of(table: pa.Table, dtype: np.dtype) -> Array:
    """A field that an earlier release did not write is zero."""
    rows = np.zeros(len(table), dtype)
    for name in table.column_names:
        rows[name] = table[name].to_numpy()
    return rows


def table_of(rows: Array) -> pa.Table:
    return pa.table({name: np.ascontiguousarray(rows[name]) for name in rows.dtype.names or ()})


def _file(number: int, table: str, is_arrow: bool) -> str:
    return f"{PAGES}/{number:09d}-{table}.{'arrow' if is_arrow else 'parquet'}"


def page_file(page: np.void, table: str) -> str:
    """One of a PAGE_ROW's own files, or that of its "base"."""
    number, table = (page["base"], "alerts") if table == "base" else (page["number"], table)
    return _file(number, table, page["is_arrow"])


def segment_file(number: int) -> str:
    return _file(number, "index", is_arrow=True)


def have_own_alerts(pages: Array | np.void) -> Array:
    """A patched page that has gained none has no file of alerts but its base."""
    return (pages["n_base"] == 0) | (pages["n_added"] > 0)


def files_of_pages(pages: Array, tables: Container[str] = TABLES) -> dict[str, int]:
    """Each file of some PAGE_ROWs, with its checksum. `tables` must include the alerts."""

    def files(rows: Array, number: str, table: str, checked: str) -> dict[str, int]:
        listed = rows[[number, "is_arrow", f"{checked}_checksum"]].tolist()
        return {_file(each, table, is_arrow): checksum for each, is_arrow, checksum in listed}

    patched = pages[pages["n_base"] > 0]
    found = {**files(patched, "base", "alerts", "base"), **files(patched, "number", "order", "order")}
    for kind, table in enumerate(TABLES):
        if table in tables:
            has_table = have_own_alerts(pages) if table == "alerts" else pages["kind"] >= kind
            found.update(files(pages[has_table], "number", table, table))
    return found


def files_of_segments(segments: Array) -> dict[str, int]:
    return dict(zip(map(segment_file, segments["number"].tolist()), segments["checksum"].tolist()))
