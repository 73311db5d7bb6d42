"""The linker's memory, as the catalog stores it: plain columns for each track and for each alert."""

from __future__ import annotations

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.linking.interface import NO_TRACK, Memory, edges_of
from fink_fat_module.observed.chance import BACKGROUND
from fink_fat_module.orbits.motion.orbit import KEPT_ORBIT

from .arcs import ARC, Arcs

TRACK_FIELDS = ("count", "log_odds", "n_nights", "v_mag", "first_night", "last_night")
ORBIT_FIELDS = tuple(name for name in KEPT_ORBIT.names or () if name != "n_fitted")
#: The type and shape of what each track has.
FOR_EACH_TRACK = {
    **{field: ARC[field] for field in TRACK_FIELDS},
    **{field: KEPT_ORBIT[field] for field in ORBIT_FIELDS},
    "needed_odds": np.dtype("f8"),
}
# The names under which the fields of a BACKGROUND are stored: for each alert taken, or as a list of rows.
_MEASURES = {
    "crowding_per_sr": "per_sr",
    "paired_share": "paired_share",
    "share_per_mag": "per_mag",
    "n_exposures": "n_exposures",
}
ROW_LISTS = {
    "followed_rows": "is_inner",
    "end_rows": "is_end",
    "lone_rows": "is_lone",
    "stationary_rows": "is_stationary",
}
FOR_EACH_TAKEN = ("crowding_per_sr", "paired_share", "share_per_mag", "added_variance", "n_exposures")

# A memory may also list the rows whose backgrounds are to stand as they are, and say of each orbit that it
# is fitted to more alerts than the memory has.
GIVEN_ROWS, N_FITTED = "given_rows", "n_fitted"


def recall_tracks(memory: Memory) -> Arcs:
    n_tracks = len(memory.get("count", ()))
    table, orbits = np.zeros(n_tracks, ARC), np.zeros(n_tracks, KEPT_ORBIT)
    for target, fields in ((table, TRACK_FIELDS), (orbits, ORBIT_FIELDS)):
        for field in fields:
            target[field] = memory.get(field, 0)  # an older memory has no push
    orbits["n_fitted"] = memory.get(N_FITTED, table["count"])
    table["start"], table["track"] = edges_of(table["count"])[:-1], NO_TRACK
    return Arcs(table, orbits, np.array(memory.get("rows", ()), np.int32))


def recall_backgrounds(memory: Memory, taken: Array, n_alerts: int) -> Array:
    backgrounds = np.zeros(n_alerts, BACKGROUND)
    for name, field in _MEASURES.items():
        backgrounds[field][taken] = memory.get(name, 0.5 * (field == "paired_share"))
    backgrounds["n_exposures"] = np.nan_to_num(backgrounds["n_exposures"])  # an older page has none
    for name, field in {**ROW_LISTS, GIVEN_ROWS: "is_given"}.items():
        backgrounds[field][memory.get(name, taken[:0])] = True
    return backgrounds


def memory_of(tracks: Arcs, backgrounds: Array, is_taken: Array) -> Memory:
    """Every field by name, so that what is stored does not depend on how kernels lay a track out."""
    return {
        "rows": tracks.rows,
        **{field: tracks.table[field] for field in TRACK_FIELDS},
        **{field: tracks.orbits[field] for field in ORBIT_FIELDS},
        **{name: backgrounds[field][is_taken] for name, field in _MEASURES.items()},
        **{name: np.flatnonzero(backgrounds[field]).astype(np.int32) for name, field in ROW_LISTS.items()},
    }
