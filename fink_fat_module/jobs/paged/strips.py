"""Cuts a night into strips of the sky, and those into rounds whose strips are far enough apart to go at once.

Strips need two rounds, where squares would need four. A strip also reads a margin of its neighbours' sky,
so thinner ones cost more in all.
"""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from fink_fat_module.catalog.paged.page import directions_in
from fink_fat_module.catalog.paged.sky import (
    CELL_RADIUS_DEG,
    CellSet,
    cell_centres,
    cells_at,
    cells_towards,
    mean_directions,
    order_along,
)
from fink_fat_module.compute.compiled import Array

_FEWEST_ALERTS, _FEWEST_STRIPS = 25_000, 4  # unless the settings or the memory ask for more strips
_MOST_OVERLAP = 1.2  # how many strips have an alert in their sky or margin, on average
_SAME_POINTING = math.cos(math.radians(2 * CELL_RADIUS_DEG))


def cells_of(places: pd.DataFrame) -> Array:
    return cells_at(places["ra"].to_numpy(), places["dec"].to_numpy())


def _shares_before(places: pd.DataFrame) -> Array:
    """For each alert, the share of them that lie before the middle of its pointing, along the night's length.

    The exposures of one pointing stay together: they give tracklets, and artefacts are judged by them.
    """
    exposure = pd.factorize(places["mjd_tt"].to_numpy())[0]
    aims = cells_towards(mean_directions(directions_in(places), exposure))
    cells, cell_of = np.unique(aims, return_inverse=True)
    centres, leaders = cell_centres()[cells], np.full(len(cells), -1)
    for k, centre in enumerate(centres):
        if leaders[k] < 0:
            leaders[(leaders < 0) & (centres @ centre > _SAME_POINTING)] = k
    pointing, order = leaders[cell_of][exposure], order_along(centres)
    sizes, before = np.bincount(pointing, minlength=len(cells))[order], np.empty(len(cells))
    before[order] = np.cumsum(sizes) - sizes / 2
    return before[pointing] / len(places)


def cut_across(places: pd.DataFrame, shares: Array) -> list[pd.DataFrame]:
    """At about those shares of them."""
    strip = np.digitize(_shares_before(places), shares)
    return [places[strip == k] for k in np.unique(strip)]


def _rounds(strip: Array, cells: Array, margin_deg: float) -> tuple[list[list[int]], float]:
    """Given each alert's strip and cell: the strips of each round, and how much their margins overlap."""
    counts = np.bincount(cells)
    seen, overlap = np.flatnonzero(counts), 0.0
    own = {
        k: np.flatnonzero(np.bincount(cells[strip == k])) for k in np.flatnonzero(np.bincount(strip)).tolist()
    }
    rounds: list[list[int]] = []
    for k, fields in zip(own, map(CellSet, own.values())):
        overlap += int(counts[seen] @ (fields.apart_deg(seen) <= margin_deg)) / len(cells)
        for others in rounds:
            if all(fields.apart_deg(own[other]).min() >= 2 * margin_deg for other in others):
                others.append(k)
                break
        else:
            rounds.append([k])
    return rounds, overlap


def rounds_of_strips(
    night: pd.DataFrame, n_wanted: int | None, n_needed: int, margin_deg: float
) -> list[list[pd.DataFrame]]:
    """With at least `n_needed` strips. There are none unless some round would have several."""
    if n_wanted:
        trials = [max(n_wanted, n_needed)] if n_wanted > 1 else []
    else:  # powers of two, which most clusters can share evenly
        most = max(len(night) // _FEWEST_ALERTS, 2 * n_needed - 1)
        trials = [2**k for k in range(most.bit_length())[::-1] if 2**k >= max(_FEWEST_STRIPS, n_needed)]
    if not trials:
        return []
    shares, cells = _shares_before(night), cells_of(night)
    for n_strips in trials:
        strip = (shares * n_strips).astype(int)
        rounds, overlap = _rounds(strip, cells, margin_deg)
        is_cheap = n_wanted or overlap <= _MOST_OVERLAP or n_strips < 2 * n_needed
        if is_cheap and max(map(len, rounds)) > 1:
            return [[night[strip == k] for k in strips] for strips in rounds]
    return []
