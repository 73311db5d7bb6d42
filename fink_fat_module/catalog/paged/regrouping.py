"""Cuts pages of tracks afresh by where their bodies are now.

Bodies that were neighbours drift apart. After a year's sleep any field has a few from every page, and each
call would read them all.
"""

from __future__ import annotations

import itertools

import numpy as np
import pyarrow as pa

from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.workers import in_threads
from fink_fat_module.linking.orbit.ages import gaps_to

from .branches import Branch, Runner, in_branches
from .page import ItemPlaces, Kind
from .sky import cut_into_pages, mean_directions
from .store import MERGED_AT_ONCE, PageStore
from .track_index import columns_of, index_rows, no_rows, rough_positions

_CLOSE_ENOUGH_DEG = 3.0  # pages whose bodies lie within about this of their centres are left alone
_WORTH_IT = 0.65  # the share of their spread that pages must come down to


def _spread_deg(centres: Array) -> Array:
    return np.degrees(np.sqrt(np.maximum(1 - (centres**2).sum(axis=1), 0)))


def _spread_if_cut(places: ItemPlaces, page_size: int) -> float:
    groups = np.empty(len(places.nights), int)
    for number, items in enumerate(cut_into_pages(*places, page_size, 0)):
        groups[items] = number
    return float(_spread_deg(mean_directions(places.directions, groups))[groups].mean())


def _index_of(store: PageStore, pages: Array) -> dict[str, Array]:
    """Of all their tracks, which the store may not have loaded."""

    def read(page: np.void) -> pa.Table:
        tracks = store.reader.table(page, "tracks")
        return index_rows(tracks, np.zeros(page["n_alerts"], np.int32), page["number"])

    return columns_of(pa.concat_tables([no_rows(), *in_threads(read, list(pages), store.threads)]))


def _cut(branch: Branch, order: tuple[Array, ItemPlaces]) -> None:
    branch.cut_afresh(*order)


def regroup(
    store: PageStore, runner: Runner, in_view: Array, night: int, mjd_tt: float, near_nights: int
) -> None:
    """The pages of those numbers, where that helps.

    Only so many pages are merged at once, so a second call sorts them more finely than the first.
    """
    pages = store.pages[np.isin(store.pages["number"], in_view) & ~store.pages["is_pinned"]]
    index = _index_of(store, pages)
    page_of, is_asleep = np.searchsorted(pages["number"], index["page"]), gaps_to(index, night) > near_nights
    directions = np.nan_to_num(rough_positions(index, np.arange(len(page_of)), mjd_tt).directions)
    centres, counts = mean_directions(directions, page_of), index["count"]
    # Sleeping tracks keep to themselves, since the pages of the others are written again every night.
    are_asleep, spreads_deg = np.bincount(page_of, is_asleep - 0.5) > 0, _spread_deg(centres)
    are_spread, cuts = spreads_deg > _CLOSE_ENOUGH_DEG, []
    for kind, asleep in itertools.product((Kind.TENTATIVE, Kind.PUBLISHED), (False, True)):
        due = np.flatnonzero((pages["kind"] == kind) & (are_asleep == asleep) & are_spread)
        most = MERGED_AT_ONCE * store.page_size
        for some in cut_into_pages(np.zeros(len(due)), centres[due], pages["n_alerts"][due], most, 0):
            own = np.flatnonzero(np.isin(page_of, due[some]))
            places = ItemPlaces(np.zeros(len(own)), directions[own], counts[own])
            if _spread_if_cut(places, store.page_size) < _WORTH_IT * spreads_deg[page_of[own]].mean():
                cuts.append((pages[np.sort(due[some])], places))
    in_branches(store, runner, _cut, cuts, sum(int(each["n_alerts"].sum()) for each, _ in cuts))
