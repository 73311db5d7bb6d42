"""A night's exposures, and what each one covered: by a table of visits, or else by its own alerts.

A footprint is a polygon of 16 sides on the plane that touches the sky at its centre. One that is inferred is
hardly larger than its alerts reach, so a miss counts only where there is good evidence of coverage.
"""

from __future__ import annotations

import math

import numpy as np

from fink_fat_module.compute.compiled import Array, Record, entry_point, kernel
from fink_fat_module.compute.vectors import Vector, dot, east_and_north, load, minus, moved, norm, store, unit
from fink_fat_module.compute.workers import in_batches
from fink_fat_module.orbits.constants import ARCSEC, DEGREE
from fink_fat_module.orbits.fitting.observations import SAME_TIME_DAY, direction_of, directions_of

_N_AXES = 8  # each has two sides of the polygon across it
_COSINES = tuple(math.cos(math.pi * k / _N_AXES) for k in range(_N_AXES))
_SINES = tuple(math.sin(math.pi * k / _N_AXES) for k in range(_N_AXES))
FOOTPRINT = np.dtype(
    [
        ("night", "i4"),
        ("site", "i4"),
        ("centre", "f8", 3),
        ("least_rad", "f4", _N_AXES),
        ("most_rad", "f4", _N_AXES),
        ("inner_rad", "f4"),  # the radii of a circle within the polygon, and of one around it
        ("outer_rad", "f4"),
        ("depth_v_mag", "f4"),  # NaN if it is not known
        ("per_sr", "f4"),  # its alerts, on average. Zero if a table of visits gave it
    ]
)
NO_FOOTPRINTS = np.empty(0, FOOTPRINT)

_FEWEST_ALERTS = 5  # fewer do not show what an exposure covered
_WIDEST_RAD = 10.0 * DEGREE  # alerts of one time that reach farther are not one camera's
_NARROWEST_RAD = 10.0 * ARCSEC  # and those of a thinner strip are a trail's
DEPTH_MARGIN_MAG = 0.3  # a body that is this much fainter than the limit is still seen now and then
_MOST_COMPARED = 64  # of the footprints that overlap an exposure. Among more, an even sample stands for all


def exposure_order(observations: Array, rows: Array) -> tuple[Array, Array]:
    """What puts some rows in order of site and time, and the edges between their exposures then."""
    sites, times = observations["site"][rows], observations["mjd_tt"][rows]
    order = np.lexsort((times, sites))
    sites, times, is_edge = sites[order], times[order], np.ones(len(rows) + 1, bool)
    is_edge[1:-1] = (times[1:] - times[:-1] > SAME_TIME_DAY) | (sites[1:] != sites[:-1])
    return order, np.flatnonzero(is_edge)


def may_share_an_exposure(observations: Array, rows: Array, count: int) -> bool:
    """A quick test of whether so many of some rows are of one. A followed body's night needs little more."""
    if len(rows) < count:
        return False
    times = np.sort(observations["mjd_tt"][rows])
    return 1 + int(np.count_nonzero(times[1:] - times[:-1] <= SAME_TIME_DAY)) >= count


def by_exposure(observations: Array, rows: Array) -> tuple[Array, Array]:
    """The rows in that order, and those edges."""
    order, edges = exposure_order(observations, rows)
    return rows[order], edges


def exposure_numbers(observations: Array, rows: Array) -> Array:
    (order, edges), numbers = exposure_order(observations, rows), np.empty(len(rows), np.int64)
    numbers[order] = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    return numbers


@kernel
def _on_plane(centre: Vector, direction: Vector) -> tuple[float, float]:
    east, north = east_and_north(centre)
    return dot(direction, east) / dot(direction, centre), dot(direction, north) / dot(direction, centre)


@entry_point
def _outline(footprints: Array, points: Array, edges: Array) -> None:
    for k, footprint in enumerate(footprints):
        own, total = points[edges[k] : edges[k + 1]], (0.0, 0.0, 0.0)
        for point in own:
            total = moved(total, 1.0, load(point))
        centre = unit(total)
        store(footprint.centre, centre)
        for point in own:
            footprint.outer_rad = max(footprint.outer_rad, norm(minus(load(point), centre)))
            x, y = _on_plane(centre, load(point))
            for axis in range(_N_AXES):
                offset_rad = _COSINES[axis] * x + _SINES[axis] * y
                footprint.least_rad[axis] = min(footprint.least_rad[axis], offset_rad)
                footprint.most_rad[axis] = max(footprint.most_rad[axis], offset_rad)


def outlines(points: Array, edges: Array) -> Array:
    """A FOOTPRINT around each of the groups of directions `points[edges[k]:edges[k + 1]]`."""
    footprints = np.zeros(len(edges) - 1, FOOTPRINT)
    _outline(footprints, np.ascontiguousarray(points), edges)
    footprints["inner_rad"] = np.minimum(-footprints["least_rad"], footprints["most_rad"]).min(axis=1)
    return footprints


def _inferred(observations: Array, rows: Array) -> Array:
    if not may_share_an_exposure(observations, rows, _FEWEST_ALERTS):
        return NO_FOOTPRINTS
    rows, edges = by_exposure(observations, rows)
    counts, firsts = np.diff(edges), rows[edges[:-1]]
    footprints = outlines(directions_of(observations, rows), edges)
    footprints["night"], footprints["site"] = observations["night"][firsts], observations["site"][firsts]
    footprints["depth_v_mag"] = np.fmax.reduceat(observations["v_mag"][rows], edges[:-1])
    is_shown = (counts >= _FEWEST_ALERTS) & (footprints["outer_rad"] < _WIDEST_RAD)
    is_shown &= footprints["inner_rad"] > _NARROWEST_RAD
    footprints, counts = footprints[is_shown], counts[is_shown]

    # The hull of N random points falls short of their disc by about N^(-2/3) of its radius (Renyi &
    # Sulanke 1964, Z. Wahrscheinlichkeitstheorie 3, 138).
    stretch = 1.0 + counts ** (-2 / 3)
    for name in ("inner_rad", "outer_rad"):
        footprints[name] *= stretch
    for name in ("least_rad", "most_rad"):
        footprints[name] *= stretch[:, None]
    widths_rad = footprints["most_rad"] - footprints["least_rad"]
    areas_sr = 0.25 * math.pi * widths_rad.min(axis=1) * widths_rad.max(axis=1)  # as of an ellipse
    footprints["per_sr"] = counts / areas_sr
    return footprints


def footprints_of(observations: Array, rows: Array, visits: Array) -> Array:
    """Those of one night's rows. For a site that has no FOOTPRINT among `visits` then, they are inferred."""
    listed = visits[visits["night"] == observations["night"][rows[0]]]
    unlisted = rows[~np.isin(observations["site"][rows], listed["site"])] if len(listed) else rows
    inferred = _inferred(observations, unlisted)
    return np.concatenate([listed, inferred]) if len(listed) else inferred


@kernel
def covers(footprint: Record, direction: Vector) -> bool:
    distance_rad = norm(minus(direction, load(footprint.centre)))
    if not footprint.inner_rad < distance_rad < footprint.outer_rad:
        return distance_rad <= footprint.inner_rad
    (x, y), axis = _on_plane(load(footprint.centre), direction), 0
    while axis < _N_AXES and (
        footprint.least_rad[axis] <= _COSINES[axis] * x + _SINES[axis] * y <= footprint.most_rad[axis]
    ):
        axis += 1
    return axis == _N_AXES


@kernel
def _list_overlapping(observations: Array, rows: Array, footprints: Array, overlapping: Array) -> int:
    """Put into `overlapping` the places of those that may cover one of an exposure's rows."""
    first, reach_rad, count = direction_of(observations[rows[0]]), 0.0, 0
    for row in rows:
        reach_rad = max(reach_rad, norm(minus(direction_of(observations[row]), first)))
    for k, footprint in enumerate(footprints):
        overlapping[count] = k  # it stays if it is counted
        count += norm(minus(load(footprint.centre), first)) < reach_rad + footprint.outer_rad
    return count


@entry_point
def _count_covering(
    backgrounds: Array, observations: Array, rows: Array, edges: Array, footprints: Array, overlapping: Array
) -> None:
    for exposure in range(len(edges) - 1):
        own = rows[edges[exposure] : edges[exposure + 1]]
        n_overlapping = _list_overlapping(observations, own, footprints, overlapping)
        n_compared = min(n_overlapping, _MOST_COMPARED)
        weight = n_overlapping / max(n_compared, 1)
        for k in range(n_compared):
            overlapping[k] = overlapping[k * n_overlapping // n_compared]
        for row in own:
            seen, n_covering, per_sr = observations[row], 0.0, 0.0
            direction = direction_of(seen)
            for place in overlapping[:n_compared]:
                footprint = footprints[place]
                is_too_shallow = seen.v_mag > footprint.depth_v_mag + DEPTH_MARGIN_MAG
                if not is_too_shallow and covers(footprint, direction):
                    n_covering, per_sr = n_covering + weight, per_sr + weight * footprint.per_sr
            backgrounds[row].n_exposures, backgrounds[row].per_sr = n_covering, per_sr


def count_covering(
    backgrounds: Array, observations: Array, rows: Array, footprints: Array, threads: int | None
) -> None:
    """Tell some of a night's alerts how many exposures could have seen them, and roughly how crowded."""
    rows, edges = by_exposure(observations, rows) if len(footprints) else (rows, np.array([0, len(rows)]))

    def count(some: slice) -> None:
        """For the exposures that start among those rows."""
        first, stop = edges.searchsorted((some.start, some.stop))
        overlapping = np.empty(len(footprints) + 1, np.int64)
        _count_covering(backgrounds, observations, rows, edges[first : stop + 1], footprints, overlapping)

    in_batches(count, len(rows), threads)


@kernel
def log_hit_pattern(n_hits: float, n_exposures: float) -> float:
    """The log of the chance that a body which is seen in a night is seen in just those of its exposures.

    Its chance in one exposure may be anything, since it may be at the limit. So every number of hits is as
    likely as another, and so is every choice of that many exposures (Laplace's rule of succession).
    """
    if n_hits == 2.0:
        return -math.log(0.5 * n_exposures * n_exposures * (n_exposures - 1.0))
    log_choices = math.lgamma(n_exposures + 1.0) - math.lgamma(n_hits + 1.0)
    return math.lgamma(n_exposures - n_hits + 1.0) - log_choices - math.log(n_exposures)


def night_keys(nights: Array, sites: Array) -> Array:
    """One number for each night of each site."""
    return (nights.astype(np.int64) << 16) + sites


def with_newer(visits: Array, newer: Array) -> Array:
    """Some FOOTPRINTs, of which the newer take the place of those of their nights and sites."""
    is_replaced = np.isin(
        night_keys(visits["night"], visits["site"]), night_keys(newer["night"], newer["site"])
    )
    joined = np.concatenate([visits[~is_replaced], newer]).astype(FOOTPRINT)
    return joined[np.lexsort((joined["site"], joined["night"]))]
