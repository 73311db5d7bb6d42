"""A spatial index of each night's alerts: zones of declination, sorted by right ascension within.

This is the zones algorithm of Gray, Nieto-Santisteban & Szalay (2006, Microsoft Research TR-2006-52).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fink_fat_module.compute.compiled import Array, Record, as_index, entry_point, hot_kernel, kernel
from fink_fat_module.compute.vectors import Vector
from fink_fat_module.orbits.constants import ARCSEC
from fink_fat_module.orbits.fitting.observations import direction_of

N_ZONES = 160  # of equal area: 0.7 degree high at the equator

INDEX_ENTRY = np.dtype([("x", "f4"), ("y", "f4"), ("z", "f4"), ("ra_key", "i4"), ("row", "i4")], align=True)
NIGHT = np.dtype(
    [
        ("number", "i4"),
        ("earliest_row", "i4"),
        ("latest_row", "i4"),
        ("zone_start", "i4", N_ZONES + 1),  # into the entries
        ("sectors", "u8", N_ZONES),  # for each zone, a bit for each sector of it that has an entry
        ("worst_sigma_rad", "f4"),  # of its alerts, on both axes together
        ("worst_sigma_time_day", "f4"),
        ("geocentric_au", "f4"),  # of its farthest observer
    ],
    align=True,
)
_LARGEST_SIGMA_RAD = 15.0 * ARCSEC
_ROUNDING_RAD = 5e-7  # of the entries' single precision
_N_SECTORS = 64
# An entry's zone, its key and its place among the rows fill one word, so that a plain sort orders them.
_KEY_BITS, _PLACE_BITS = 24, 32
_KEY_TURN = 2**_KEY_BITS  # what `_ra_key` gains once round the sky


class SkyIndex(NamedTuple):
    nights: Array
    entries: Array


@entry_point
def note_extremes(nights: Array, observations: Array, rows: Array) -> None:
    """Keep one night's searches wide enough for all its times, and its worst alerts short of the absurd."""
    night, worst_variance = nights[0], 0.0
    night.earliest_row = night.latest_row = rows[0]
    night.geocentric_au = night.worst_sigma_time_day = 0.0
    for row in rows:
        seen = observations[row]
        if seen.mjd_tt < observations[night.earliest_row].mjd_tt:
            night.earliest_row = row
        if seen.mjd_tt > observations[night.latest_row].mjd_tt:
            night.latest_row = row
        worst_variance = max(worst_variance, float(seen.sigma_east_rad) ** 2 + seen.sigma_north_rad**2)
        night.geocentric_au = max(night.geocentric_au, seen.geocentric_au)
        night.worst_sigma_time_day = max(night.worst_sigma_time_day, seen.sigma_time_day)
    night.worst_sigma_rad = min(math.sqrt(worst_variance), _LARGEST_SIGMA_RAD)


@kernel
def _ra_key(x: float, y: float) -> int:
    """It grows with right ascension, by a quarter turn over (|cos| + |sin|)^2 per radian, and is quicker."""
    quarter_turns = 2.0 + math.copysign(1.0 - x / (abs(x) + abs(y)), y)
    return int(quarter_turns * (0.25 * _KEY_TURN)) % _KEY_TURN


@kernel
def _zone_of(sin_dec: float) -> int:
    return min(max(int((sin_dec + 1.0) * (0.5 * N_ZONES)), 0), N_ZONES - 1)


@kernel
def _sector_of(ra_key: int) -> int:
    """From `_N_SECTORS` on, it is in the next turn."""
    return ra_key * _N_SECTORS >> _KEY_BITS


@kernel
def _sectors_between(low_key: int, high_key: int) -> np.uint64:
    """As bits."""
    first, n_more = _sector_of(low_key), _sector_of(high_key) - _sector_of(low_key)
    bits = np.uint64(-1) >> np.uint64(max(_N_SECTORS - 1 - n_more, 0))
    return bits << np.uint64(first % _N_SECTORS) | bits >> np.uint64(-first % _N_SECTORS)


@kernel
def note_zones(night: Record, entries: Array, start: int, stop: int) -> None:
    """Point a NIGHT at those entries, which are in order."""
    k = start
    for zone in range(N_ZONES):
        night.zone_start[zone], sectors = k, np.uint64(0)
        while k < stop and _zone_of(float(entries[k].z)) == zone:
            sectors |= np.uint64(1) << np.uint64(_sector_of(as_index(entries[k].ra_key)))
            k += 1
        night.sectors[zone] = sectors
    night.zone_start[N_ZONES] = stop


@entry_point
def _fill_ranks(ranks: Array, observations: Array, rows: Array) -> None:
    for place, row in enumerate(rows):
        seen = observations[row]
        zone = _zone_of(float(np.float32(seen.sin_dec)))  # as its entry will have it
        ranks[place] = (zone << _KEY_BITS | _ra_key(seen.cos_ra, seen.sin_ra)) << _PLACE_BITS | place


@entry_point
def _fill_entries(sky: SkyIndex, ranks: Array, observations: Array, rows: Array, items: Array) -> None:
    for k, entry in enumerate(sky.entries):
        place = as_index(ranks[k]) % 2**_PLACE_BITS
        entry.x, entry.y, entry.z = direction_of(observations[rows[place]])
        entry.ra_key, entry.row = (as_index(ranks[k]) >> _PLACE_BITS) % _KEY_TURN, items[place]
    note_zones(sky.nights[0], sky.entries, 0, len(ranks))


def index_of(observations: Array, rows: Array, items: Array | None = None) -> SkyIndex:
    """An index of some rows, as if they were one night. It finds their `items` instead, if given."""
    sky, rows = SkyIndex(np.zeros(1, NIGHT), np.empty(len(rows), INDEX_ENTRY)), rows.astype(np.int32)
    _fill_ranks(ranks := np.empty(len(rows), np.uint64), observations, rows)
    ranks.sort()
    _fill_entries(sky, ranks, observations, rows, rows if items is None else items.astype(np.int32))
    sky.nights["number"] = observations["night"][rows[0]]
    note_extremes(sky.nights, observations, rows)
    return sky


@hot_kernel
def _first_at_or_after(entries: Array, start: int, stop: int, ra_key: int) -> int:
    """By quartering. Bisection would compile to branches, and the processor guesses half of them wrong."""
    n_places = stop - start + 1
    while n_places > 1:
        n_places, n_below = (n_places + 3) >> 2, 0
        for quarter in range(1, 4):
            # An unsigned index spares the test for a negative one.
            n_below += entries[np.uint64(min(start + quarter * n_places, stop) - 1)].ra_key < ra_key
        start += n_below * n_places
    return min(start, stop)


@kernel
def _keys_around(x: float, y: float, cos_dec: float, radius_rad: float) -> tuple[int, int]:
    """The least `_ra_key` of a circle, and the greatest, which may be in the next turn."""
    ratio = radius_rad / cos_dec
    if not ratio < 0.9:
        return 0, _KEY_TURN
    reach_rad = ratio * (1.0 + 0.6 * ratio * ratio)  # bounds asin(ratio)
    quarter_turns = reach_rad * min((cos_dec / (abs(x) + abs(y))) ** 2 + reach_rad, 1.0)
    reach = int(quarter_turns * (0.25 * _KEY_TURN)) + 2  # for its own rounding, and that of the keys
    low = (_ra_key(x, y) - reach) % _KEY_TURN
    return low, low + 2 * reach


@kernel
def find_near(night: Record, entries: Array, centre: Vector, radius_rad: float, found: Array) -> int:
    """Put the rows within a radius of a direction into `found`, as many as fit, and return their number."""
    x, y, z = centre
    radius_rad += _ROUNDING_RAD
    cos_dec = math.sqrt(x * x + y * y)
    z_reach = radius_rad * (cos_dec + 0.5 * radius_rad)
    first_zone, last_zone = _zone_of(z - z_reach), _zone_of(z + z_reach)
    if night.zone_start[first_zone] == night.zone_start[last_zone + 1]:
        return 0
    (low, highest), n_found = _keys_around(x, y, cos_dec, radius_rad), 0
    sectors = _sectors_between(low, highest)
    for zone in range(first_zone, last_zone + 1):
        if not night.sectors[np.uint64(zone)] & sectors:
            continue
        start, stop = as_index(night.zone_start[zone]), as_index(night.zone_start[zone + 1])
        k, high = _first_at_or_after(entries, start, stop, low), highest
        for _ in range(stop - start):
            if k == stop:  # around the sky
                k, high = start, high - _KEY_TURN
            entry = entries[np.uint64(k)]
            if entry.ra_key > high:
                break
            if n_found == len(found):
                return n_found
            found[np.uint64(n_found)] = entry.row  # it stays if it is counted
            n_found += (entry.x - x) ** 2 + (entry.y - y) ** 2 + (entry.z - z) ** 2 <= radius_rad * radius_rad
            k += 1
    return n_found


@kernel
def slot_of(sky: SkyIndex, number: int) -> int:
    """That of the first night with at least this number."""
    start, stop = 0, len(sky.nights)
    while start < stop:
        middle = (start + stop) >> 1
        if sky.nights[middle].number < number:
            start = middle + 1
        else:
            stop = middle
    return start


def one_night(sky: SkyIndex, slot: int) -> SkyIndex:
    return SkyIndex(sky.nights[slot : slot + 1], sky.entries)


def sizes_of(sky: SkyIndex) -> Array:
    """How many alerts each night has."""
    zone_starts = sky.nights["zone_start"]
    return zone_starts[:, -1] - zone_starts[:, 0]


def size_of(sky: SkyIndex) -> int:
    """That of its fullest night."""
    return int(sizes_of(sky).max(initial=0))


def rows_of(sky: SkyIndex, slot: int) -> Array:
    """A night's rows, in the order of the index, which keeps neighbours together."""
    zone_start = sky.nights["zone_start"][slot]
    return sky.entries["row"][zone_start[0] : zone_start[-1]].copy()
