"""Finds the alerts of an exposure that no sky could have made, so that they are not linked.

They would cost time, and raise the bar for the real alerts around them.
"""

from __future__ import annotations

import math
from enum import IntEnum

import numpy as np

from fink_fat_module.alerts import night_date
from fink_fat_module.compute.compiled import Array, entry_point, kernel
from fink_fat_module.compute.records import are_among
from fink_fat_module.compute.vectors import Vector, cross, dot, load, unit
from fink_fat_module.errors import InputError
from fink_fat_module.orbits.constants import ARCSEC, DEGREE
from fink_fat_module.orbits.fitting.observations import directions_of, site_code

from .copies import originals_of
from .exposures import by_exposure, may_share_an_exposure


class Artefact(IntEnum):
    NONE = 0
    CLUMP = 1
    FLOOD = 2
    TRAIL = 3
    GLINT = 4  # by the word of the survey or the broker
    WITHHELD = 5  # by an operator
    COPY = 6  # of another alert of its exposure, as overlapping tiles give


#: How a note describes the alerts of each kind.
DESCRIPTIONS = {
    Artefact.CLUMP: "in a clump too dense to be real",
    Artefact.FLOOD: "of an exposure with too many to be real",
    Artefact.TRAIL: "on a satellite's trail",
    Artefact.GLINT: "that are marked as a satellite's glints",
    Artefact.WITHHELD: "that `mend` has withheld",
    Artefact.COPY: "that are copies of another in the same exposure",
}


# A Rubin visit has about 10,000 alerts, or ten in a cell.
_CELL_RAD = 0.1 * DEGREE
_MOST_IN_CELL = 200
_MOST_IN_EXPOSURE = 50_000
_FEWEST_GLINTS = 8
_TRAIL_RAD = 1.5 * ARCSEC  # to either side
_VERGE_WIDTHS = 30  # the strip in which the chance of lying on the trail is measured
_SHORTEST_BASE_RAD = 30 * ARCSEC
_NEIGHBOURS = 6
_MOST_LEADS = 500  # in an exposure: following one takes a pass over all its alerts
_CROWDED_EXPOSURE = 1000
_MOST_EXPOSURES = 20_000  # of one site in a night: one every two seconds from dusk to dawn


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
def _mark_lines(directions: Array, edges: Array, n_in_lead: int, verdicts: Array) -> None:
    """Each exposure's alerts are in some order that keeps neighbours close. A few in line are a lead."""
    for exposure in range(len(edges) - 1):
        start, stop, n_leads = edges[exposure], edges[exposure + 1], 0
        for first in range(start, stop - n_in_lead + 1):
            for last in range(min(first + _NEIGHBOURS, stop - 1), first + n_in_lead - 2, -1):
                a, b = load(directions[first]), load(directions[last])
                pole, n_in_line = cross(a, b), 2
                base_squared = dot(pole, pole)
                if verdicts[first] != Artefact.NONE.value or base_squared < _SHORTEST_BASE_RAD**2:
                    continue
                for middle in range(first + 1, last):
                    n_in_line += dot(load(directions[middle]), pole) ** 2 < _TRAIL_RAD**2 * base_squared
                if n_in_line >= n_in_lead and n_leads < _MOST_LEADS:
                    _mark_trail(directions[start:stop], unit(pole), verdicts[start:stop])
                    n_leads += 1


def _cells_of(directions: Array) -> Array:
    return np.floor(directions / _CELL_RAD) @ np.array([2.0**24, 2.0**12, 1.0])


def _mark_crowds(directions: Array, verdicts: Array) -> None:
    """For one exposure."""
    in_order = np.sort(cells := _cells_of(directions))
    overfull = in_order[_MOST_IN_CELL:][in_order[_MOST_IN_CELL:] == in_order[:-_MOST_IN_CELL]]
    verdicts[are_among(cells, overfull)] = Artefact.CLUMP
    if len(verdicts) - np.count_nonzero(verdicts) > _MOST_IN_EXPOSURE:
        verdicts[verdicts == Artefact.NONE] = Artefact.FLOOD


def _exposures_of(observations: Array, rows: Array) -> Array:
    return np.cumsum(np.diff(observations["mjd_tt"][rows], prepend=-np.inf) > 0) - 1


def find_artefacts(observations: Array, rows: Array, earlier: Array) -> tuple[Array, Array]:
    """For some rows of a night: the Artefact that each is, but for trails; and the row that it copies.

    `rows` are in time order. `earlier` are that night's sound alerts from before, which they may copy.
    """
    _check_exposure_count(observations, all_rows := np.append(earlier, rows))
    verdicts = np.zeros(len(rows), np.uint8)
    if not may_share_an_exposure(observations, all_rows, 2):
        return verdicts, rows.copy()
    sizes = np.bincount(_exposures_of(observations, rows))
    for stop, size in zip(np.cumsum(sizes)[sizes > _MOST_IN_CELL], sizes[sizes > _MOST_IN_CELL]):
        _mark_crowds(directions_of(observations, rows[stop - size : stop]), verdicts[stop - size : stop])

    sound, originals = np.flatnonzero(verdicts == Artefact.NONE), rows.copy()
    originals[sound] = originals_of(observations, np.append(earlier, rows[sound]))[len(earlier) :]
    verdicts[originals != rows] = Artefact.COPY
    return verdicts, originals


def mark_trails(observations: Array, all_rows: Array, verdicts: Array) -> None:
    """Among those of the same rows that are still sound."""
    if not may_share_an_exposure(observations, all_rows, _FEWEST_GLINTS):
        return
    directions, exposure = directions_of(observations, all_rows), _exposures_of(observations, all_rows)
    sizes = np.bincount(exposure)
    # In a crowded exposure, alerts that follow each other along one axis are far apart. They go by cell.
    is_crowded = sizes[exposure] > _CROWDED_EXPOSURE
    is_searched = (verdicts == Artefact.NONE) & (sizes[exposure] >= _FEWEST_GLINTS)
    x, y, z = directions.T
    ranks = 4.0 * exposure + (x + y + z)
    for by_cell, n_in_lead in ((False, 3), (True, 4)):
        rows = np.flatnonzero(is_searched & (is_crowded == by_cell))
        rows = rows[np.argsort(ranks[rows], kind="stable")]
        if by_cell:
            rows = rows[np.lexsort((_cells_of(directions[rows]), exposure[rows]))]
        edges, on_trails = np.flatnonzero(np.diff(exposure[rows], prepend=-1, append=-1)), verdicts[rows]
        _mark_lines(directions.take(rows, axis=0), edges, n_in_lead, on_trails)
        verdicts[rows] = on_trails


def _check_exposure_count(observations: Array, rows: Array) -> None:
    """Refuse a night whose times cannot be those of exposures."""
    if len(rows) <= _MOST_EXPOSURES:
        return
    rows, edges = by_exposure(observations, rows)
    counts = np.bincount(observations["site"][rows[edges[:-1]]])
    if counts.max() > _MOST_EXPOSURES:
        raise InputError(
            f"{night_date(int(observations['night'][rows[0]]))}: site {site_code(int(counts.argmax()))} has "
            f"{counts.max():,} exposures, and a night may have {_MOST_EXPOSURES:,}; "
            "give all the alerts of an exposure one time"
        )
