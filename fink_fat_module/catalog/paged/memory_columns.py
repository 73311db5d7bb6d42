"""The linker's memory as columns for each track and for each alert, so that it can be cut into parts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.linking.interface import Memory
from fink_fat_module.linking.orbit.memory import FOR_EACH_TAKEN, FOR_EACH_TRACK, GIVEN_ROWS, N_FITTED

# The column of a page that stands for each of the memory's lists of rows.
_ROW_LISTS = {"followed_rows": "is_followed", "end_rows": "is_end", "stationary_rows": "is_stationary"}
FOR_EACH_ALERT = {**dict.fromkeys(FOR_EACH_TAKEN, np.float32), **dict.fromkeys(_ROW_LISTS.values(), np.bool_)}


class MemoryColumns(NamedTuple):
    by_track: dict[str, Array]
    rows: Array  # of each track in turn
    by_alert: dict[str, Array]
    shared: dict[str, Array]  # what has been learned of sites and nights


def as_columns(memory: Memory, is_taken: Array) -> MemoryColumns:
    by_alert: dict[str, Array] = {
        name: np.zeros(len(is_taken), dtype) for name, dtype in FOR_EACH_ALERT.items()
    }
    for name in FOR_EACH_TAKEN:
        by_alert[name][is_taken] = memory[name]
    for name, column in _ROW_LISTS.items():
        by_alert[column][memory[name]] = True
    others = memory.keys() - {"rows", *FOR_EACH_TRACK, *FOR_EACH_TAKEN, *_ROW_LISTS}
    by_track = {name: memory[name] for name in FOR_EACH_TRACK}
    return MemoryColumns(by_track, memory["rows"], by_alert, {name: memory[name] for name in sorted(others)})


def as_memory(columns: MemoryColumns, is_taken: Array, is_at_edge: Array, n_unread: Array) -> Memory:
    """The crowd around an alert at the edge is not all in the part, so what was measured of it stands."""
    by_track, rows, by_alert, shared = columns
    return {
        **shared,
        **by_track,
        "rows": rows,
        **{name: by_alert[name][is_taken] for name in FOR_EACH_TAKEN},
        **{name: np.flatnonzero(by_alert[column]) for name, column in _ROW_LISTS.items()},
        GIVEN_ROWS: np.flatnonzero(is_at_edge & is_taken),
        N_FITTED: by_track["count"] + n_unread,
    }
