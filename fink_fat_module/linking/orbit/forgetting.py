"""Takes alerts out of the linker's stored memory."""

from __future__ import annotations

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.linking.interface import VISITS, Forgotten, Memory, Removal, edges_of
from fink_fat_module.observed.fixed_sources import lie_near
from fink_fat_module.orbits.fitting.calibration import SiteNight

from .memory import FOR_EACH_TAKEN, GIVEN_ROWS, ROW_LISTS


def forget(memory: Memory, removal: Removal) -> Forgotten:
    """Tracks keep their numbers. What a site's errors have learned from those alerts stays, and fades.

    An alert at the place of one that goes is no longer taken for a star's, until it is judged again.
    """
    is_kept, counts, rows = removal.is_kept, memory["count"], memory["rows"]
    new_row, track_of = np.cumsum(is_kept, dtype=np.int32) - 1, np.repeat(np.arange(len(counts)), counts)
    left = np.bincount(track_of[is_kept[rows]], minlength=len(counts)).astype(counts.dtype)
    left[left < 2] = 0
    changed: dict[str, Array] = {"count": left, "rows": new_row[rows[is_kept[rows] & (left > 0)[track_of]]]}
    changed.update({name: memory[name][is_kept[removal.taken]] for name in FOR_EACH_TAKEN if name in memory})
    for name in memory.keys() & {*ROW_LISTS, GIVEN_ROWS}:
        changed[name] = new_row[memory[name][is_kept[memory[name]]]]
    stars = memory.get("stationary_rows", rows[:0])
    stars = stars[is_kept[stars]]
    is_in_doubt = lie_near(removal.directions[stars], removal.directions[~is_kept])
    changed["stationary_rows"] = new_row[stars[~is_in_doubt]]
    if VISITS in memory:
        changed[VISITS] = memory[VISITS][~np.isin(memory[VISITS]["night"], removal.nights)]
    if "faults" in memory:
        nights = memory["faulty_nights"][:, SiteNight._fields.index("night")]
        for name in ("faulty_nights", "faults"):
            changed[name] = memory[name][~np.isin(nights, removal.nights)]
    edges, shortened = edges_of(counts), np.flatnonzero(left < counts).tolist()
    old_rows = {track: rows[edges[track] : edges[track + 1]] for track in shortened}
    last_rows = changed["rows"][edges_of(left)[1:][(left > 0) & (left < counts)] - 1]
    return Forgotten({**memory, **changed}, old_rows, np.append(last_rows, new_row[stars[is_in_doubt]]))
