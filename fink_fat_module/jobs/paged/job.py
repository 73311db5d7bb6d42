"""Continues a paged catalog. Each update reads only the part that some of the given alerts may touch."""

from __future__ import annotations

import dataclasses
import datetime
import logging
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from fink_fat_module.alerts import concat_alerts, empty_alerts
from fink_fat_module.catalog.folder import ORBITS, OUTPUTS, Folder, revision_file
from fink_fat_module.catalog.names import NamedTracks
from fink_fat_module.catalog.paged.page import Kind
from fink_fat_module.catalog.paged.parts import (
    PartQuery,
    everything_in,
    find_alerts,
    nothing_read,
)
from fink_fat_module.catalog.paged.store import PageStore
from fink_fat_module.catalog.paged.views import PagedOutputs
from fink_fat_module.catalog.reading import read_output
from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.records import are_among
from fink_fat_module.compute.workers import Workers
from fink_fat_module.jobs.link_job import LinkJob, LinkSummary
from fink_fat_module.jobs.mending import Mending
from fink_fat_module.jobs.part_job import NightReport
from fink_fat_module.jobs.whole_job import read_whole
from fink_fat_module.linking.orbit.rules import Rules
from fink_fat_module.settings import Config

from .arrivals import Arrival, arrival_of, batches_of, nights_with_alerts, pages_at
from .executors import Executors
from .looking_back import LookBack
from .named_tracks import named_tracks_of
from .reach import NO_ROW, Part, Planner
from .rounds import link_round
from .update import PartUpdate, fit_digest
from .updater import Order, Terms, Updater

_BATCH_SHARE, _WORTH_A_NOTE = 0.25, 1.25  # of `alerts_in_memory`
_UPKEEP_SHARE = 0.005  # likewise: after so many new alerts, pages are regrouped
# A search for the backlog touches most pages of tracks however little it covers, so it is rare and wide.
_UPKEEPS_PER_BACKLOG_SEARCH = 5
# What orbits may read of the old nights, at once and from the backlog, for each alert of the call.
_READ_AT_ONCE, _READ_FOR_BACKLOG = 0.25, 2.0
_LEAST_LOOK_BACK, _LOOK_BACK_SHARE = 250_000, 0.5  # but at least so many, and at most that share of a part
_NO_ROWS = np.empty(0, np.int64)

log = logging.getLogger(__name__)


class PagedJob(LinkJob):
    def __init__(
        self,
        folder: Folder,
        given: pd.DataFrame,
        config: Config,
        workers: Workers,
        mending: Mending | None,
        visits: Array,
    ) -> None:
        super().__init__(folder, "orbit", config, workers)
        self._folder, self._given, self._mending = folder, given, mending
        self._rules, self._most_alerts = Rules.from_settings(config.linking), config.catalog.most_alerts
        self._store = PageStore(folder, self._most_alerts, workers.threads)
        self._committed_tracks: NamedTracks | None = None  # kept, as a restore asks several times
        self._terms = Terms(config, fit_digest(config), given["nid"].unique(), visits)
        self._updater = Updater(self._store, self.manifest, self._terms, workers)
        self._runner = Executors(folder, workers)
        self.removed = self._updater.done.removed
        self._has_overflowed = False
        self._is_first = True  # whether no part of the batch in hand has been ordered yet
        self._given_ids = pd.Index(given["candid"])
        self._has_joined = np.zeros(len(given), bool)
        if folder.manifest.is_paged:
            folder.repair()

    def _update_all(self) -> PartUpdate:
        if self._folder.manifest.is_paged:
            return self._updater.update(everything_in(self._store))
        return PartUpdate(  # the migration: what the folder holds is new to the pages
            self._store,
            lambda: (read_whole(self._folder)[0], nothing_read()),
            empty_alerts(),
            _NO_ROWS,
            self.manifest,
            self._config,
            self._workers,
            self._terms.fitted_by,
        )

    def _start(self) -> int:
        """Migrate, and follow a change of settings. Returns how many orbits that drops."""
        store, manifest, n_dropped = self._store, self.manifest, 0
        has_other_settings = manifest.revision and manifest.settings != self._settings
        if not manifest.is_paged or (has_other_settings and store.n_alerts <= self._most_alerts):
            update = self._update_all()
            update.job.update_names()
            if has_other_settings:
                stored = read_output(self._folder.path, self._folder.manifest, ORBITS, ["ssoCandId"])
                n_dropped = self._note_dropped({*stored["ssoCandId"].to_pylist()}, update.job)
            update.finish()
            if manifest.revision and not manifest.is_paged:
                log.warning("%s: from now on the catalog is kept in pages", self._folder.path)
        elif has_other_settings:
            log.warning(
                "the change of %s reaches each orbit when a night next comes near it",
                self._changed_settings(),
            )
        if self._mending and self._mending.withheld is not None:
            store.metadata.withheld = self._mending.withheld
        return n_dropped

    def run(
        self, on_night: Callable[[NightReport], None] | None = None, nights: Iterable[datetime.date] = ()
    ) -> LinkSummary:
        n_dropped, given, reports = self._start(), self._given, []
        done = self._updater.done
        whole_nights = np.array(sorted(self._mending.nights) if self._mending else [], int)
        for batch in batches_of(given, int(_BATCH_SHARE * self._most_alerts)):
            last_night = given["nid"].iloc[batch.stop - 1] if batch.stop < len(given) else np.inf
            is_due = whole_nights <= last_night
            self._take(batch, whole_nights[is_due])
            whole_nights = whole_nights[~is_due]
            for report in done.reports.values():
                reports.append(report._replace(share_done=batch.stop / len(given)))
                if on_night:
                    on_night(reports[-1])
            done.reports.clear()
            if batch.stop < len(given) and self._store.has_changed:
                self._commit_if_due()
        for date in nights:
            self.manifest.record(date)
        committed = self._folder.manifest
        has_flat_files = revision_file(committed, ORBITS) in committed.checksums
        if (
            self._store.has_changed
            or (committed.settings, committed.nights) != (self._settings, self.manifest.nights)
            or has_flat_files != self._config.catalog.flat_files
            or not committed.is_paged
        ):
            self._commit()
        self._note_stars(done.n_stars)
        return LinkSummary(
            done.n_fresh, len(given) - done.n_fresh, done.n_replaced, reports, self._store.n_orbits, n_dropped
        )

    def _take(self, batch: slice, whole_nights: Array) -> None:
        store, given = self._store, concat_alerts([self._given.iloc[batch]])
        arrival = arrival_of(store, given, self._mending, whole_nights, self.manifest)
        self._has_joined[batch] = arrival.are_in_orbits
        since_update = store.metadata.counters.updates
        n_places = len(arrival.places)
        if n_places:
            known_nights = nights_with_alerts(self.manifest)
            counters = store.metadata.counters
            planner = Planner(store, self._rules, self._config.catalog, self._terms.fitted_by)
            counters.since_upkeep += n_places
            is_upkeep_due = counters.since_upkeep >= _UPKEEP_SHARE * self._most_alerts
            if is_upkeep_due:
                # Cutting pages costs several times what reading them does, so it pays only in a run of calls.
                if (np.abs(known_nights - arrival.places["nid"].min()) <= self._rules.near_nights).any():
                    planner.regroup(arrival.places, self._runner)
                counters.since_upkeep, counters.upkeeps = 0, counters.upkeeps + 1
            self._is_first = True
            self._link(planner.rounds(arrival.places), planner, arrival)
            if (known_nights > arrival.places["nid"].min() + self._rules.near_nights).any():
                counters.last_late = counters.updates
            look_back = LookBack(store, nights_with_alerts(self.manifest), self._rules)
            self._updater.look_back(
                look_back.at_once(since_update, self._old_alerts_for(_READ_AT_ONCE * n_places))
            )
            if is_upkeep_due and counters.upkeeps % _UPKEEPS_PER_BACKLOG_SEARCH == 0:
                self._updater.look_back(
                    look_back.for_backlog(self._old_alerts_for(_READ_FOR_BACKLOG * n_places))
                )
        self._note_joined()
        originals, has_joined = self._given_ids.get_indexer(arrival.candids), self._has_joined
        has_joined[batch] = np.where(originals >= 0, has_joined[originals], has_joined[batch])

    def _with_stored(self, part: Part) -> PartQuery:
        """The part must have the tracks and pages of the alerts that go, wherever their orbits now point."""
        store, places = self._store, part.places[part.places["stored"] != NO_ROW]
        if not len(places) or part.query.surroundings is None:
            return part.query
        rows, pages = np.sort(places["stored"].to_numpy()), store.pages[pages_at(store, places)]
        found = find_alerts(
            store,
            pages[pages["kind"] != Kind.UNLINKED],
            lambda alerts: are_among(alerts["row"].to_numpy(), rows),
        )
        store.load(not np.isin(found.by_alert["track"], store.index["track"]).all())
        return part.query._replace(tracks=np.union1d(part.query.tracks, found.by_alert["track"]))

    def _link(self, rounds: Iterable[list[Part]], planner: Planner, arrival: Arrival) -> None:
        for parts in rounds:
            self._note_size(max(part.n_alerts for part in parts))
            orders = [self._order_for(part, arrival) for part in parts]
            if len(parts) == 1:
                self._updater.link(orders[0])
            else:
                for k in link_round(self._updater, self._runner, orders):
                    self._link(planner.in_turn(parts[k].places), planner, arrival)

    def _order_for(self, part: Part, arrival: Arrival) -> Order:
        rows = part.places["given"].to_numpy()
        given = concat_alerts([arrival.alerts.take(rows[rows != NO_ROW])])
        is_first, self._is_first = self._is_first, False
        return Order(self._with_stored(part), given, arrival.unwanted_rows, is_first)

    def _note_size(self, n_alerts: float) -> None:
        if n_alerts > _WORTH_A_NOTE * self._most_alerts and not self._has_overflowed:
            self._has_overflowed = True
            log.warning(
                "some fields need %s alerts in memory at once, more than alerts_in_memory", f"{n_alerts:,.0f}"
            )

    def _old_alerts_for(self, n_earned: float) -> int:
        return int(min(max(n_earned, _LEAST_LOOK_BACK), _LOOK_BACK_SHARE * self._most_alerts))

    def _note_joined(self) -> None:
        verdicts = self._updater.done.are_in_orbits
        for candids, is_in_orbit in verdicts:
            places = self._given_ids.get_indexer(candids)
            self._has_joined[places[places >= 0]] = is_in_orbit[places >= 0]
        verdicts.clear()

    def have_joined(self) -> Array:
        return self._has_joined

    def merge_inherited(self) -> int:
        update = self._updater.update_tracks(_NO_ROWS)
        n_merged = update.job.names.merge_inherited(update.job.linker)
        if n_merged:
            update.finish(took_nights=False)
            self._commit()
        return n_merged

    def _named_tracks(self) -> NamedTracks:
        if self._committed_tracks is None:
            self._committed_tracks = named_tracks_of(self._store, self.manifest)
        return self._committed_tracks

    def _rename(self, restored: NamedTracks) -> None:
        (names, tracks, candids), store = restored, self._store
        names.settle_former(tracks, candids)
        self.manifest.aliases, self.manifest.next_serial = dict(names.aliases), names.next_serial
        store.metadata.inherited = {name: store.metadata.inherited[name] for name in names.inherited}
        store.load()
        store.metadata.former, order = {}, np.argsort(store.index["track"])
        numbers, old_names = store.index["track"][order].tolist(), store.names.take(order).to_pylist()
        new_names = [names.by_track.get(k, "") for k in range(len(numbers))]
        changes = {track: new for track, old, new in zip(numbers, old_names, new_names) if new != old}
        for some in self._updater.portions_of(np.array([*changes], int)):
            update = self._updater.update_tracks(some)
            job = update.job
            by_track = {
                k: changes[int(update.tracks[k])]
                for k in np.flatnonzero(np.isin(update.tracks, some)).tolist()
            }
            by_track = {k: name for k, name in {**job.names.by_track, **by_track}.items() if name}
            job.names = dataclasses.replace(job.names, by_track=by_track)
            job.update_names()
            update.finish(took_nights=False)
        store.metadata.former = names.former
        store.metadata.held_former = names.former.keys() & names.by_track.values()

    def _commit(self) -> None:
        self._committed_tracks = None
        store, manifest = self._store, self._final_manifest()
        outputs = PagedOutputs(store.reader, manifest, store.pages, store.metadata.tables)
        flat_names = OUTPUTS if self._config.catalog.flat_files else ()
        store.commit(manifest, {name: outputs.batches(name) for name in flat_names})
