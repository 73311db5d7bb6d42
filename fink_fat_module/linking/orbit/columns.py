"""The linker's memory as columns for each track and for each alert, so that it can be cut into parts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.linking.interface import Memory

from .arcs import ARC

TRACK_FIELDS = ("count", "log_odds", "n_nights", "v_mag", "first_night", "last_night")
ORBIT_FIELDS = (
    "epoch_mjd_tt",
    "position",
    "velocity",
    "observer",
    "factor",
    "chi2",
    "cost",
    "feels_planets",
    "host",
    "force_law",
    "nongrav",
)
#: The type and shape of what each track has.
FOR_EACH_TRACK = {
    **{field: ARC[field] for field in TRACK_FIELDS},
    **{field: ARC["orbit"][field] for field in ORBIT_FIELDS},
    "needed_odds": np.dtype("f8"),
}
FOR_EACH_TAKEN = ("crowding_per_sr", "paired_share", "share_per_mag", "added_variance", "n_exposures")
# The *followed* alerts are the inner ones of sequences.
ROW_LISTS = {"followed_rows": "is_followed", "end_rows": "is_end", "stationary_rows": "is_stationary"}
FOR_EACH_ALERT = {**dict.fromkeys(FOR_EACH_TAKEN, np.float32), **dict.fromkeys(ROW_LISTS.values(), np.bool_)}
#: In the memory of a part of a catalog: the alerts around which some of their night's are missing.
EDGE_ROWS = "edge_rows"
#: Likewise, for each track: how many more alerts it has on disk.
N_UNREAD = "n_unread"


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
    for name, column in ROW_LISTS.items():
        by_alert[column][memory[name]] = True
    others = memory.keys() - {"rows", *FOR_EACH_TRACK, *FOR_EACH_TAKEN, *ROW_LISTS}
    by_track = {name: memory[name] for name in FOR_EACH_TRACK}
    return MemoryColumns(by_track, memory["rows"], by_alert, {name: memory[name] for name in sorted(others)})


def as_memory(columns: MemoryColumns, is_taken: Array, is_at_edge: Array, n_unread: Array) -> Memory:
    by_track, rows, by_alert, shared = columns
    return {
        **shared,
        **by_track,
        "rows": rows,
        **{name: by_alert[name][is_taken] for name in FOR_EACH_TAKEN},
        **{name: np.flatnonzero(by_alert[column]) for name, column in ROW_LISTS.items()},
        EDGE_ROWS: np.flatnonzero(is_at_edge & is_taken),
        N_UNREAD: n_unread,
    }
