"""Chooses the old pages in which orbits that have grown surer look for their unlinked alerts.

A few orbits look everywhere at once. When their paths cross more pages than a part can hold, a sweep goes
round all the old pages instead, a part's worth in each large call, on behalf of every orbit that is waiting.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from fink_fat_module.alerts import night_date
from fink_fat_module.catalog.paged.page import Kind, centres_of
from fink_fat_module.catalog.paged.parts import Selection
from fink_fat_module.catalog.paged.sky import Footprint, cells_towards, degrees_of
from fink_fat_module.catalog.paged.store import PageStore
from fink_fat_module.catalog.paged.whereabouts import whereabouts
from fink_fat_module.compute.compiled import Array
from fink_fat_module.linking.orbit.rules import Rules
from fink_fat_module.linking.orbit.seasons import SEASON_NIGHTS

_MJD_ZERO_ORDINAL = 678_576
_SEARCH_DEG, _LOST_DEG = 1.5, 5.0  # how far from a prediction alerts are read; and a doubt that finds none
_LONGITUDE_STEPS, _ALL_REACHED = 2**20, 0
_SWEEPING_SHARE = 0.01  # of a part: a call with fewer alerts reads half as much, and does not sweep


def _sweep_places(pages: Array) -> Array:
    """Season by season, and round the sky within each, since neighbouring pages want the same orbits."""
    turn = np.arctan2(pages["y"], pages["x"]) / (2 * np.pi) % 1
    return (pages["first_night"].astype(np.int64) // SEASON_NIGHTS + 2**20) * _LONGITUDE_STEPS + (
        turn * _LONGITUDE_STEPS
    ).astype(np.int64)


class _Paths:
    """Where some tracks were on the nights that they have not searched."""

    def __init__(self, store: PageStore, tracks: Array, nights: Array, rules: Rules) -> None:
        self._index, self._tracks, self._nights, self._rules = store.index, tracks, nights, rules
        self._on = functools.lru_cache(maxsize=2 * SEASON_NIGHTS)(self._work_out)
        self._is_chosen = np.zeros(len(self._index["track"]), bool)
        self._pages: list[int] = []
        self._cells: dict[int, list[Array]] = {}
        self.n_alerts = 0

    def _work_out(self, night: int) -> tuple[Array, Array]:
        index, rules = self._index, self._rules
        before, after = index["first_night"][self._tracks] - night, night - index["last_night"][self._tracks]
        gaps = np.minimum(np.abs(before), np.abs(after))
        is_searched = (before < 0) & (after < 0) & (before + after >= -SEASON_NIGHTS)  # within its one season
        tracks = self._tracks[(rules.near_nights < gaps) & (gaps <= rules.sleep_nights) & ~is_searched]
        seen = whereabouts(index, tracks, night_date(night).toordinal() - _MJD_ZERO_ORDINAL)
        is_known = seen.doubt_deg < _LOST_DEG
        return tracks[is_known], seen.directions[is_known].astype(np.float32)

    def cross(self, page: np.void, centre: Array) -> None:
        """Choose the page, and the tracks that cross it, if any do."""
        n_crossing = 0
        for night in self._nights[
            (page["first_night"] <= self._nights) & (self._nights <= page["last_night"])
        ].tolist():
            tracks, directions = self._on(night)
            is_inside = degrees_of(directions @ centre) <= page["radius_deg"] + _SEARCH_DEG
            if len(tracks := tracks[is_inside]):
                n_crossing += len(tracks)
                self.n_alerts += int(self._index["count"][tracks[~self._is_chosen[tracks]]].sum())
                self._is_chosen[tracks] = True
                self._cells.setdefault(night, []).append(cells_towards(directions[is_inside]))
        if n_crossing:
            self._pages.append(int(page["number"]))
            self.n_alerts += int(page["n_alerts"])

    def selection(self) -> tuple[Selection, Array]:
        """With the doubtful tracks on those paths; and the catalog's numbers of the tracks that look back."""
        index, all_cells = self._index, {night: np.concatenate(each) for night, each in self._cells.items()}
        footprint_on = functools.lru_cache(maxsize=2 * SEASON_NIGHTS)(
            lambda night: Footprint(all_cells[night])
        )

        def surroundings(nights: Array, cells: Array) -> tuple[Array, Array]:
            is_near = np.zeros(len(nights), bool)
            for night in sorted(all_cells.keys() & np.unique(nights).tolist()):
                is_near[nights == night] = (
                    footprint_on(night).apart_deg(cells[nights == night]) <= _SEARCH_DEG
                )
            return is_near, np.zeros(len(nights), bool)

        is_wanted, doubtful = (
            self._is_chosen.copy(),
            np.flatnonzero(index["log_odds"] < self._rules.secure_odds),
        )
        is_wanted[doubtful] |= surroundings(index["last_night"][doubtful], index["last_cell"][doubtful])[0]
        return Selection(is_wanted, np.array(self._pages, int), surroundings), index["track"][self._is_chosen]


class LookBack:
    def __init__(self, store: PageStore, nights: Array, rules: Rules, most_alerts: int) -> None:
        """`nights` are those that have alerts."""
        self._store, self._nights, self._rules, self._most_alerts = store, nights, rules, most_alerts

    def _walk(self, since_visit: int, from_place: int, most_alerts: int) -> tuple[_Paths, int]:
        """Choose pages for the tracks that matured after that visit. Also says where it stopped."""
        pages, due = self._store.pages, np.flatnonzero(self._store.index["matured"] > since_visit)
        pages = pages[(pages["kind"] == Kind.UNLINKED) & (_sweep_places(pages) >= from_place)]
        pages, paths = (
            pages[np.argsort(_sweep_places(pages), kind="stable")],
            _Paths(self._store, due, self._nights, self._rules),
        )
        places, centres = _sweep_places(pages).tolist(), centres_of(pages).astype(np.float32)
        for k, page in enumerate(pages) if len(due) else ():
            if paths.n_alerts >= most_alerts and places[k] > places[k - 1]:
                return paths, places[k]
            paths.cross(page, centres[k])
        return paths, _ALL_REACHED

    def searches(self, since_visit: int, n_given: int) -> Iterator[tuple[Selection, Array]]:
        """After a call with that many alerts, which began after that visit. See `_Paths.selection`."""
        counters = self._store.common.counters
        is_large = n_given >= _SWEEPING_SHARE * self._most_alerts
        paths, place = self._walk(since_visit, 0, self._most_alerts // (1 if is_large else 2))
        if place == _ALL_REACHED:
            yield paths.selection()
        else:
            counters.last_overflow = counters.visits
        if is_large and counters.last_overflow > counters.last_round:
            paths, counters.sweep_place = self._walk(
                counters.last_round, counters.sweep_place, self._most_alerts
            )
            if counters.sweep_place == _ALL_REACHED:
                counters.last_round, counters.this_round = counters.this_round, counters.visits
            yield paths.selection()
