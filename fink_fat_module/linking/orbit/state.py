"""All that the linker remembers from one night to the next."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.records import with_room
from fink_fat_module.compute.workers import in_batches
from fink_fat_module.linking.interface import NO_TRACK, VISITS, Memory, edges_of
from fink_fat_module.observed.chance import BACKGROUND
from fink_fat_module.observed.exposures import NO_FOOTPRINTS, footprints_of
from fink_fat_module.observed.fixed_sources import enter_places, mark_repeats, new_place_index
from fink_fat_module.orbits.fitting.calibration import Calibration
from fink_fat_module.orbits.fitting.crowded_nights import INDEPENDENT
from fink_fat_module.orbits.fitting.observations import FitInputs
from fink_fat_module.orbits.fitting.scatter import scatter_of

from .alert_indexes import AlertIndexes, NightIndex
from .arcs import ARC, MAX_ALERTS, Arcs, rows_in_order, selected
from .columns import EDGE_ROWS, N_UNREAD, ORBIT_FIELDS, TRACK_FIELDS
from .confirming import HIGHEST_ODDS, USUAL_ODDS, confirm
from .rules import Rules
from .seasons import SeasonOrbits
from .settling import Assignment, adopt, are_undisputed, dissolve_tracks, settle_proposals
from .workspace import new_workspace

_ALERTS_PER_TRACK = 8
_ODDS_PER_NIGHT = 8.0  # about the least that a sequence adds
_ROW_LISTS = {"is_inner": "followed_rows", "is_end": "end_rows", "is_stationary": "stationary_rows"}
_WORTH_SORTING_OUT = 500  # proposals; the result is the same either way


def _recall_tracks(memory: Memory) -> Arcs:
    table = np.zeros(len(memory.get("count", ())), ARC)
    for target, fields in ((table, TRACK_FIELDS), (table["orbit"], ORBIT_FIELDS)):
        for field in fields:
            target[field] = memory.get(field, 0)  # an older memory has no push
    table["orbit"]["n_unread"] = memory.get(N_UNREAD, 0)
    table["start"], table["track"] = edges_of(table["count"])[:-1], NO_TRACK
    return Arcs(table, np.array(memory.get("rows", ()), np.int32))


def _deflate_old_odds(table: Array, is_old: Array, needed_odds: Array) -> None:
    """Before release 0.3.0 each alert of a sequence added to the odds, and no growth could now beat those.

    `is_old` marks the tracks' rows that have no coverage stored. A published track stays so.
    """
    if is_old.any():
        has_old = np.diff(edges_of(is_old)[edges_of(table["count"])]) > 0
        is_inflated = has_old & (table["n_nights"] > 1) & (table["count"] > INDEPENDENT * table["n_nights"])
        most = np.maximum(_ODDS_PER_NIGHT * (table["n_nights"] - 1), needed_odds)
        table["log_odds"][is_inflated] = np.minimum(table["log_odds"], most)[is_inflated]


class LinkState:
    """The alerts taken so far, and the tracks among them. A track that is gone has a count of zero."""

    def __init__(
        self, inputs: FitInputs, taken: Array, memory: Memory, rules: Rules, threads: int | None
    ) -> None:
        self.inputs, self.rules, self._threads = inputs, rules, threads
        table, rows = _recall_tracks(memory)
        # Memory that is never written costs nothing, and a table that must grow is copied.
        n_expected = len(table) + (len(inputs.observations) - len(taken)) // _ALERTS_PER_TRACK
        self._table, self._rows = with_room(table, n_expected), rows
        self._n_tracks, self._n_rows = len(table), len(rows)
        self._needed_odds = np.array(memory.get("needed_odds", np.full(len(table), USUAL_ODDS)))
        n_exposures = memory.get("n_exposures", np.full(len(taken), np.nan))
        _deflate_old_odds(table, np.isin(rows, taken[np.isnan(n_exposures)]), self._needed_odds)
        self._table[: len(table)]["log_odds"] = table["log_odds"]
        #: For the tracks that there were when the bar was last applied, whether they passed it.
        self.was_published = self.are_published()

        n_alerts = len(inputs.observations)
        self.owner, self.is_secure = np.full(n_alerts, NO_TRACK, np.int32), np.zeros(n_alerts, bool)
        self.owner[rows] = np.repeat(np.arange(len(table)), table["count"])
        self.is_secure[rows] = np.repeat(table["log_odds"] >= rules.secure_odds, table["count"])
        self.backgrounds = np.zeros(n_alerts, BACKGROUND)
        self.backgrounds["per_sr"][taken] = memory.get("crowding_per_sr", 0.0)
        self.backgrounds["paired_share"][taken] = memory.get("paired_share", 0.5)
        self.backgrounds["n_exposures"][taken] = np.nan_to_num(n_exposures)
        for field, name in _ROW_LISTS.items():
            self.backgrounds[field][memory.get(name, taken[:0])] = True
        self.is_stationary = self.backgrounds["is_stationary"].copy()
        self.visits = memory.get(VISITS, NO_FOOTPRINTS)
        self.footprints: dict[int, Array] = {}  # of the nights for which they have been worked out

        self.calibration = Calibration(inputs.observations)
        self.calibration.recall(memory if rules.learns_errors else {}, taken)
        if rules.learns_errors and len(table) and "series" not in memory:  # stored before errors were learned
            self.calibration.learn_at_once(scatter_of(table["orbit"], inputs, rows, edges_of(table["count"])))
        self.indexes, self._is_taken = AlertIndexes(inputs.observations), np.zeros(n_alerts, bool)
        by_night = pd.Series(taken).groupby(inputs.observations["night"][taken]).indices
        self.season_orbits = SeasonOrbits()
        self._places = new_place_index(n_alerts)
        for night_index in self.indexes.build([taken[places] for places in by_night.values()], threads):
            self._add(night_index)
            enter_places(self._places, inputs.observations, night_index.rows)
        #: The crowd around these is not all here, so what was measured of it stands.
        self.is_at_edge = np.zeros(n_alerts, bool)
        self.is_at_edge[memory.get(EDGE_ROWS, taken[:0])] = True
        if self.is_at_edge.any():
            self.backgrounds["per_mag"][self.is_at_edge] = memory["share_per_mag"][self.is_at_edge[taken]]

    def admit(self, night_index: NightIndex, fresh: Array) -> None:
        """Take a night's index, of which those rows are new."""
        self._add(night_index)
        self.calibration.admit(fresh)
        if len(fresh) < len(night_index.rows) or self.calibration.is_reweighed[fresh].any():
            self.indexes.note_changes(fresh[:1])

    def _add(self, night_index: NightIndex) -> None:
        self.indexes.add(night_index)
        self._is_taken[night_index.rows], self.backgrounds["per_mag"][night_index.rows] = (
            True,
            night_index.densities_per_mag,
        )

    def tidy(self) -> None:
        """Bring the index of the loose alerts up to date."""
        self.indexes.hide(self.is_secure, self.is_stationary)

    def footprints_of(self, night: int) -> Array:
        if night not in self.footprints:
            rows = self.indexes.rows_by_night[night]
            self.footprints[night] = footprints_of(self.inputs.observations, rows, self.visits)
        return self.footprints[night]

    def mark_stationary(self, rows: Array) -> None:
        self.is_stationary[rows] = self.backgrounds["is_stationary"][rows] = True

    def find_repeats(self, rows: Array, fresh: Array) -> Array:
        """Look for other nights' alerts at the places of some rows. Returns all that are newly stationary.

        The `fresh` ones are entered only afterwards, so that a star's alerts do not go over each other.
        """
        observations, twins = self.inputs.observations, np.empty(len(rows), np.int32)
        mark_repeats(self._places, observations, self.backgrounds, rows, self.is_secure, twins)
        enter_places(self._places, observations, fresh)
        marked = np.flatnonzero(self.backgrounds["is_stationary"] != self.is_stationary)
        self.is_stationary[marked] = True
        return marked

    def tracks_of(self, rows: Array) -> Array:
        tracks = np.unique(self.owner[rows]).astype(np.int64)
        return tracks[tracks != NO_TRACK]

    def dissolve(self, tracks: Array) -> None:
        dissolve_tracks(self._assignment, tracks)

    @property
    def tracks(self) -> Arcs:
        return Arcs(self._table[: self._n_tracks], self._rows)

    @property
    def needed_odds(self) -> Array:
        """For each track, the log odds from which it is published."""
        if n_new := self._n_tracks - len(self._needed_odds):
            self._needed_odds = np.append(self._needed_odds, np.full(n_new, HIGHEST_ODDS))
        return self._needed_odds

    def are_published(self) -> Array:
        table = self.tracks.table
        return (table["count"] >= self.rules.fewest_published) & (table["log_odds"] >= self.needed_odds)

    def confirm(self, is_recent: Array, doubts: Callable[[Array], Array] | None = None) -> None:
        was_published = np.pad(self.was_published, (0, self._n_tracks - len(self.was_published)))
        confirm(self.tracks.table, is_recent, self.needed_odds, was_published, doubts)
        self.was_published = self.are_published()

    @property
    def _assignment(self) -> Assignment:
        return Assignment(
            Arcs(self._table, self._rows), self.owner, self.is_secure, self.inputs, self.backgrounds
        )

    def _adopt_undisputed(self, proposals: Arcs) -> Array:
        """Returns the others."""
        self._make_room(0, len(proposals.rows))
        assignment, n_rows = self._assignment, self._n_rows
        is_undisputed = are_undisputed(proposals, assignment)
        which = np.flatnonzero(is_undisputed)
        in_batches(
            lambda some: adopt(proposals, which[some], assignment, n_rows, new_workspace(), self.rules),
            len(which),
            self._threads,
        )
        self._n_rows += len(proposals.rows)
        return np.flatnonzero(~is_undisputed)

    def settle(self, proposals: Arcs) -> None:
        """They are all for new tracks, or all for old ones."""
        order, n_new = np.arange(len(proposals.table)), int((proposals.table["track"] == NO_TRACK).sum())
        if len(order) >= _WORTH_SORTING_OUT and not n_new:
            order = self._adopt_undisputed(proposals)
        order = order[np.argsort(-proposals.table["log_odds"][order], kind="stable")]
        while len(order):
            self._make_room(n_new + 1, MAX_ALERTS + proposals.table["count"][order].sum())
            n_done, self._n_tracks, self._n_rows = settle_proposals(
                proposals, order, self._assignment, self._n_tracks, self._n_rows, new_workspace(), self.rules
            )
            order = order[n_done:]

    def _make_room(self, n_tracks: int, n_rows: int) -> None:
        """A changed track is written after the others, so the rows are packed again when they run out."""
        self._table = with_room(self._table, self._n_tracks + n_tracks)
        if self._n_rows + n_rows > len(self._rows):
            packed = rows_in_order(*self.tracks)
            self._rows, self._n_rows = with_room(packed, 2 * (len(packed) + n_rows)), len(packed)

    def memory(self) -> Memory:
        """Every field by name, so that what is stored does not depend on how kernels lay a track out."""
        table, rows = selected(self.tracks, np.flatnonzero(self.tracks.table["count"]))
        oldest_in_reach = int(self.indexes.numbers.max(initial=-(2**30))) - 2 * self.rules.near_nights
        return {
            "rows": rows,
            **{field: table[field] for field in TRACK_FIELDS},
            **{field: table["orbit"][field] for field in ORBIT_FIELDS},
            "needed_odds": self.needed_odds[self.tracks.table["count"] > 0],
            "crowding_per_sr": self.backgrounds["per_sr"][self._is_taken],
            "paired_share": self.backgrounds["paired_share"][self._is_taken],
            "share_per_mag": self.backgrounds["per_mag"][self._is_taken],
            "n_exposures": self.backgrounds["n_exposures"][self._is_taken],
            **{
                name: np.flatnonzero(self.backgrounds[field]).astype(np.int32)
                for field, name in _ROW_LISTS.items()
            },
            VISITS: self.visits[self.visits["night"] >= oldest_in_reach],
            **self.calibration.memory(self._is_taken),
        }
