"""Rough places on the sky, by which pages are cut and found.

The cells are of whole degrees in right ascension and declination, and not HEALPix's, because stored pages and
indexes hold their numbers: each track's `last_cell`. Another grid would need a new format of the folder.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.records import sample_of

_N_LATITUDES, _N_LONGITUDES = 180, 360  # a cell is at most a degree across
CELL_RADIUS_DEG = 0.75
_N_POINTS, _MIDDLE_SHARE = 12, 0.7
_PAIRS_PER_STEP, _SAMPLED = 4_000_000, 2000


def directions_at(ra_deg: Array, dec_deg: Array) -> Array:
    """Each component lies together in memory, which makes their means and extremes quick."""
    ra, dec = (np.radians(angle, dtype=np.float32) for angle in (ra_deg, dec_deg))
    cos_dec = np.cos(dec)
    return np.array([cos_dec * np.cos(ra), cos_dec * np.sin(ra), np.sin(dec)]).T


def cells_at(ra_deg: Array, dec_deg: Array) -> Array:
    latitude = np.clip(dec_deg + 90, 0, _N_LATITUDES - 1).astype(np.int32)
    return _N_LONGITUDES * latitude + np.floor(ra_deg).astype(np.int32) % _N_LONGITUDES


def cells_towards(directions: Array) -> Array:
    x, y, z = np.nan_to_num(directions).T
    return cells_at(np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(np.clip(z, -1, 1))))


@functools.cache
def cell_centres() -> Array:
    latitude, longitude = np.divmod(np.arange(_N_LATITUDES * _N_LONGITUDES), _N_LONGITUDES)
    return directions_at(longitude + 0.5, latitude - 89.5)


def degrees_of(cosines: Array) -> Array:
    return np.degrees(np.arccos(np.clip(cosines, -1, 1)))


class Box(NamedTuple):
    """The ranges of some directions' components. It may be one of many."""

    least: Array
    greatest: Array

    def apart_deg(self, other: Box) -> Array:
        """No two of their directions are nearer."""
        gaps = np.maximum(np.maximum(self.least - other.greatest, other.least - self.greatest), 0)
        return np.degrees(np.linalg.norm(gaps, axis=-1))


class CellSet:
    """The cells that hold some positions."""

    def __init__(self, cells: Array, directions: Array | None = None) -> None:
        """With the positions' `directions`, it is sharper around a single field, which fills few cells."""
        self._circle = circle_around(directions) if directions is not None and len(cells) else None
        self._apart_deg = np.full(len(cell_centres()), np.nan if len(cells) else np.inf, np.float32)
        self._apart_deg[cells] = 0.0
        self._centres = cell_centres()[self._apart_deg == 0]
        self.box = Box(self._centres.min(axis=0, initial=1), self._centres.max(axis=0, initial=-1))

    def apart_deg(self, cells: Array) -> Array:
        """From each cell to the nearest own one. Their positions are at most 1.5 degrees nearer."""
        unknown = np.unique(cells[np.isnan(self._apart_deg[cells])])
        step = 1 + _PAIRS_PER_STEP // max(len(self._centres), 1)
        for start in range(0, len(unknown), step):
            some = unknown[start : start + step]
            self._apart_deg[some] = self._measured_deg(cell_centres()[some])
        return self._apart_deg[cells]

    def _measured_deg(self, centres: Array) -> Array:
        to_cells_deg = degrees_of((centres @ self._centres.T).max(axis=1))
        if self._circle is None:
            return to_cells_deg
        middle, radius_deg = self._circle
        return np.maximum(to_cells_deg, degrees_of(centres @ middle) - radius_deg + CELL_RADIUS_DEG)


def circle_around(directions: Array) -> tuple[Array, float]:
    """The centre and the radius, in degrees, of one that holds them all."""
    mean = directions.mean(axis=0, dtype=float)
    length = np.linalg.norm(mean)
    centre = mean / length if length > 0 else directions[0].astype(float)
    return centre, float(degrees_of((directions @ centre).min()))


def mean_directions(directions: Array, groups: Array) -> Array:
    """Of each numbered group. The wider it is spread, the shorter its mean is."""
    sizes = np.bincount(groups)
    return np.column_stack([np.bincount(groups, axis) / sizes for axis in directions.T])


def points_within(centres: Array, radii_deg: Array) -> Array:
    """For each circle, a few directions that stand for the middle part of it, where a page's alerts lie."""
    across = np.cross(centres, np.eye(3)[np.abs(centres).argmin(axis=1)])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    up, turns = np.cross(centres, across), np.arange(_N_POINTS) * np.pi * (3 - np.sqrt(5))
    angles = np.outer(
        np.radians(radii_deg), _MIDDLE_SHARE * np.sqrt((np.arange(_N_POINTS) + 0.5) / _N_POINTS)
    )
    aside = np.cos(turns)[:, None] * across[:, None] + np.sin(turns)[:, None] * up[:, None]
    return np.cos(angles)[..., None] * centres[:, None] + np.sin(angles)[..., None] * aside


def order_along(directions: Array) -> Array:
    """Along the great circle that fits them best, from its widest gap on."""
    axes = np.linalg.eigh(directions.T.astype(float) @ directions)[1]
    angles = np.arctan2(directions @ axes[:, 1], directions @ axes[:, 2])
    order = np.argsort(angles, kind="stable")
    return np.roll(order, -np.diff(angles[order], prepend=angles.max() - 2 * np.pi).argmax())


def cut_into_pages(
    nights: Array, directions: Array, sizes: Array, most: int, most_nights: int
) -> Iterator[Array]:
    """Groups of items whose sizes add up to about `most`, cut by time down to `most_nights`."""
    waiting = [np.arange(len(nights))] if len(nights) else []
    while waiting:
        items = waiting.pop()
        total = int(sizes[items].sum())
        n_pages = round(total / most)
        if n_pages <= 1 or len(items) == 1:
            yield items
            continue
        sample = sample_of(items, _SAMPLED)
        axis = np.ptp(directions[sample], axis=0).argmax()
        # A night then outweighs any difference of direction, which is at most 2.
        by_night = 4.0 * (np.ptp(nights[sample]) > most_nights)
        keys, sampled = (directions[each, axis] + by_night * nights[each] for each in (items, sample))
        order = np.argsort(sampled, kind="stable")
        shares = np.cumsum(sizes[sample][order]) / sizes[sample].sum()
        is_first = keys < sampled[order[np.searchsorted(shares, (n_pages // 2) / n_pages)]]
        waiting += [items[~is_first], items[is_first]] if is_first.any() else np.array_split(items, 2)[::-1]
