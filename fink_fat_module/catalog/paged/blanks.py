"""Leaves out of a page's file each column that says nothing, and puts it back on reading.

A blank is NaN, zero or empty text. In most pages half of the columns are blank, and they would cost as much
to encode as the others. A column that an earlier release did not have is read as blank too.
"""

from __future__ import annotations

import functools
from collections.abc import Container, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_CODED = pa.dictionary(pa.int32(), pa.string())  # text as a dictionary


@functools.cache
def _shared_blanks(kind: pa.DataType, n_rows: int) -> pa.Array:
    if kind == _CODED:
        return pa.DictionaryArray.from_arrays(np.zeros(n_rows, np.int32), pa.array([""]))
    if kind == pa.string():
        return pa.repeat("", n_rows)
    return pa.array(np.full(n_rows, np.nan if pa.types.is_floating(kind) else 0, kind.to_pandas_dtype()))


def blanks(kind: pa.DataType, n_rows: int) -> pa.Array:
    return _shared_blanks(kind, 2 ** n_rows.bit_length())[:n_rows]


def _is_blank(values: pa.Array) -> bool:
    if values.null_count or not len(values):
        return not len(values)
    if pa.types.is_dictionary(values.type):
        return _is_blank(values.dictionary)
    if pa.types.is_floating(values.type):
        return bool(np.isnan(values[0].as_py()) and pc.all(pc.is_nan(values)).as_py())
    return bool(values.equals(blanks(values.type, len(values))))


def without_blanks(table: pa.Table) -> pa.Table:
    return table.select(
        [k for k, column in enumerate(table.columns) if not all(map(_is_blank, column.chunks))]
    )


def with_blanks(table: pa.Table, fields: Iterable[pa.Field], coded: Container[str]) -> pa.Table:
    """Those fields, in their order. Blank text whose name is among the `coded` comes as a dictionary."""
    columns = dict(zip(table.column_names, table.columns))

    def column(field: pa.Field) -> pa.Array | pa.ChunkedArray:
        if field.name in columns:
            return columns[field.name]
        return blanks(_CODED if field.name in coded else field.type, len(table))

    return pa.table({field.name: column(field) for field in fields})
