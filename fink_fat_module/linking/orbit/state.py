"""All that the linker remembers from one night to the next."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.records import with_room
from fink_fat_module.linking.interface import NO_TRACK, VISITS, Memory, edges_of
from fink_fat_module.observed.exposures import NO_FOOTPRINTS, footprints_of
from fink_fat_module.observed.fixed_sources import NO_ROW, enter_places, mark_repeats, new_place_index
from fink_fat_module.observed.sky_index import SkyIndex
from fink_fat_module.orbits.fitting.calibration import Calibration
from fink_fat_module.orbits.fitting.observations import FitInputs
from fink_fat_module.orbits.fitting.scatter import scatter_of

from . import constants as c
from .alert_indexes import AlertIndexes, NightIndex
from .arcs import Arcs, rows_in_order, selected
from .memory import memory_of, recall_backgrounds, recall_tracks
from .rules import Rules
from .seasons import SeasonOrbits
from .settling import Assignment, settle_proposals
from .workspace import per_thread


class LinkState:
    """The alerts taken so far, and the tracks among them. A track that is gone has a count of zero."""

    def __init__(
        self, inputs: FitInputs, taken: Array, memory: Memory, rules: Rules, threads: int | None
    ) -> None:
        self.inputs, self.rules, n_alerts = inputs, rules, len(inputs.observations)
        self.tracks = recall_tracks(memory)
        table, orbits, rows = self.tracks
        self._room, self._n_rows = self.tracks, len(rows)
        self._needed_odds = np.array(memory.get("needed_odds", np.full(len(table), c.TRUSTED_ODDS)))
        self._was_published = self.are_published()  # when the bars were last set
        self.season_orbits = SeasonOrbits()
        self.nights_over_budget: set[int] = set()

        self.owner, self.is_secure = np.full(n_alerts, NO_TRACK, np.int32), np.zeros(n_alerts, bool)
        self.owner[rows] = np.repeat(np.arange(len(table)), table["count"])
        self.is_secure[rows] = np.repeat(table["log_odds"] >= c.SECURE_ODDS, table["count"])
        self.backgrounds = recall_backgrounds(memory, taken, n_alerts)
        self.is_stationary = self.backgrounds["is_stationary"].copy()  # which is far quicker to go over
        self.visits = memory.get(VISITS, NO_FOOTPRINTS)
        self.footprints: dict[int, Array] = {}  # of the nights for which they have been worked out

        self.calibration = Calibration(inputs.observations)
        self.calibration.recall(memory if rules.learns_errors else {}, taken)
        if rules.learns_errors and len(table) and "series" not in memory:  # stored before errors were learned
            self.calibration.learn_at_once(scatter_of(orbits, inputs, rows, edges_of(table["count"])))

        self.indexes, self._is_taken = AlertIndexes(inputs.observations), np.zeros(n_alerts, bool)
        self._places, self._has_changed = new_place_index(n_alerts), True
        by_night = pd.Series(taken).groupby(inputs.observations["night"][taken]).indices
        for night_index in self.indexes.build([taken[places] for places in by_night.values()], threads):
            self._add(night_index)
            enter_places(self._places, inputs.observations, night_index.rows)

    def admit(self, night_index: NightIndex, fresh: Array) -> None:
        """Take a night's index, of which those rows are new."""
        self._add(night_index)
        self.calibration.admit(fresh)
        if len(fresh) < len(night_index.rows) or self.calibration.is_reweighed[fresh].any():
            self.indexes.note_changes(fresh[:1])

    def _add(self, night_index: NightIndex) -> None:
        self.indexes.add(night_index)
        rows, is_measured = night_index.rows, ~self.backgrounds["is_given"][night_index.rows]
        self.backgrounds["per_mag"][rows[is_measured]] = night_index.densities_per_mag[is_measured]
        self._is_taken[rows] = self._has_changed = True

    @property
    def loose(self) -> SkyIndex:
        """The index of the alerts that are neither a secure track's nor a star's."""
        if self._has_changed:
            self.indexes.hide(self.is_secure, self.is_stationary)
            self._has_changed = False
        return self.indexes.loose

    def footprints_of(self, night: int) -> Array:
        if night not in self.footprints:
            rows = self.indexes.rows_by_night[night]
            self.footprints[night] = footprints_of(self.inputs.observations, rows, self.visits)
        return self.footprints[night]

    def mark_stationary(self, rows: Array) -> None:
        self.is_stationary[rows] = self.backgrounds["is_stationary"][rows] = True
        self._has_changed |= len(rows) > 0

    def find_repeats(self, rows: Array, fresh: Array) -> Array:
        """Look for other nights' alerts at the places of some rows. Returns all that are newly stationary.

        The `fresh` ones are entered only afterwards, so that a star's alerts do not go over each other.
        """
        observations, twins = self.inputs.observations, np.full(len(rows), NO_ROW, np.int32)
        marked = mark_repeats(self._places, observations, self.backgrounds, rows, self.is_secure, twins)
        enter_places(self._places, observations, fresh)
        self.mark_stationary(marked)
        return marked

    def unowned(self, rows: Array) -> Array:
        return rows[self.owner[rows] == NO_TRACK]

    def tracks_of(self, rows: Array) -> Array:
        is_holder = np.zeros(len(self.tracks.table) + 1, bool)
        is_holder[self.owner[rows]] = True  # NO_TRACK marks the last place
        return np.flatnonzero(is_holder[:-1])

    def dissolve(self, tracks: Array) -> None:
        rows = selected(self.tracks, tracks).rows
        self.owner[rows], self.is_secure[rows], self._has_changed = NO_TRACK, False, True
        self.tracks.table["count"][tracks] = 0

    def settle(self, proposals: Arcs) -> None:
        if not len(proposals.table):
            return
        order = np.argsort(-proposals.table["log_odds"], kind="stable")
        n_new = int(np.count_nonzero(proposals.table["track"] == NO_TRACK))
        while len(order):
            self._make_room(n_new + 1, c.MAX_ALERTS + len(proposals.rows))
            assignment = Assignment(self._room, self.owner, self.is_secure, self.inputs, self.backgrounds)
            n_done, n_tracks, self._n_rows = settle_proposals(
                proposals, order, assignment, len(self.tracks.table), self._n_rows, per_thread.workspaces
            )
            self.tracks = Arcs(self._room.table[:n_tracks], self._room.orbits[:n_tracks], self._room.rows)
            order, self._has_changed = order[n_done:], True

    def _make_room(self, n_tracks: int, n_rows: int) -> None:
        """A changed track is written after the others, so the rows are packed again when they run out."""
        table, orbits, rows = self._room
        if self._n_rows + n_rows > len(rows):
            packed = rows_in_order(self.tracks.table, rows)
            rows, self._n_rows = with_room(packed, 2 * (len(packed) + n_rows)), len(packed)
        n_tracks += len(self.tracks.table)
        self._room = Arcs(with_room(table, n_tracks), with_room(orbits, n_tracks), rows)

    @property
    def needed_odds(self) -> Array:
        """For each track, the log odds from which it is published."""
        if n_new := len(self.tracks.table) - len(self._needed_odds):
            self._needed_odds = np.append(self._needed_odds, np.full(n_new, c.HIGHEST_BAR))
        return self._needed_odds

    def are_published(self) -> Array:
        table = self.tracks.table
        return (table["count"] >= self.rules.fewest_published) & (table["log_odds"] >= self.needed_odds)

    def keep_their_bar(self) -> Array:
        """For each track, whether it has been published and still has the odds for that."""
        keeps = self.tracks.table["log_odds"] >= self.needed_odds
        keeps[: len(self._was_published)] &= self._was_published
        keeps[len(self._was_published) :] = False
        return keeps

    def set_bars(self, tracks: Array, bars: Array) -> None:
        """A track that has absorbed a published one also needs no more than that did."""
        table, needed_odds = self.tracks.table, self.needed_odds
        is_gone = table["count"] == 0
        absorbed = np.flatnonzero(self.keep_their_bar() & is_gone & (table["track"] != NO_TRACK))
        needed_odds[tracks] = bars
        np.minimum.at(needed_odds, table["track"][absorbed], needed_odds[absorbed])
        needed_odds[is_gone] = c.HIGHEST_BAR
        self._was_published = self.are_published()

    def memory(self) -> Memory:
        existing = np.flatnonzero(self.tracks.table["count"])
        oldest_in_reach = max(self.indexes.numbers, default=-(2**30)) - 2 * self.rules.near_nights
        return {
            **memory_of(selected(self.tracks, existing), self.backgrounds, self._is_taken),
            "needed_odds": self.needed_odds[existing],
            VISITS: self.visits[self.visits["night"] >= oldest_in_reach],
            **self.calibration.memory(self._is_taken),
        }
