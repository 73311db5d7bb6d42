"""Links and reviews parts of a store or of a branch, one after another, and keeps count."""

from __future__ import annotations

import datetime
import functools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from fink_fat_module.alerts import empty_alerts
from fink_fat_module.catalog.manifest import Manifest
from fink_fat_module.catalog.paged.parts import PartQuery, nothing_around, read_part
from fink_fat_module.catalog.paged.store import PageStore
from fink_fat_module.compute.compiled import Array, free_compiler_garbage
from fink_fat_module.compute.workers import Workers
from fink_fat_module.jobs.part_job import NightReport, PartJob
from fink_fat_module.linking.orbit.linker import OrbitLinker
from fink_fat_module.settings import Config

from .looking_back import LookBackPlan
from .update import PartUpdate

_NO_ROWS = np.empty(0, np.int64)


class Terms(NamedTuple):
    """What all the updates of a call have in common."""

    config: Config
    fitted_by: int
    nights: Array  # of the alerts given
    visits: Array  # the FOOTPRINTs that the user has listed


class Order(NamedTuple):
    """For one part."""

    query: PartQuery
    given: pd.DataFrame
    unwanted_rows: Array
    notes_errors: bool  # which every part would find alike


@dataclass
class Done:
    reports: dict[datetime.date, NightReport] = field(default_factory=dict)
    removed: dict[datetime.date, int] = field(default_factory=dict)
    n_fresh: int = 0
    n_replaced: int = 0
    n_stars: int = 0
    #: From each update in turn: its candids of the call's nights, and whether each is in an orbit.
    are_in_orbits: list[tuple[Array, Array]] = field(default_factory=list)

    def add_report(self, report: NightReport) -> None:
        if earlier := self.reports.get(report.date):
            counts = ("n_alerts", "n_set_aside", "n_new_orbits")
            report = report._replace(
                **{name: getattr(earlier, name) + getattr(report, name) for name in counts}
            )
        self.reports[report.date] = report


class Updater:
    def __init__(self, store: PageStore, manifest: Manifest, terms: Terms, workers: Workers) -> None:
        self.store, self.manifest, self.terms, self._workers = store, manifest, terms, workers
        self.done = Done()

    def update(
        self, query: PartQuery, given: pd.DataFrame | None = None, unwanted_rows: Array = _NO_ROWS
    ) -> PartUpdate:
        free_compiler_garbage()  # or the last part would stay in memory beside this one
        read = functools.partial(read_part, self.store, query, self.manifest)
        given, (config, fitted_by, _, visits) = empty_alerts() if given is None else given, self.terms
        listed = visits[np.isin(visits["night"], given["nid"].unique())]
        return PartUpdate(
            self.store, read, given, unwanted_rows, self.manifest, config, self._workers, fitted_by, listed
        )

    def update_tracks(self, tracks: Array) -> PartUpdate:
        """Those loaded ones of the catalog's numbers, whole, and whatever is pinned."""
        return self.update(PartQuery(tracks, _NO_ROWS, nothing_around))

    def portions_of(self, tracks: Array) -> list[Array]:
        """Each fits in memory."""
        if not len(tracks):
            return []
        counts = self.store.index["count"][np.isin(self.store.index["track"], tracks)]
        return np.array_split(tracks, 1 + counts.sum() // self.terms.config.catalog.most_alerts)

    def link(self, order: Order) -> None:
        self._review(self._take(order))

    def _take(self, order: Order) -> Array:
        """Returns the tracks to review."""
        n_orbits, done = self.store.n_orbits, self.done
        update = self.update(order.query, order.given, order.unwanted_rows)
        job, n_elsewhere = update.job, n_orbits - update.n_orbits_read
        job.update_names()
        for report in job.link_nights():
            done.add_report(report._replace(n_orbits=n_elsewhere + report.n_orbits))
        for date, count in job.removed.items():
            done.removed[date] = done.removed.get(date, 0) + count
        done.n_fresh += job.n_fresh
        done.n_replaced += job.n_replaced
        done.n_stars += job.n_taken_for_stars()
        if order.notes_errors:
            job.note_errors()
        job.note_off_nights()
        self._note_joined(job)
        return update.finish()

    def _review(self, tracks: Array) -> None:
        """Judge some tracks again with all their alerts."""
        for some in self.portions_of(tracks):
            update = self.update_tracks(some)
            chains = update.job.linker.chains(np.flatnonzero(np.isin(update.tracks, some)))
            update.job.linker.revise(chains.rows[chains.edges[1:] - 1])
            self._finish_follow_up(update)

    def look_back(self, plan: LookBackPlan | None) -> None:
        if plan is None:
            return
        update = self.update(plan.query)
        assert isinstance(update.job.linker, OrbitLinker)
        update.job.linker.look_back(np.flatnonzero(np.isin(update.tracks, plan.tracks)))
        self._finish_follow_up(update)

    def _finish_follow_up(self, update: PartUpdate) -> None:
        n_new = update.job.update_names()[0]
        self._note_joined(update.job)
        update.finish(took_nights=False)
        for date in list(self.done.reports)[-1:]:
            self.manifest.record_names(date, n_new, update.job.names.next_serial)
            self.done.add_report(NightReport(date, 0, 0, n_new, self.store.n_orbits, 0.0))

    def _note_joined(self, job: PartJob) -> None:
        may_be_given = job.alerts["nid"].isin(self.terms.nights).to_numpy()
        self.done.are_in_orbits.append((job.candids[may_be_given], job.is_in_orbit()[may_be_given]))
