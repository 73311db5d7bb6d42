"""What a proposing kernel reads, and the scratch space that it writes in."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fink_fat_module.compute.compiled import Array, Record, kernel
from fink_fat_module.observed.sky_index import SkyIndex
from fink_fat_module.orbits.fitting.observations import FitInputs
from fink_fat_module.orbits.fitting.ranging import MAX_PEAKS
from fink_fat_module.orbits.motion.orbit import ORBIT

from .arcs import DRAFT

_MAX_CANDIDATES = 4096  # the best of a night's alerts that one search returns
_MAX_OFFERS = 32  # the best of many nights'
_MAX_BRANCHES = 96  # of one night, where each is tried in turn
_MAX_PAIRS = 16  # the best of an alert's pairs that are followed up
MAX_FOUND = 2**21  # alerts of a night within one search. Memory that is never written costs nothing

CANDIDATE = np.dtype([("gain", "f8"), ("row", "i8"), ("is_pinpointed", "?"), ("is_close", "?")], align=True)
PAIR = np.dtype([("log_odds", "f8"), ("partner", "i8"), ("distance_au", "f8"), ("host", "i8")], align=True)
WORKSPACE = np.dtype(
    [
        ("base", DRAFT),
        ("branch", DRAFT),
        ("best", DRAFT),
        ("spare", ORBIT),
        ("branches", CANDIDATE, _MAX_BRANCHES),
        ("candidates", CANDIDATE, _MAX_CANDIDATES),
        ("offers", CANDIDATE, _MAX_OFFERS),
        ("pairs", PAIR, _MAX_PAIRS),
        ("distances_au", "f8", MAX_PEAKS),
        ("densities", "f8", MAX_PEAKS),
        ("found", "i4", MAX_FOUND),
    ],
    align=True,
)


class SearchContext(NamedTuple):
    inputs: FitInputs
    backgrounds: Array
    sky: SkyIndex  # the alerts on offer, by night; a night's place in it is its slot
    tonight: int  # a slot


@kernel
def make_way(ranked: Array, merits: Array, count: int, merit: float) -> tuple[int, int]:
    """Open a place among `count` records, which stand best first by their field `merits`.

    Returns that place, or -1 if the list is full of better ones; and the new count.
    """
    if count == len(ranked) and merit <= merits[count - 1]:
        return -1, count
    place = min(count, len(ranked) - 1)
    while place > 0 and merits[place - 1] < merit:
        ranked[place] = ranked[place - 1]
        place -= 1
    return place, min(count + 1, len(ranked))


def new_workspace() -> Record:
    return np.empty(1, WORKSPACE)[0]
