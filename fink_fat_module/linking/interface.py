"""What the catalog needs of a linker."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from ..orbits.compiled import Array
from ..orbits.observations import World
from ..orbits.workers import Workers
from ..settings import Config

NO_TRACK = -1
Memory = Mapping[str, Array]  # plain numeric arrays, which the catalog stores as they are


class Roster(NamedTuple):
    """One element per track. A track keeps its number for the linker's life; new ones are appended."""

    exists: Array
    is_published: Array
    heir: Array  # of a track that is gone: the one that absorbed it, or NO_TRACK
    last_mjd_tt: Array


class Chains(NamedTuple):
    """The alerts of some tracks: `rows[edges[k]:edges[k + 1]]` are those of one, in time order."""

    rows: Array
    edges: Array
    log_odds: Array  # NaN if unknown
    orbits: Array | None = None  # of KEPT_ORBIT, to be corrected; without them each is fitted from scratch
    tags: Array | None = None  # for each row, its place in "IONTA"; without them they are read off the arc


class Linker(Protocol):
    def __init__(self, world: World, taken: Array, memory: Memory, config: Config, workers: Workers) -> None:
        """Go on from a memory (empty for a new catalog) that has taken those rows of the world."""

    def link_night(self, rows: Array) -> None:
        """Take more alerts, all of one night and in time order. That night may be an old one."""

    def roster(self) -> Roster: ...

    def chains(self, tracks: Array) -> Chains: ...

    def fast_chains(self) -> Chains:
        """The latest night's fast arcs that are too short to publish."""

    def memory(self) -> Memory:
        """What a later linker needs to go on as this one would. It numbers the existing tracks from zero."""


def edges_of(counts: Array) -> Array:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
