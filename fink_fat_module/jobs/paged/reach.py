"""Which tracks and unlinked alerts some new alerts may touch, and how to share them among parts."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from fink_fat_module.catalog.paged.abridging import USUAL_ALERTS, may_abridge
from fink_fat_module.catalog.paged.branches import Runner
from fink_fat_module.catalog.paged.page import Kind, boxes_of, centres_of, directions_in
from fink_fat_module.catalog.paged.parts import PartQuery, everything_in
from fink_fat_module.catalog.paged.regrouping import regroup
from fink_fat_module.catalog.paged.sky import (
    CELL_RADIUS_DEG,
    CellSet,
    cells_towards,
    points_within,
)
from fink_fat_module.catalog.paged.store import PageStore
from fink_fat_module.catalog.paged.track_index import motion_bounds, rough_positions
from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.records import are_among
from fink_fat_module.linking.orbit.ages import gaps_to, may_wake
from fink_fat_module.linking.orbit.constants import SECURE_ODDS
from fink_fat_module.linking.orbit.rules import Rules
from fink_fat_module.orbits.motion.orbit import CLOSE_AU
from fink_fat_module.settings.catalog import CatalogSettings

from .strips import cells_of, cut_across, rounds_of_strips

NO_ROW = -1
MARGIN_DEG = 2.5  # the widest search in a crowd, and the size of a cell
_SETTLED_MARGIN_DEG = 1.5  # the cells alone, for a body whose search is narrow
_EDGE_DEG = 1.4  # so much of that margin lacks some of its neighbours
_TIE_DEG = 0.05  # a cell about halfway between two parts is neither's, however their machines round
_TRACKS_PER_BLOCK = 32_768
# A call may read a catalog whole that has this many alerts, or this many for each of its own.
_LEAST_ALLOWANCE, _ALLOWANCE_PER_ALERT = 250_000, 500
_REACH_SHARE = 0.2  # of that allowance, to search a larger one more widely than it must
_MARGINS_FACTOR = 1.2  # parts need about that much more together than the whole does
_WORTH_HALVING = 0.8  # a half that needs more of what the whole needs is mostly margin


class _Reach(NamedTuple):
    """How far from the new alerts the unlinked ones are read."""

    windows: int  # of `Rules.near_nights`
    deg_per_night: float
    is_worth_more_parts: bool = False  # than the night would need without it


# The widest that the allowance covers is taken, or else the last. A new track reaches one window back for its
# first alert, and another from there.
_BELT_DEG_NIGHT = 0.3  # the belt's bodies are so many that they are worth more parts
_REACHES = (_Reach(2, 180.0), _Reach(2, 2.0), _Reach(2, _BELT_DEG_NIGHT, True), _Reach(1, _BELT_DEG_NIGHT))


class Part(NamedTuple):
    places: pd.DataFrame  # of the alerts that it is for, as an `Arrival` has them
    query: PartQuery
    n_alerts: float  # that it will hold, about


def cell_set_of(places: pd.DataFrame) -> CellSet:
    return CellSet(cells_of(places), directions_in(places))


def pages_apart_deg(pages: Array, fields: CellSet) -> Array:
    """For each, no cell of its alerts is nearer to one of the fields'."""
    to_circles_deg = fields.apart_deg(cells_towards(centres_of(pages))) - pages["radius_deg"]
    return (
        np.maximum(to_circles_deg - CELL_RADIUS_DEG, fields.box.apart_deg(boxes_of(pages))) - CELL_RADIUS_DEG
    )


def _allowance(places: pd.DataFrame) -> int:
    return max(_LEAST_ALLOWANCE, _ALLOWANCE_PER_ALERT * len(places))


class _Neighbourhood:
    def __init__(
        self,
        fields: CellSet,
        nights: tuple[int, int],
        reach: _Reach,
        rules: Rules,
        rivals: CellSet | None = None,
    ) -> None:
        """It ends halfway to the `rivals`: the fields of the other parts of its round."""
        self._fields, self._rivals, (self._first, self._last) = fields, rivals, nights
        self._n_nights, self._deg_per_night = reach.windows * rules.near_nights, reach.deg_per_night

    def _margins_deg(self, first_nights: Array, last_nights: Array) -> Array:
        """For some spans of nights; -inf for one that is too long ago."""
        nearest = np.maximum(self._first - last_nights, first_nights - self._last)
        farthest = np.minimum(
            np.maximum(self._last - first_nights, last_nights - self._first), self._n_nights
        )
        return np.where(nearest <= self._n_nights, MARGIN_DEG + self._deg_per_night * farthest, -math.inf)

    def _room_deg(self, cells: Array, margins_deg: Array) -> Array:
        """How far inside it each of those cells is."""
        apart_deg = self._fields.apart_deg(cells)
        if self._rivals is None:
            return margins_deg - apart_deg
        return np.minimum(margins_deg - apart_deg, (self._rivals.apart_deg(cells) - apart_deg) / 2 - _TIE_DEG)

    def surroundings(self, nights: Array, cells: Array) -> tuple[Array, Array]:
        room_deg = self._margins_deg(nights, nights)
        is_recent = np.isfinite(room_deg)
        room_deg[is_recent] = self._room_deg(cells[is_recent], room_deg[is_recent])
        return room_deg >= 0, room_deg >= _EDGE_DEG

    def pages_within(self, pages: Array) -> tuple[Array, float]:
        """The numbers of those that may have alerts within it, and about how many they have there."""
        margins_deg = self._margins_deg(pages["first_night"], pages["last_night"])
        pages, margins_deg = pages[np.isfinite(margins_deg)], margins_deg[np.isfinite(margins_deg)]
        apart_deg = pages_apart_deg(pages, self._fields)
        is_touched = apart_deg <= margins_deg
        if self._rivals is not None:
            to_rivals_deg = self._rivals.apart_deg(cells_towards(centres_of(pages)))
            is_touched &= apart_deg <= to_rivals_deg + pages["radius_deg"] + 2 * CELL_RADIUS_DEG
        pages, points = pages[is_touched], points_within(centres_of(pages), pages["radius_deg"])[is_touched]
        margins_deg = np.repeat(margins_deg[is_touched], points.shape[1])
        room_deg = self._room_deg(cells_towards(points.reshape(-1, 3)), margins_deg).reshape(points.shape[:2])
        return pages["number"], (room_deg >= 0).mean(axis=1) @ pages["n_alerts"]


class Planner:
    def __init__(self, store: PageStore, rules: Rules, settings: CatalogSettings, fitted_by: int) -> None:
        self._store, self._rules, self._fitted_by = store, rules, fitted_by
        self._most_alerts, self._n_strips = settings.most_alerts, settings.strips_per_night

    def _tracks_in_view(self, places: pd.DataFrame, fields: CellSet) -> tuple[Array, Array]:
        """For each row of the index, once the segments that may have any are loaded.

        Also the cell of each: where it is seen, or else where it was last.
        """
        store, times = self._store, places.groupby("nid")["mjd_tt"].median()
        for mjd_tt in times:
            store.load_near(fields, MARGIN_DEG, mjd_tt)
        pinned, index, rules = np.sort(store.pinned_tracks()), store.index, self._rules
        is_in_view, cells = are_among(index["track"], pinned), index["last_cell"].copy()
        far_until_mjd_tt = np.full(len(cells), -np.inf)
        for night, mjd_tt in times.items():
            gaps = gaps_to(index, night)
            is_live = gaps <= rules.near_nights
            is_sought = may_wake(index, gaps, rules) & (far_until_mjd_tt <= mjd_tt)
            sought = np.flatnonzero(~is_in_view & (is_live | is_sought))
            for which in np.array_split(sought, 1 + len(sought) // _TRACKS_PER_BLOCK):
                seen = rough_positions(index, which, mjd_tt)
                seen_in = cells_towards(seen.directions)
                margins_deg = np.where(index["is_settled"][which], _SETTLED_MARGIN_DEG, MARGIN_DEG)
                spare_deg = fields.apart_deg(seen_in) - margins_deg - seen.reach_deg
                is_near = spare_deg <= 0
                # Near the Earth, it may be anywhere.
                is_near |= (seen.distances_au < CLOSE_AU) | (index["was_close"][which] & is_live[which])
                is_in_view[which], cells[which[is_near]] = is_near, seen_in[is_near]
                if night < times.index[-1]:
                    sines = np.sin(np.radians(np.minimum(spare_deg - 2 * CELL_RADIUS_DEG, 90)))
                    fastest_rad_day = motion_bounds(index, which, seen).fastest_rad_day
                    far_until_mjd_tt[which] = mjd_tt + sines / fastest_rad_day
        return is_in_view, cells

    def regroup(self, places: pd.DataFrame, runner: Runner) -> None:
        """Ready the pages for those alerts, if they are all of about one time."""
        nights, store = places["nid"].to_numpy(), self._store
        if np.ptp(nights) <= self._rules.near_nights:
            is_in_view = self._tracks_in_view(places, cell_set_of(places))[0]
            pages, mjd_tt = store.index["page"][is_in_view], places["mjd_tt"].median()
            regroup(store, runner, pages, nights.max(), mjd_tt, self._rules.near_nights)

    def _part_for(self, places: pd.DataFrame) -> Part:
        store, nights = self._store, (places["nid"].min(), places["nid"].max())
        n_alerts = len(places) + store.n_alerts
        if n_alerts <= min(self._most_alerts, _allowance(places)):
            around = _Neighbourhood(cell_set_of(places), nights, _REACHES[0], self._rules)
            # Other seasons get no more than the least allowance, or a call would cost more each year.
            if store.n_alerts - around.pages_within(store.pages)[1] <= _LEAST_ALLOWANCE:
                return Part(places, everything_in(store), n_alerts)
        return self._parts_for([places], 1.0)[0]

    def _parts_for(self, strips: list[pd.DataFrame], share: float) -> list[Part]:
        """Those of one round, with that share of a night. What several could use goes to the nearest."""
        store, places = self._store, pd.concat(strips)
        own_cells = [np.unique(cells_of(strip)) for strip in strips]
        fields, nights = cell_set_of(places), (places["nid"].min(), places["nid"].max())
        farthest = _REACHES[0].windows * self._rules.near_nights
        store.load_doubtful(nights[0] - farthest, nights[1] + farthest)
        (is_in_view, cells), index = self._tracks_in_view(places, fields), store.index
        unlinked = store.pages[store.pages["kind"] == Kind.UNLINKED]
        doubtful = np.flatnonzero(index["log_odds"] < SECURE_ODDS)
        is_abridged = may_abridge(index, np.unique(places["nid"]), self._rules, self._fitted_by)
        is_abridged &= (places["stored"] == NO_ROW).all()
        counts = np.where(is_abridged, USUAL_ALERTS, index["count"])
        for reach in _REACHES:
            around = _Neighbourhood(fields, nights, reach, self._rules)
            is_wanted = is_in_view.copy()
            # A doubtful track's alerts are still there for others to claim.
            is_near = around.surroundings(index["last_night"][doubtful], index["last_cell"][doubtful])[0]
            is_wanted[doubtful] |= is_near
            n_alerts = len(places) + counts[is_wanted].sum() + around.pages_within(unlinked)[1]
            has_room = n_alerts <= share * self._most_alerts or reach.is_worth_more_parts
            if has_room and n_alerts <= _REACH_SHARE * _allowance(places):
                break
        wanted, parts = np.flatnonzero(is_wanted), []
        each_fields = [*map(CellSet, own_cells)] if len(strips) > 1 else [fields]
        nearest = np.argmin([each.apart_deg(cells[wanted]) for each in each_fields], axis=0)
        for k, strip in enumerate(strips):
            others, own = own_cells[:k] + own_cells[k + 1 :], wanted[nearest == k]
            rivals = CellSet(np.concatenate(others)) if others else None
            around = _Neighbourhood(each_fields[k], nights, reach, self._rules, rivals)
            (pages, n_unlinked), tracks = around.pages_within(unlinked), index["track"][own]
            query = PartQuery(tracks, pages, around.surroundings, tracks[is_abridged[own]])
            parts.append(Part(strip, query, len(strip) + counts[own].sum() + n_unlinked))
        return parts

    def _rounds_of_strips(self, night: pd.DataFrame, n_alerts: float = 0) -> list[list[pd.DataFrame]]:
        """For a night that would need so many alerts as one part. None if no two strips can go together."""
        # Every part needs the original's orbits, and a correction may reach a track that is anywhere.
        if self._store.metadata.inherited or (night["stored"] != NO_ROW).any():
            return []
        n_needed = self._n_parts_for(n_alerts) if n_alerts > self._most_alerts else 1
        return rounds_of_strips(night, self._n_strips, n_needed, MARGIN_DEG)

    def _n_parts_for(self, n_alerts: float) -> int:
        return math.ceil(_MARGINS_FACTOR * n_alerts / self._most_alerts)

    def _one_part_for(self, nights: pd.DataFrame) -> Part | None:
        """For several nights, if they are best linked together."""
        is_brief = np.ptp(nights["nid"].to_numpy()) <= self._rules.near_nights
        if not is_brief and len(nights) + self._store.n_alerts > self._most_alerts:
            return None
        if any(self._rounds_of_strips(night) for _, night in nights.groupby("nid")):
            return None
        part = self._part_for(nights)
        is_fit = part.query.surroundings is None or (is_brief and part.n_alerts <= self._most_alerts)
        return part if is_fit else None

    def _halves_of(self, part: Part) -> list[pd.DataFrame]:
        """Of one night's part that does not fit in memory; none if that would not help."""
        if part.n_alerts <= self._most_alerts:
            return []
        n_parts = self._n_parts_for(part.n_alerts)
        halves = cut_across(part.places, np.array([(n_parts // 2) / n_parts]))
        smaller = min(self._part_for(half).n_alerts for half in halves)
        return halves if len(halves) > 1 and smaller <= _WORTH_HALVING * part.n_alerts else []

    def in_turn(self, night: pd.DataFrame) -> Iterator[list[Part]]:
        """Rounds of one part each."""
        part = self._part_for(night)
        halves = self._halves_of(part)
        if not halves:
            yield [part]
        for half in halves:
            yield from self.in_turn(half)

    def rounds(self, places: pd.DataFrame) -> Iterator[list[Part]]:
        """The parts of a round share no track or alert. Each round is chosen from what the last has left."""
        nights = places["nid"].to_numpy()
        is_early = nights <= (nights.min() + nights.max()) / 2
        if is_early.all():
            yield from self._rounds_for(places)
        elif part := self._one_part_for(places):
            yield [part]
        else:
            yield from self.rounds(places[is_early])
            yield from self.rounds(places[~is_early])

    def _rounds_for(self, night: pd.DataFrame) -> Iterator[list[Part]]:
        whole = self._part_for(night)
        rounds = self._rounds_of_strips(night, whole.n_alerts)
        if not rounds:
            yield from [[whole]] if whole.n_alerts <= self._most_alerts else self.in_turn(night)
        for strips in rounds:
            parts = self._parts_for(strips, sum(map(len, strips)) / len(night))
            is_large = [bool(self._halves_of(part)) for part in parts]
            if not all(is_large):
                yield [part for part, large in zip(parts, is_large) if not large]
            for part in itertools.compress(parts, is_large):
                yield from self.in_turn(part.places)
