"""The catalog's tables as Arrow holds them: the stored alerts and tracks, and the output files."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..alerts import COLUMNS, concat_alerts, night_date
from ..linking.arcs import ARC, NO_TRACK, Arcs
from ..orbits.compiled import Array
from ..orbits.constants import ARCSEC

TEXT_COLUMNS = [name for name, dtype in COLUMNS.items() if dtype == "category"]
_TRACK_FIELDS = ("log_odds", "n_nights", "v_mag", "first_night", "last_night")
_ORBIT_FIELDS = (
    "epoch_mjd_tt",
    "position",
    "velocity",
    "observer",
    "factor",
    "chi2",
    "cost",
    "feels_planets",
)
_HAS_PLAIN_DICTIONARIES = int(pa.__version__.split(".")[0]) >= 11  # see `folder._encode`


def text(codes: Array, labels: Sequence[str]) -> pa.Array:
    """`labels[codes]`, as a column that reads back from Parquet as plain text."""
    dictionary = pa.array(list(labels), pa.string())
    indices = pa.array(codes.astype(np.int32))
    return (
        pa.DictionaryArray.from_arrays(indices, dictionary)
        if _HAS_PLAIN_DICTIONARIES
        else dictionary.take(indices)
    )


def alert_columns(alerts: pd.DataFrame, rows: Array | slice) -> dict[str, pa.Array]:
    return {
        name: text(alerts[name].cat.codes.to_numpy()[rows], alerts[name].cat.categories.tolist())
        if name in TEXT_COLUMNS
        else pa.array(alerts[name].to_numpy()[rows])
        for name in COLUMNS
    }


def alerts_from(tables: Sequence[pa.Table]) -> pd.DataFrame:
    """Stored alerts, whose text was read as dictionaries, as one checked table."""
    return concat_alerts([pa.concat_tables(tables).select(list(COLUMNS)).to_pandas()] if tables else [])


def edges_of(counts: Array) -> Array:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def tracks_table(tracks: Arcs, names: Sequence[str]) -> pa.Table:
    """Every field by name, so that the file does not depend on how kernels lay a track out in memory."""
    columns = {"name": pa.array(names, pa.string())}
    columns["rows"] = pa.LargeListArray.from_arrays(edges_of(tracks.table["count"]), tracks.rows)
    for source, fields in ((tracks.table, _TRACK_FIELDS), (tracks.table["orbit"], _ORBIT_FIELDS)):
        for field in fields:
            values, width = pa.array(source[field].ravel()), int(np.prod(source[field].shape[1:]))
            edges = edges_of(np.full(len(source), width))
            columns[field] = values if width == 1 else pa.LargeListArray.from_arrays(edges, values)
    return pa.table(columns)


def _flat(column: pa.ChunkedArray) -> Array:
    is_nested = pa.types.is_list(column.type) or pa.types.is_large_list(column.type)
    parts = [chunk.flatten() if is_nested else chunk for chunk in column.chunks]
    return np.concatenate([part.to_numpy(zero_copy_only=False) for part in parts] or [np.empty(0, int)])


def tracks_from(stored: pa.Table) -> tuple[Arcs, list[str]]:
    table = np.zeros(stored.num_rows, ARC)
    for target, fields in ((table, _TRACK_FIELDS), (table["orbit"], _ORBIT_FIELDS)):
        for field in fields:
            target[field] = _flat(stored[field]).reshape(target[field].shape)
    table["count"] = pc.list_value_length(stored["rows"]).to_numpy()
    table["start"], table["track"] = edges_of(table["count"])[:-1], NO_TRACK
    return Arcs(table, _flat(stored["rows"]).astype(np.int32)), stored["name"].to_pylist()


def association_tags(nights: Array, edges: Array) -> pa.Array:
    """The original's tags, read off the shape of each arc, since an orbit gathers its alerts in any order.

    I: in the opening tracklet. O: a single alert before it. N: one of two opening single alerts.
    T: in a later tracklet. A: a later single alert.
    """
    opens_group = np.diff(nights, prepend=0) != 0
    opens_group[edges[:-1]] = True
    group = np.cumsum(opens_group) - 1
    is_single = np.append(np.bincount(group) == 1, True)
    first_group = np.repeat(group[edges[:-1]], np.diff(edges))
    rank, alone = group - first_group, is_single[group]
    is_opening = (rank == 0) | ((rank == 1) & is_single[first_group])
    conditions = [is_opening & ~alone, is_opening & ~is_single[first_group + 1], is_opening, ~alone]
    return text(np.select(conditions, range(len(conditions)), len(conditions)), "IONTA")


def member_table(alerts: pd.DataFrame, rows: Array, edges: Array | None) -> pa.Table:
    """Alerts with the columns that the broker expects. `edges` divide them into arcs, if they are in any."""
    nights = alerts["nid"].to_numpy()[rows]
    last_nights = nights if edges is None else np.repeat(nights[edges[1:] - 1], np.diff(edges))
    codes, distinct = pd.factorize(last_nights)
    columns = alert_columns(alerts, rows)
    columns["last_assoc_date"] = text(codes, [night_date(int(night)).isoformat() for night in distinct])
    columns["not_updated"] = pa.array(last_nights < alerts["nid"].to_numpy().max(initial=-(2**31)))
    if edges is not None:
        columns["assoc_tag"] = association_tags(nights, edges)
    return pa.table(columns)


def linked_table(
    alerts: pd.DataFrame, rows: Array, edges: Array, names: Sequence[str], points: Array
) -> pa.Table:
    """trajectory_orb.parquet"""
    has_orbit = points["distance_au"] > 0
    table = member_table(alerts, rows, edges)
    table = table.append_column("ssoCandId", text(np.repeat(np.arange(len(names)), np.diff(edges)), names))
    for name, field in (("residual_ra_arcsec", "east_rad"), ("residual_dec_arcsec", "north_rad")):
        table = table.append_column(
            name, pa.array(np.where(has_orbit, points[field] / np.float32(ARCSEC), np.nan).astype("f4"))
        )
    return table.append_column("is_outlier", pa.array(has_orbit & ~points["is_used"]))


def orbits_table(orbits: pd.DataFrame, names: Sequence[str]) -> pa.Table:
    """orbital.parquet"""
    columns = {"ssoCandId": pa.array(names, pa.string())}
    for name in orbits:
        values = orbits[name].to_numpy()
        columns[name] = pa.array(values, pa.string() if values.dtype == object else None)
    return pa.table(columns)
