"""Proposes tracklets: an alert with each of its neighbours, and whatever lies on the path through them.

A pair is followed through its night only if a third neighbour is in line with it. The alerts of a long
tracklet then start no other, so the cost follows the number of alerts, however many exposures there are.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fink_fat_module.compute.compiled import Array, Record, as_index, entry_point, hot_kernel, kernel
from fink_fat_module.compute.lanes import WIDTH, greatest, lane, lanes_at, on_stack, spread, store_lanes
from fink_fat_module.compute.records import joined_records, take_records
from fink_fat_module.compute.vectors import Vector, dot, east_and_north, minus, norm, scaled
from fink_fat_module.compute.workers import Workers, available_threads, in_threads, slices_of
from fink_fat_module.observed.chance import FEWEST_IN_SEQUENCE, magnitude_ratio
from fink_fat_module.observed.sky_index import find_near, size_of, slot_of
from fink_fat_module.orbits.constants import DEGREE
from fink_fat_module.orbits.fitting.observations import SAME_TIME_DAY, direction_of
from fink_fat_module.orbits.fitting.population import kuiper_share

from .evidence import (
    TRACKLET,
    Alerts,
    Tracklets,
    belt_motion,
    density_ceiling,
    motion_between,
    trail_ratio,
    weigh,
)
from .following import SCATTER, WORST_CHI2, allowed_acceleration, follow_pair
from .motion import variance_of

SURE_ODDS = 10.0  # in the logarithm: a sequence with as much is taken for one body's
# For three alerts in line to be followed through their night: their odds, and what the third adds to them.
_LEAST_TRIPLE_ODDS, _LEAST_GAIN = 3e-4, 50.0
_MOST_NEIGHBOURS = 64  # where more are in reach, the nearest
_FARTHEST_RAD = 10.0 * DEGREE
_ANCHORS_PER_BLOCK = 1024  # a block does not know what the others find, so threads cannot change the result
_SHARES_PER_HELPER = 7  # so that threads finish together. Each share needs its own scratch space
# From the anchor, on the plane that touches the sky there. NaN days fill the lanes after the last.
_NEIGHBOURS = np.dtype([(name, "f8", _MOST_NEIGHBOURS + WIDTH) for name in ("days", "x", "y", "variance")])


class Search(NamedTuple):
    n_neighbours: float  # about how many of the night's unexplained alerts an anchor tries
    least_odds: float  # in the logarithm
    fewest_alerts: int = 2


class _Scratch(NamedTuple):
    found: Array
    members: Array
    partners: Array  # the rows of an anchor's neighbours
    neighbours: Record
    holders: Array  # for each alert, 1 more than the place of a likely tracklet of three or more that has it


@hot_kernel
def _list_neighbours(alerts: Alerts, anchor: int, search: Search, scratch: _Scratch) -> int:
    """The nearest alerts of its site's other exposures. Only a sequence's end sees the inside of one."""
    observations, seen, own = alerts.observations, alerts.observations[anchor], alerts.backgrounds[anchor]
    here, found, count = direction_of(seen), scratch.found, 0
    night = alerts.sky.nights[slot_of(alerts.sky, as_index(seen.night))]
    radius_rad = min(math.sqrt(search.n_neighbours / (math.pi * own.per_sr)), _FARTHEST_RAD)
    for row in found[: find_near(night, alerts.sky.entries, here, radius_rad, found)]:
        other = observations[row]
        found[count] = row  # it stays if it is counted
        is_visible = own.is_end or not alerts.backgrounds[row].is_inner
        count += is_visible and other.site == seen.site and abs(other.mjd_tt - seen.mjd_tt) > SAME_TIME_DAY
    while count > _MOST_NEIGHBOURS:
        radius_rad, n_before, count = 0.7 * radius_rad, count, 0
        for row in found[:n_before]:
            found[count] = row
            count += norm(minus(direction_of(observations[row]), here)) < radius_rad
    (east, north), neighbours = east_and_north(here), scratch.neighbours
    for k in range(count):
        scratch.partners[k], other = found[k], observations[found[k]]
        there = scaled(1.0 / dot(direction_of(other), here), direction_of(other))
        neighbours.days[k], neighbours.variance[k] = other.mjd_tt - seen.mjd_tt, variance_of(other, 0.0)
        neighbours.x[k], neighbours.y[k] = dot(there, east), dot(there, north)
    store_lanes(neighbours.days[count:], spread(math.nan))
    return count


@hot_kernel
def _has_third(seen: Record, least_per_sr: float, partner: int, neighbours: Record, count: int) -> bool:
    """Whether another neighbour is where the anchor and its partner expect one with that density."""
    x, y, days = neighbours.x[partner], neighbours.y[partner], neighbours.days[partner]
    rate = math.sqrt(x * x + y * y) / abs(days)
    variance, bend = variance_of(seen, rate), 0.5 * allowed_acceleration(rate)
    for first in range(0, count, WIDTH):
        third_days = lanes_at(neighbours.days, first)
        part, stray = third_days * (1.0 / days), bend * third_days * (third_days - days)
        of_pair = part * part * neighbours.variance[partner] + (1.0 + (1.0 - part) * (1.0 - part)) * variance
        expected = SCATTER**2 * (lanes_at(neighbours.variance, first) + of_pair) + stray * stray
        east, north = lanes_at(neighbours.x, first) - part * x, lanes_at(neighbours.y, first) - part * y
        squared_miss = east * east + north * north
        # Positive for an alert that is in line, and not of the partner's exposure.
        margins = min(WORST_CHI2 * expected - squared_miss, abs(third_days - days) - SAME_TIME_DAY)
        if greatest(margins) > 0.0:
            thirds = on_stack((margins, squared_miss / expected, 2.0 * math.pi * expected))
            for k in range(WIDTH):
                margin, chi2, area_sr = lane(thirds, k)
                if margin > 0.0 and math.exp(-0.5 * chi2) > area_sr * least_per_sr:
                    return True
    return False


@hot_kernel
def _odds_ceiling(alerts: Alerts, first: int, last: int, belt: Vector, kuiper: float) -> float:
    """A quick bound on a pair's odds, which spares most pairs their scan of distances."""
    early, late, background = alerts.observations[first], alerts.observations[last], alerts.backgrounds[first]
    motion, n_exposures = motion_between(early, late), max(background.n_exposures, 2.0)
    n_pairs = 0.5 * n_exposures * (n_exposures - 1.0)
    odds = density_ceiling(motion, belt, kuiper) / (
        (late.mjd_tt - early.mjd_tt) ** 2 * background.per_sr * n_pairs
    )
    odds *= trail_ratio(alerts, first, motion) * trail_ratio(alerts, last, motion)
    return odds * magnitude_ratio(float(late.v_mag), early, background)


@kernel
def _add(out: Tracklets, count: int, rows: Array, alerts: Alerts, search: Search) -> int:
    """Add a tracklet to the `count` in `out`, if it is likely enough. Returns how many there are then."""
    if len(rows) < search.fewest_alerts:
        return count
    tracklet = out.table[count]
    tracklet.start = out.table[count - 1].start + out.table[count - 1].count if count else 0
    weigh(tracklet, rows, alerts)
    for k, row in enumerate(rows):
        out.rows[tracklet.start + k] = row
    return count + (tracklet.log_odds > search.least_odds)


@hot_kernel
def _is_in_sequence(row: int, holders: Array, table: Array) -> bool:
    if holders[row] == 0:
        return False
    holder = table[holders[row] - 1]
    return holder.count >= FEWEST_IN_SEQUENCE and holder.log_odds > SURE_ODDS


@hot_kernel
def _propose_from(
    anchor: int, alerts: Alerts, search: Search, scratch: _Scratch, out: Tracklets, count: int
) -> int:
    """Returns how many tracklets `out` has then, or -1 if it has no room."""
    seen, own, holders = alerts.observations[anchor], alerts.backgrounds[anchor], scratch.holders
    neighbours, n_neighbours = scratch.neighbours, _list_neighbours(alerts, anchor, search, scratch)
    if n_neighbours == 0:
        return count
    belt, kuiper, least_odds = belt_motion(seen), kuiper_share(float(seen.v_mag)), math.exp(search.least_odds)
    for k in range(n_neighbours):
        partner, is_later = as_index(scratch.partners[k]), neighbours.days[k] > 0.0
        if _is_in_sequence(anchor, holders, out.table):
            break
        # A pair is found from its later alert. A sequence may have lost that end to an orbit.
        if (is_later and not own.is_end) or 0 < holders[anchor] == holders[partner]:
            continue
        if _is_in_sequence(partner, holders, out.table):
            continue
        first, last = (anchor, partner) if is_later else (partner, anchor)
        n_members, n_before = 0, count
        ceiling = _odds_ceiling(alerts, first, last, belt, kuiper)
        least_per_sr = 0.5 * own.per_sr * max(_LEAST_TRIPLE_ODDS / ceiling, _LEAST_GAIN)
        if _has_third(seen, least_per_sr, k, neighbours, n_neighbours):
            n_members = follow_pair(alerts, first, last, scratch.found, scratch.members)
        n_rows = out.table[count - 1].start + out.table[count - 1].count if count else 0
        if count + 2 > len(out.table) or n_rows + n_members + 2 > len(out.rows):
            return -1
        if n_members > 2:
            count = _add(out, count, scratch.members[:n_members], alerts, search)
        if count > n_before and out.table[n_before].log_odds > 0.0:
            for row in scratch.members[:n_members]:
                holders[row] = count
        is_held = 0 < holders[anchor] == holders[partner]
        if not is_held and search.fewest_alerts == 2 and ceiling > least_odds:
            scratch.members[0], scratch.members[1] = first, last
            count = _add(out, count, scratch.members[:2], alerts, search)
    return count


@entry_point
def _propose_block(anchors: Array, alerts: Alerts, search: Search, scratch: _Scratch, out: Tracklets) -> int:
    """Returns how many tracklets they give, or -1 if `out` has no room."""
    count = 0
    for anchor in anchors:
        if count >= 0 and not (
            alerts.backgrounds[anchor].is_inner or _is_in_sequence(anchor, scratch.holders, out.table)
        ):
            count = _propose_from(as_index(anchor), alerts, search, scratch, out, count)
    return count


def _propose_blocks(job: tuple[Alerts, Search, Array], blocks: slice) -> list[Tracklets]:
    (alerts, search, anchors), parts = job, []
    found, members, partners = np.empty((3, size_of(alerts.sky) + 2), np.int32)
    holders = np.zeros(len(alerts.observations), np.int32)
    scratch = _Scratch(found, members, partners, np.zeros(1, _NEIGHBOURS)[0], holders)
    for block in range(blocks.start, blocks.stop):
        some, room, count = anchors[block * _ANCHORS_PER_BLOCK :][:_ANCHORS_PER_BLOCK], _ANCHORS_PER_BLOCK, -1
        while count < 0:
            room *= 4
            out = Tracklets(np.empty(room, TRACKLET), np.empty(4 * room, np.int32))
            if (count := _propose_block(some, alerts, search, scratch, out)) < 0:
                holders[:] = 0
        rows = out.rows[: out.table["count"][:count].sum()].copy()
        parts.append(Tracklets(take_records(out.table, np.arange(count)), rows))
        holders[rows] = 0
    return parts


def joined(parts: list[Tracklets]) -> Tracklets:
    table = joined_records((part.table for part in parts), TRACKLET)
    table["start"] = np.cumsum(table["count"]) - table["count"]
    return Tracklets(table, np.concatenate([np.empty(0, np.int32), *(part.rows for part in parts)]))


def propose_tracklets(alerts: Alerts, anchors: Array, search: Search, workers: Workers) -> Tracklets:
    """Those that start from some rows, of any of the index's nights. They may share alerts."""
    job, n_blocks = (alerts, search, anchors.astype(np.int32)), -(-len(anchors) // _ANCHORS_PER_BLOCK)
    if workers.cluster and len(anchors) >= workers.cluster.smallest_job:
        batches = workers.cluster.in_slices(_propose_blocks, job, n_blocks)
    else:
        n_helpers = (workers.threads or available_threads()) - 1
        shares = slices_of(n_blocks, 1 + _SHARES_PER_HELPER * n_helpers)
        batches = in_threads(lambda blocks: _propose_blocks(job, blocks), shares, workers.threads)
    return joined([part for batch in batches for part in batch])
