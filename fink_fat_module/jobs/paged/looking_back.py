"""Chooses the old pages in which orbits that have grown surer look for their unlinked alerts.

A few orbits look everywhere at once. When their paths cross more than a call may read, they join a backlog.
One search goes round the old sky on behalf of it all, season by season and sector by sector.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from fink_fat_module.alerts.times import NIGHT_ZERO_JD
from fink_fat_module.catalog.paged.page import Kind, boxes_of, centres_of, spans_any
from fink_fat_module.catalog.paged.parts import PartQuery
from fink_fat_module.catalog.paged.sky import Box, CellSet, cell_centres, cells_towards, points_within
from fink_fat_module.catalog.paged.store import PageStore
from fink_fat_module.catalog.paged.track_index import doubts_deg, rough_positions
from fink_fat_module.compute.compiled import Array
from fink_fat_module.linking.orbit.ages import gaps_to
from fink_fat_module.linking.orbit.constants import SEASON_NIGHTS, SECURE_ODDS
from fink_fat_module.linking.orbit.rules import Rules
from fink_fat_module.orbits.constants import MJD_ZERO_JD

_SEARCH_DEG, _LOST_DEG = 1.5, 5.0  # how far from a prediction alerts are read; and a doubt that finds none
_NIGHTS = ("first_night", "night_before_gaps", "night_after_gaps", "last_night")
_N_SECTORS = 120  # of right ascension
_SEASON_OFFSET, _ALL_REACHED = 2**20, 0  # so that every place of that search is positive
_DECODING_SHARE = 0.05  # of the cost of an alert that is read, for one that is only in the same page


def _sectors_of(directions: Array) -> Array:
    turns = np.arctan2(directions[..., 1], directions[..., 0]) / (2 * np.pi)
    return np.floor(turns * _N_SECTORS).astype(np.int16) % _N_SECTORS


class LookBackPlan(NamedTuple):
    query: PartQuery  # with the doubtful tracks on the paths
    tracks: Array  # the catalog's numbers of those that look back


class _Crossings(NamedTuple):
    """Of one night's pages."""

    tracks: Array  # rows of the index
    cells: Array
    sectors: Array


class _Paths:
    """Where some tracks were on the nights that they have not searched."""

    def __init__(self, store: PageStore, tracks: Array, rules: Rules) -> None:
        self._store, self._index, self._tracks, self._rules = store, store.index, tracks, rules
        self._own = {name: self._index[name][tracks] for name in _NIGHTS}
        # A night that came after a track had matured was offered to it then.
        self._may_predate = self._index["matured"][tracks] <= store.metadata.counters.last_late
        self._unlinked = store.pages[store.pages["kind"] == Kind.UNLINKED]
        self._is_chosen = np.zeros(len(self._index["track"]), bool)
        self._pages: list[int] = []
        self._cells: dict[int, Array] = {}
        self.n_alerts = 0.0

    def _on(self, night: int) -> tuple[Array, Array]:
        own, near = self._own, self._rules.near_nights
        is_unsearched = (
            (night < own["first_night"] - near)
            | ((own["night_before_gaps"] + near < night) & (night < own["night_after_gaps"] - near))
            | ((own["last_night"] + near < night) & self._may_predate)
        )
        tracks = self._tracks[is_unsearched & (gaps_to(own, night) <= self._rules.sleep_nights)]
        mjd_tt = NIGHT_ZERO_JD - MJD_ZERO_JD + night + 0.5
        tracks = tracks[doubts_deg(self._index, tracks, mjd_tt) < _LOST_DEG]
        return tracks, rough_positions(self._index, tracks, mjd_tt).directions

    def _cross(self, night: int, first_sector: int, pages: Array, is_crossed: Array) -> _Crossings:
        """Also marks the sectors in which each page is crossed."""
        tracks, directions = self._on(night)
        cells, cell_of = np.unique(cells_towards(directions), return_inverse=True)
        directions = cell_centres()[cells]
        sectors, is_crossing = _sectors_of(directions), np.zeros(len(cells), bool)
        for k in np.flatnonzero((pages["first_night"] <= night) & (night <= pages["last_night"])):
            apart_deg = boxes_of(pages[k : k + 1]).apart_deg(Box(directions, directions))
            is_inside = (apart_deg <= _SEARCH_DEG) & (sectors >= first_sector)
            is_crossing |= is_inside
            is_crossed[k, sectors[is_inside]] = True
        own = cell_of[is_crossing[cell_of]]
        return _Crossings(tracks[is_crossing[cell_of]], cells[own], sectors[own])

    def _in_pages_entered(self, entries: Array) -> Array:
        """For each sector, the alerts in the pages of tracks that are first needed there."""
        pages = self._index["page"]
        starts = np.flatnonzero(np.diff(pages, prepend=-1))
        sizes = self._store.pages["n_alerts"][np.searchsorted(self._store.pages["number"], pages[starts])]
        is_read = np.add.reduceat(self._is_chosen, starts)
        firsts = np.minimum.reduceat(entries, starts)
        return np.bincount(firsts, sizes * (is_read == 0), _N_SECTORS + 1)[:-1]

    def cross_season(self, nights: Array, first_sector: int, most_alerts: int) -> int:
        """Choose pages and tracks, sector by sector, up to about that many alerts. Returns the next one."""
        pages = self._unlinked[spans_any(self._unlinked["first_night"], self._unlinked["last_night"], nights)]
        is_crossed, entries = (
            np.zeros((len(pages), _N_SECTORS), bool),
            np.full(len(self._is_chosen), _N_SECTORS),
        )
        by_night = {night: self._cross(night, first_sector, pages, is_crossed) for night in nights.tolist()}
        for tracks, _, sectors in by_night.values():
            entries[tracks] = np.minimum(entries[tracks], sectors)
        points = _sectors_of(points_within(centres_of(pages), pages["radius_deg"]))
        shares = (points[..., None] == np.arange(_N_SECTORS)).mean(axis=1)
        shares[np.arange(len(pages)), is_crossed.argmax(axis=1)] += _DECODING_SHARE
        of_tracks = np.bincount(entries, self._index["count"] * ~self._is_chosen, _N_SECTORS + 1)[:-1]
        of_tracks += _DECODING_SHARE * self._in_pages_entered(entries)
        totals = self.n_alerts + np.cumsum(of_tracks + pages["n_alerts"] @ (shares * is_crossed))
        stop = min(int(np.searchsorted(totals, most_alerts)) + 1, _N_SECTORS)
        self.n_alerts, self._is_chosen = totals[stop - 1], self._is_chosen | (entries < stop)
        self._pages += pages["number"][is_crossed[:, :stop].any(axis=1)].tolist()
        self._cells.update(
            {night: np.unique(cells[sectors < stop]) for night, (_, cells, sectors) in by_night.items()}
        )
        return stop

    def plan(self) -> LookBackPlan | None:
        if not self._is_chosen.any():
            return None
        chosen, all_cells = self._index["track"][self._is_chosen], self._cells
        crossed = [night for night, cells in all_cells.items() if len(cells)]
        self._store.load_doubtful(min(crossed), max(crossed))
        index = self._store.index
        cells_on = functools.lru_cache(maxsize=2 * SEASON_NIGHTS)(lambda night: CellSet(all_cells[night]))

        def surroundings(nights: Array, cells: Array) -> tuple[Array, Array]:
            is_near = np.zeros(len(nights), bool)
            for night in sorted(all_cells.keys() & np.unique(nights).tolist()):
                is_near[nights == night] = cells_on(night).apart_deg(cells[nights == night]) <= _SEARCH_DEG
            return is_near, np.zeros(len(nights), bool)

        doubtful = np.flatnonzero(index["log_odds"] < SECURE_ODDS)
        is_near = surroundings(index["last_night"][doubtful], index["last_cell"][doubtful])[0]
        query = PartQuery(
            np.union1d(chosen, index["track"][doubtful[is_near]]), np.array(self._pages, int), surroundings
        )
        return LookBackPlan(query, chosen)


class LookBack:
    def __init__(self, store: PageStore, nights: Array, rules: Rules) -> None:
        """`nights` are those that have alerts."""
        self._store, self._nights, self._rules = store, nights, rules

    def _walk(self, since_update: int, from_place: int, most_alerts: int) -> tuple[_Paths, int]:
        """Choose pages for the tracks that matured after that update. Also says where it stopped."""
        self._store.load(self._store.segments["matured"] > since_update)
        due = np.flatnonzero(self._store.index["matured"] > since_update)
        paths, seasons = _Paths(self._store, due, self._rules), self._nights // SEASON_NIGHTS + _SEASON_OFFSET
        for season in np.unique(seasons[seasons >= from_place // _N_SECTORS]).tolist() if len(due) else ():
            start = season * _N_SECTORS
            if paths.n_alerts >= most_alerts:
                return paths, start
            stop = paths.cross_season(
                self._nights[seasons == season], max(from_place - start, 0), most_alerts
            )
            if stop < _N_SECTORS:
                return paths, start + stop
        return paths, _ALL_REACHED

    def at_once(self, since_update: int, most_alerts: int) -> LookBackPlan | None:
        """For the tracks that matured after that update. If they need more, they join the backlog."""
        counters = self._store.metadata.counters
        paths, place = self._walk(since_update, 0, most_alerts)
        if place == _ALL_REACHED:
            return paths.plan()
        counters.last_overflow = counters.updates
        return None

    def for_backlog(self, most_alerts: int) -> LookBackPlan | None:
        """The next stretch of the old sky, if any track is waiting."""
        counters = self._store.metadata.counters
        if counters.last_overflow <= counters.last_round:
            return None
        paths, counters.backlog_place = self._walk(counters.last_round, counters.backlog_place, most_alerts)
        if counters.backlog_place == _ALL_REACHED:
            counters.last_round, counters.this_round = counters.this_round, counters.updates
        return paths.plan()
