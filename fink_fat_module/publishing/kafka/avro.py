"""Encodes many flat Avro records a column at a time, since each message repeats all its orbit's alerts.

The encodings are those of the Avro specification's "Binary Encoding".
"""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from typing import Any

import fastavro
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_SHIFTS = np.arange(0, 64, 7, dtype=np.uint64)
_NULL, _PRESENT, _END_OF_ARRAY = b"\x00", b"\x02", b"\x00"  # the first two are the places in ["null", type]


def _binary(content: np.ndarray, sizes: np.ndarray) -> pa.Array:
    edges = np.append(0, np.cumsum(sizes)).astype(np.int32)
    return pa.Array.from_buffers(pa.binary(), len(sizes), [None, pa.py_buffer(edges), pa.py_buffer(content)])


def _longs(values: np.ndarray) -> pa.Array:
    """In zigzag order, seven bits to a byte. The eighth says that another follows."""
    values = values.astype(np.int64)
    zigzag = ((values << 1) ^ (values >> 63)).view(np.uint64)
    rests = zigzag[:, None] >> _SHIFTS[: 1 + int(zigzag.max(initial=0)).bit_length() // 7]
    is_used = rests > 0
    is_used[:, 0] = True
    digits = rests.astype(np.uint8) & 0x7F | (rests > 0x7F).astype(np.uint8) << 7
    return _binary(digits[is_used], is_used.sum(axis=1))


def _pieces(kind: str | list[str], column: pd.Series | None) -> list[pa.Array | bytes]:
    if column is None:
        return [_NULL]
    if isinstance(kind, list):
        return [_PRESENT, *_pieces(kind[1], column)]
    if kind == "string":
        text = pa.array(column.to_numpy(object), pa.string()).cast(pa.binary())
        return [_longs(pc.binary_length(text).to_numpy()), text]
    if kind == "double":
        return [_binary(np.ascontiguousarray(column, "<f8"), np.full(len(column), 8))]
    return [_longs(column.to_numpy())]


def encoded_records(schema: Mapping[str, Any], table: pd.DataFrame) -> np.ndarray:
    """The bytes of each row. A field that may be null is so if the table lacks it."""
    pieces = [
        piece for field in schema["fields"] for piece in _pieces(field["type"], table.get(field["name"]))
    ]
    return pc.binary_join_element_wise(*pieces, b"").to_numpy(zero_copy_only=False)


def encoded_array(records: Sequence[bytes]) -> bytes:
    count = io.BytesIO()
    if records:
        fastavro.schemaless_writer(count, "long", len(records))
    return b"".join([count.getvalue(), *records, _END_OF_ARRAY])
