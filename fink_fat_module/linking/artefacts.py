"""Finds the alerts of an exposure that no sky could have made, so that they are not linked.

They would cost time, and raise the bar for the real alerts around them.
"""

from __future__ import annotations

import math
from enum import IntEnum

import numpy as np

from ..orbits.compiled import Array, entry_point, kernel
from ..orbits.constants import ARCSEC, DEGREE
from ..orbits.observations import directions_of
from ..orbits.vectors import Vector, cross, dot, load, minus, norm, unit


class Artefact(IntEnum):
    NONE = 0
    CLUMP = 1
    FLOOD = 2
    TRAIL = 3


# A Rubin visit has about 10,000 alerts, or ten in a cell.
_CELL_RAD = 0.1 * DEGREE
_MOST_IN_CELL = 200
_MOST_IN_EXPOSURE = 50_000
_FEWEST_GLINTS = 8
_TRAIL_RAD = 1.5 * ARCSEC  # to either side
_VERGE_WIDTHS = 30  # the strip in which the chance of lying on the trail is measured
_SHORTEST_BASE_RAD = 30 * ARCSEC
_NEIGHBOURS = 6


@kernel
def _mark_trail(directions: Array, pole: Vector, verdicts: Array) -> None:
    """Mark the alerts on a great circle, if there are far more of them than beside it."""
    on_trail = beside = 0
    for k in range(len(directions)):
        offset_rad = abs(dot(load(directions[k]), pole))
        on_trail += offset_rad < _TRAIL_RAD
        beside += _TRAIL_RAD <= offset_rad < (1 + _VERGE_WIDTHS) * _TRAIL_RAD
    expected = beside / _VERGE_WIDTHS
    if on_trail >= _FEWEST_GLINTS + expected + 8.0 * math.sqrt(expected):
        for k in range(len(directions)):
            if abs(dot(load(directions[k]), pole)) < _TRAIL_RAD:
                verdicts[k] = Artefact.TRAIL.value


@entry_point
def _mark_trails(directions: Array, edges: Array, verdicts: Array) -> None:
    """Each exposure's alerts are sorted along one axis. Three near each other and in line are a lead."""
    for exposure in range(len(edges) - 1):
        start, stop = edges[exposure], edges[exposure + 1]
        for first in range(start, stop - _FEWEST_GLINTS + 1):
            for last in range(min(first + _NEIGHBOURS, stop - 1), first + 1, -1):
                a, b = load(directions[first]), load(directions[last])
                if verdicts[first] != Artefact.NONE.value or norm(minus(a, b)) < _SHORTEST_BASE_RAD:
                    continue
                pole = unit(cross(a, b))
                for middle in range(first + 1, last):
                    if abs(dot(load(directions[middle]), pole)) < _TRAIL_RAD:
                        _mark_trail(directions[start:stop], pole, verdicts[start:stop])
                        break


def _mark_crowds(directions: Array, verdicts: Array) -> None:
    """For one exposure."""
    cells = np.floor(directions / _CELL_RAD).astype(np.int64) @ np.array([2**24, 2**12, 1])
    _, cell_of_alert, counts = np.unique(cells, return_inverse=True, return_counts=True)
    verdicts[counts[cell_of_alert] > _MOST_IN_CELL] = Artefact.CLUMP
    if (verdicts == Artefact.NONE).sum() > _MOST_IN_EXPOSURE:
        verdicts[verdicts == Artefact.NONE] = Artefact.FLOOD


def find_artefacts(observations: Array) -> Array:
    """The Artefact that each of a night's observations is. They are in time order."""
    directions = directions_of(observations)
    exposure = np.cumsum(np.diff(observations["mjd_tt"], prepend=-np.inf) > 0) - 1
    sizes = np.bincount(exposure)
    verdicts = np.zeros(len(observations), np.uint8)
    for stop, size in zip(np.cumsum(sizes)[sizes > _MOST_IN_CELL], sizes[sizes > _MOST_IN_CELL]):
        _mark_crowds(directions[stop - size : stop], verdicts[stop - size : stop])

    rows = np.flatnonzero((verdicts == Artefact.NONE) & (sizes[exposure] >= _FEWEST_GLINTS))
    rows = rows[np.argsort(4.0 * exposure[rows] + directions[rows].sum(axis=1), kind="stable")]
    on_trails = np.zeros(len(rows), np.uint8)
    _mark_trails(directions[rows], np.flatnonzero(np.diff(exposure[rows], prepend=-1, append=-1)), on_trails)
    verdicts[rows] = on_trails
    return verdicts
