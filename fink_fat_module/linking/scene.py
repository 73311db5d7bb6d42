"""What a proposing kernel reads, and the scratch space that it writes in."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..orbits.compiled import Array, Record
from ..orbits.observations import World
from ..orbits.ranging import MAX_PEAKS
from .arcs import DRAFT
from .sky import Sky

MAX_CANDIDATES = 32  # the best of a night's alerts that one search returns
MAX_PAIRS = 16  # the best of an alert's pairs that are followed up
_MAX_FOUND = 4096

CANDIDATE = np.dtype([("gain", "f8"), ("row", "i8"), ("is_pinpointed", "?")], align=True)
PAIR = np.dtype([("log_odds", "f8"), ("partner", "i8"), ("distance_au", "f8"), ("host", "i8")], align=True)
WORKSPACE = np.dtype(
    [
        ("base", DRAFT),
        ("branch", DRAFT),
        ("best", DRAFT),
        ("branches", CANDIDATE, MAX_CANDIDATES),
        ("candidates", CANDIDATE, MAX_CANDIDATES),
        ("pairs", PAIR, MAX_PAIRS),
        ("distances_au", "f8", MAX_PEAKS),
        ("densities", "f8", MAX_PEAKS),
        ("found", "i4", _MAX_FOUND),
    ],
    align=True,
)


class Scene(NamedTuple):
    world: World
    backgrounds: Array
    sky: Sky  # the alerts on offer, by night; a night's place in it is its slot
    tonight: int  # a slot


def new_workspace() -> Record:
    return np.empty(1, WORKSPACE)[0]
