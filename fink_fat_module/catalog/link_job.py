"""Continues a catalog with more alerts, night by night."""

from __future__ import annotations

import copy
import dataclasses
import datetime
import time
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ..alerts import concat_alerts, night_date
from ..linking.orbit_linker import link_night
from ..linking.rules import Rules
from ..linking.state import LinkState, Memory
from ..orbits.compiled import Array
from ..orbits.observations import world_of
from ..settings import Config
from .folder import TENTATIVE_ALERTS, UNLINKED_ALERTS, Folder, revision_file
from .intake import new_alerts
from .manifest import Manifest
from .names import Names
from .outputs import NamedArcs, solve_outputs
from .tables import (
    TEXT_COLUMNS,
    alert_columns,
    alerts_from,
    edges_of,
    member_table,
    tracks_from,
    tracks_table,
)

_TRACKS, _CROWDING = "tracks.parquet", "crowding.parquet"
# A long run commits now and then, at the end of a night. A commit rewrites the outputs, so it waits
# for this many times the last one's duration, and at least this many seconds.
_WORK_PER_COMMIT, _SECONDS_PER_COMMIT = 30.0, 20.0


class NightReport(NamedTuple):
    date: datetime.date
    n_alerts: int
    n_new_orbits: int
    n_orbits: int
    share_done: float  # of this run's alerts


class LinkSummary(NamedTuple):
    n_alerts: int  # new to the catalog
    n_repeated: int
    nights: list[NightReport]
    n_orbits: int


def _restore(folder: Folder | None) -> tuple[pd.DataFrame, Memory, Names]:
    if folder is None or folder.manifest.revision == 0:
        return alerts_from([]), Memory.blank(), Names()
    manifest = folder.manifest
    alerts = alerts_from([folder.read(name, TEXT_COLUMNS) for name in manifest.alert_files])
    tracks, names = tracks_from(folder.read(revision_file(manifest, _TRACKS)))
    crowding = folder.read(revision_file(manifest, _CROWDING))["per_sr"].to_numpy()
    folder.repair()
    by_track = {track: name for track, name in enumerate(names) if name}
    return alerts, Memory(tracks, crowding), Names(by_track, dict(manifest.aliases), manifest.next_serial)


class LinkJob:
    """One run over a catalog: a folder's, or one that lives in memory alone."""

    def __init__(
        self, folder: Folder | None, given: pd.DataFrame, config: Config, threads: int | None
    ) -> None:
        self.folder, self.config, self.threads = folder, config, threads
        self.manifest = copy.deepcopy(folder.manifest) if folder else Manifest("orbit")
        known, memory, self.names = _restore(folder)
        fresh = new_alerts(known, given)
        self.n_repeated, self.n_committed = len(given) - len(fresh), len(known)
        self.alerts = concat_alerts([known, fresh])
        self.state = LinkState(
            world_of(self.alerts, config.linking), memory, Rules.from_settings(config.linking)
        )

    def is_published(self) -> Array:
        table = self.state.tracks.table
        is_long_enough = table["count"] >= self.config.linking.orbfit_limit
        return is_long_enough & (table["log_odds"] >= self.state.rules.confirmed_odds)

    def _record_night(self, date: datetime.date, n_alerts: int, n_new_orbits: int) -> None:
        record = self.manifest.nights.setdefault(date.isoformat(), {"alerts": 0, "new_orbits": 0})
        record["alerts"] += n_alerts
        record["new_orbits"] += n_new_orbits

    def _link_nights(self) -> Iterator[NightReport]:
        numbers, sizes = np.unique(self.alerts["nid"].to_numpy()[self.state.n_known :], return_counts=True)
        for number, size, n_done in zip(numbers.tolist(), sizes.tolist(), np.cumsum(sizes).tolist()):
            link_night(self.state, size, self.threads)
            is_published = self.is_published()
            n_new = self.names.update(self.state.tracks.table, is_published)
            self._record_night(night_date(number), size, n_new)
            yield NightReport(night_date(number), size, n_new, int(is_published.sum()), n_done / sizes.sum())

    def run(
        self, on_night: Callable[[NightReport], None] | None = None, nights: Iterable[datetime.date] = ()
    ) -> LinkSummary:
        """Link and commit. `nights` are recorded as taken at the end, even if they had no alerts."""
        n_alerts, reports = len(self.alerts) - self.state.n_known, []
        next_commit = time.monotonic() + _SECONDS_PER_COMMIT
        for report in self._link_nights():
            reports.append(report)
            if on_night:
                on_night(report)
            if self.folder and report.share_done < 1 and (started := time.monotonic()) > next_commit:
                self.commit(self.folder)
                finished = time.monotonic()
                next_commit = finished + max(_SECONDS_PER_COMMIT, _WORK_PER_COMMIT * (finished - started))
        for date in nights:
            self._record_night(date, 0, 0)
        if self.folder and (
            self.folder.manifest.revision == 0 or self.manifest.nights != self.folder.manifest.nights
        ):
            self.commit(self.folder)
        return LinkSummary(n_alerts, self.n_repeated, reports, int(self.is_published().sum()))

    def outputs(self) -> dict[str, pa.Table]:
        """The four output files. Between them they hold every alert that has been linked so far."""
        alerts, is_published = self.alerts.iloc[: self.state.n_known], self.is_published()
        published = np.array(
            sorted(np.flatnonzero(is_published).tolist(), key=self.names.by_track.__getitem__), int
        )
        table, rows = self.state.select(published)
        names = [self.names.by_track[track] for track in published.tolist()]
        arcs = NamedArcs(names, rows, edges_of(table["count"]), table["orbit"], table["log_odds"])
        files = solve_outputs(alerts, self.state.world, arcs, self.threads)

        table, rows = self.state.select(
            np.flatnonzero(~is_published & (self.state.tracks.table["count"] > 0))
        )
        numbers = pa.array(np.repeat(np.arange(len(table)), table["count"]))
        files[TENTATIVE_ALERTS] = member_table(alerts, rows, edges_of(table["count"])).append_column(
            "trajectory_id", numbers
        )
        files[UNLINKED_ALERTS] = member_table(
            alerts, np.flatnonzero(self.state.owner[: len(alerts)] < 0), None
        )
        self.manifest.aliases, self.manifest.next_serial = dict(self.names.aliases), self.names.next_serial
        return files

    def commit(self, folder: Folder) -> None:
        files = self.outputs()
        existing = np.flatnonzero(self.state.tracks.table["count"])
        memory = self.state.memory(existing)
        files[_TRACKS] = tracks_table(
            memory.tracks, [self.names.by_track.get(track, "") for track in existing.tolist()]
        )
        files[_CROWDING] = pa.table({"per_sr": memory.crowding_per_sr})
        fresh = slice(self.n_committed, self.state.n_known)
        alerts = pa.table(alert_columns(self.alerts, fresh)) if fresh.stop > fresh.start else None
        self.manifest.nights = dict(sorted(self.manifest.nights.items()))
        self.manifest.settings = dataclasses.asdict(self.config.linking)
        folder.commit(copy.deepcopy(self.manifest), alerts, files.items())
        self.n_committed = self.state.n_known
