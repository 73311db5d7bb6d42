"""Cuts pages of tracks afresh by where their bodies are now.

Bodies that were neighbours drift apart. After a year's sleep any field has a few from every page, and each
call would read them all.
"""

from __future__ import annotations

import itertools

import numpy as np

from fink_fat_module.compute.compiled import Array

from .page import ItemPlaces, Kind
from .sky import cut_into_pages, mean_directions
from .store import MERGED_AT_ONCE, PageStore
from .track_index import rough_positions

_CLOSE_ENOUGH_DEG = 3.0  # pages whose bodies lie within about this of their centres are left alone
_WORTH_IT = 0.65  # the share of their spread that pages must come down to


def _spread_deg(centres: Array) -> Array:
    return np.degrees(np.sqrt(np.maximum(1 - (centres**2).sum(axis=1), 0)))


def _spread_if_cut(places: ItemPlaces, page_size: int) -> float:
    groups = np.empty(len(places.nights), int)
    for number, items in enumerate(cut_into_pages(*places, page_size, 0)):
        groups[items] = number
    return float(_spread_deg(mean_directions(places.directions, groups))[groups].mean())


def regroup(store: PageStore, is_in_view: Array, is_asleep: Array, mjd_tt: float) -> None:
    """The pages of the tracks in view, where that helps. The arrays are for each row of the index.

    Only so many pages are merged at once, so a second call sorts them more finely than the first.
    """
    index = store.index
    pages = store.pages[np.isin(store.pages["number"], index["page"][is_in_view]) & ~store.pages["is_pinned"]]
    tracks = np.flatnonzero(np.isin(index["page"], pages["number"]))
    page_of = np.searchsorted(pages["number"], index["page"][tracks])
    directions = np.nan_to_num(rough_positions(index, tracks, mjd_tt).directions)
    centres, counts = mean_directions(directions, page_of), index["count"][tracks]
    # Sleeping tracks keep to themselves, since the pages of the others are written again every night.
    are_asleep, spreads_deg = np.bincount(page_of, is_asleep[tracks] - 0.5) > 0, _spread_deg(centres)
    for kind, asleep in itertools.product((Kind.TENTATIVE, Kind.PUBLISHED), (False, True)):
        due = np.flatnonzero((pages["kind"] == kind) & (are_asleep == asleep))
        most = MERGED_AT_ONCE * store.page_size
        for some in cut_into_pages(np.zeros(len(due)), centres[due], pages["n_alerts"][due], most, 0):
            own = np.flatnonzero(np.isin(page_of, due[some]))
            places = ItemPlaces(np.zeros(len(own)), directions[own], counts[own])
            spread_deg = spreads_deg[page_of[own]].mean()
            if (
                spread_deg > _CLOSE_ENOUGH_DEG
                and _spread_if_cut(places, store.page_size) < _WORTH_IT * spread_deg
            ):
                store.cut_afresh(pages[np.sort(due[some])], places)
