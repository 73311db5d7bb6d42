"""Copies arrays of records as plain bytes. Numpy would go field by field, many times more slowly."""

from __future__ import annotations

import functools
from collections.abc import Iterable

import numpy as np
import pandas as pd

from .compiled import Array

_FEW = 1000


@functools.cache
def _bytes_of(itemsize: int) -> np.dtype:
    return np.dtype((np.void, itemsize))


def _opaque(records: Array) -> Array:
    return records.view(_bytes_of(records.itemsize))


def take_records(records: Array, which: Array) -> Array:
    """`which` are their places. `take` is quicker than an index, but would first copy a strided array."""
    opaque = _opaque(records)
    return (opaque.take(which) if opaque.flags.c_contiguous else opaque[which]).view(records.dtype)


def put_records(records: Array, start: int, others: Array) -> None:
    _opaque(records)[start : start + len(others)] = _opaque(others)


def joined_records(parts: Iterable[Array], dtype: np.dtype) -> Array:
    return np.concatenate([_opaque(part) for part in (np.empty(0, dtype), *parts)]).view(dtype)


def with_room(records: Array, needed: int) -> Array:
    """The array itself if it is that long, or else a copy that is amply so."""
    if needed <= len(records):
        return records
    grown = np.empty(2 * needed, records.dtype)
    put_records(grown, 0, records)
    return grown


def with_place(records: Array, count: int, place: int) -> Array:
    """With a place opened among the first `count`."""
    records = with_room(records, count + 1)
    if place < count:
        records[place + 1 : count + 1] = records[place:count]
    return records


def distinct_in(keys: Array) -> list[int]:
    """In rising order. They are mostly a night's few, or many of few kinds: `np.unique` is slow for both."""
    return sorted(set((keys if len(keys) < _FEW else pd.unique(keys)).tolist()))


def sample_of(items: Array, size: int) -> Array:
    """At most that many, evenly spread."""
    return items[:: 1 + len(items) // size]


def are_among(values: Array, ordered: Array) -> Array:
    """As `np.isin`, without sorting what is in order already."""
    if not len(ordered):
        return np.zeros(len(values), bool)
    return ordered[np.minimum(np.searchsorted(ordered, values), len(ordered) - 1)] == values
