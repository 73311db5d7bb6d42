"""The catalog's tables as Arrow holds them: the stored alerts and the output files."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from fink_fat_module.alerts import COLUMNS, concat_alerts, night_date
from fink_fat_module.alerts.table import blank_column
from fink_fat_module.compute.compiled import Array
from fink_fat_module.linking.interface import Chains
from fink_fat_module.observed.artefacts import Artefact
from fink_fat_module.orbits.constants import ARCSEC

TEXT_COLUMNS = [name for name, dtype in COLUMNS.items() if dtype == "category"]
ALERTS_TEXT = (*TEXT_COLUMNS, "ssoCandId")  # in a page
LINKED_TEXT = (*TEXT_COLUMNS, "last_assoc_date", "assoc_tag", "ssoCandId")
#: What an orbit's fit says of each of its alerts.
RESIDUAL_COLUMNS = [
    *("residual_ra_arcsec", "residual_dec_arcsec", "is_outlier"),
    *("distance_au", "sun_distance_au", "phase_deg", "reduced_mag"),
]
_ARROW_VERSION = int(pa.__version__.split(".")[0])
_HAS_PLAIN_DICTIONARIES = _ARROW_VERSION >= 11  # see `folder._parquet_options`
#: Columns of alerts that may stay dictionaries from one file to the next, which spares a third of the work.
CODED_TEXT = ALERTS_TEXT if _HAS_PLAIN_DICTIONARIES else ()


def stacked(tables: Iterable[pa.Table]) -> pa.Table:
    """A column that only later releases write is null in the rows of earlier ones."""
    return pa.concat_tables(
        tables, **({"promote_options": "default"} if _ARROW_VERSION >= 14 else {"promote": True})
    )


def text(codes: Array, labels: Sequence[str]) -> pa.Array:
    """`labels[codes]`, as a column that reads back from Parquet as plain text."""
    dictionary = pa.array(list(labels), pa.string())
    indices = pa.array(codes.astype(np.int32))
    return (
        pa.DictionaryArray.from_arrays(indices, dictionary)
        if _HAS_PLAIN_DICTIONARIES
        else dictionary.take(indices)
    )


def plain_column(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return column.cast(pa.string()) if pa.types.is_dictionary(column.type) else column


def plain(table: pa.Table) -> pa.Table:
    """With no text held as a dictionary."""
    return pa.table([*map(plain_column, table.columns)], table.column_names)


def alert_columns(alerts: pd.DataFrame, rows: Array | slice) -> dict[str, pa.Array]:
    rows = rows if isinstance(rows, slice) else rows.astype(np.intp)  # once, and not for each column
    return {
        name: text(alerts[name].cat.codes.to_numpy()[rows], alerts[name].cat.categories.tolist())
        if name in TEXT_COLUMNS
        else pa.array(alerts[name].to_numpy()[rows])
        for name in COLUMNS
    }


def with_alert_columns(table: pa.Table, names: Container[str] = COLUMNS) -> pa.Table:
    """A file of an earlier release lacks some of the `COLUMNS`. Those that are named are added, blank."""
    present = set(table.column_names)
    is_coded = any(pa.types.is_dictionary(table[name].type) for name in TEXT_COLUMNS if name in present)
    for place, name in enumerate(COLUMNS):
        if name in names and name not in present:
            blank = (
                pa.repeat("", len(table))
                if name in TEXT_COLUMNS
                else pa.array(blank_column(name, len(table)))
            )
            blank = blank.dictionary_encode() if is_coded and name in TEXT_COLUMNS else blank
            table = table.add_column(min(place, table.num_columns), name, blank)
    return table


def alerts_from(tables: Sequence[pa.Table]) -> pd.DataFrame:
    """Stored alerts, whose text was read as dictionaries, as one checked table."""
    whole = [with_alert_columns(table).select(list(COLUMNS)) for table in tables]
    return concat_alerts([pa.concat_tables(whole).to_pandas()] if tables else [])


def tags_by_shape(nights: Array, edges: Array) -> Array:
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
    return np.select(conditions, range(len(conditions)), len(conditions))


def _broker_columns(last_nights: Array, latest_night: int) -> dict[str, pa.Array]:
    """When each alert's arc last grew: the broker expects those two columns."""
    codes, distinct = pd.factorize(last_nights)
    return {
        "last_assoc_date": text(codes, [night_date(int(night)).isoformat() for night in distinct]),
        "not_updated": pa.array(last_nights < latest_night),
    }


def _latest_night(alerts: pd.DataFrame) -> int:
    return int(alerts["nid"].to_numpy().max(initial=-(2**31)))


def unlinked_columns(
    nights: Array, artefacts: Array, is_stationary: Array, latest_night: int
) -> dict[str, pa.Array]:
    reasons = text(artefacts, [kind.name.lower() if kind else "" for kind in Artefact])
    return {**_broker_columns(nights, latest_night), "set_aside": reasons, "is_stationary": is_stationary}


def unlinked_table(alerts: pd.DataFrame, rows: Array, artefacts: Array, is_stationary: Array) -> pa.Table:
    """old_obs.parquet"""
    nights = alerts["nid"].to_numpy()[rows]
    added = unlinked_columns(nights, artefacts[rows], is_stationary[rows], _latest_night(alerts))
    return pa.table({**alert_columns(alerts, rows), **added})


def chain_columns(nights: Array, edges: Array, tags: Array | None, latest_night: int) -> dict[str, pa.Array]:
    """`nights` are those of the alerts of each arc in turn."""
    columns = _broker_columns(np.repeat(nights[edges[1:] - 1], np.diff(edges)), latest_night)
    return {**columns, "assoc_tag": text(tags_by_shape(nights, edges) if tags is None else tags, "IONTA")}


def chains_table(alerts: pd.DataFrame, chains: Chains, **by_chain: Array | pa.Array) -> pa.Table:
    """The alerts of some arcs, with further columns that have one value for each arc."""
    nights, counts = alerts["nid"].to_numpy()[chains.rows], np.diff(chains.edges)
    chain_of_row = np.repeat(np.arange(len(counts)), counts)
    return pa.table(
        {
            **alert_columns(alerts, chains.rows),
            **chain_columns(nights, chains.edges, chains.tags, _latest_night(alerts)),
            **{name: values.take(chain_of_row) for name, values in by_chain.items()},
        }
    )


def residuals_table(points: Array, magnitudes: Array) -> pa.Table:
    """Of FIT_POINTs. The reduced magnitude is the one at 1 au from both the Sun and the observer."""
    has_orbit = points["distance_au"] > 0
    east_rad, north_rad, distance_au, sun_au, cos_phase = (
        np.where(has_orbit, points[field], np.float32("nan"))
        for field in ("east_rad", "north_rad", "distance_au", "sun_distance_au", "cos_phase")
    )
    residuals = east_rad / np.float32(ARCSEC), north_rad / np.float32(ARCSEC), has_orbit & ~points["is_used"]
    phase_deg = np.degrees(np.arccos(np.clip(cos_phase, -1, 1)))
    reduced_mag = magnitudes.astype(np.float32) - 5 * np.log10(distance_au * sun_au)
    return pa.table([*residuals, distance_au, sun_au, phase_deg, reduced_mag], RESIDUAL_COLUMNS)


def linked_table(alerts: pd.DataFrame, chains: Chains, names: Sequence[str], residuals: pa.Table) -> pa.Table:
    """trajectory_orb.parquet"""
    table = chains_table(alerts, chains, ssoCandId=text(np.arange(len(names)), names))
    return pa.table([*table.columns, *residuals.columns], [*table.column_names, *RESIDUAL_COLUMNS])


def linked_frame(linked: pa.Table) -> pd.DataFrame:
    """trajectory_orb.parquet as a snapshot has it."""
    linked = with_alert_columns(linked)
    is_plain = [name in LINKED_TEXT and pa.types.is_string(linked[name].type) for name in linked.column_names]
    columns = [
        column.dictionary_encode() if plain else column for column, plain in zip(linked.columns, is_plain)
    ]
    return pa.table(columns, linked.column_names).to_pandas().astype(dict.fromkeys(LINKED_TEXT, "category"))


def orbits_table(orbits: Mapping[str, ArrayLike], names: Sequence[str]) -> pa.Table:
    """orbital.parquet"""
    columns = {"ssoCandId": pa.array(names, pa.string())}
    for name in orbits:
        values = np.asarray(orbits[name])
        columns[name] = pa.array(values, pa.string(), from_pandas=True) if values.dtype == object else values
    return pa.table(columns)
