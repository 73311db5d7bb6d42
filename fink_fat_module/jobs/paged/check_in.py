"""Writes what a job has changed in a part of a paged catalog: it leaves its old pages, and makes new ones."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from fink_fat_module.alerts import COLUMNS
from fink_fat_module.catalog.paged.page import (
    ALERTS_SCHEMA,
    Kind,
    Page,
    tracks_table,
)
from fink_fat_module.catalog.paged.parts import Origin
from fink_fat_module.catalog.paged.sky import cells_at, directions_at
from fink_fat_module.catalog.paged.store import ItemPlaces, PageStore
from fink_fat_module.catalog.tables import RESIDUAL_COLUMNS, TEXT_COLUMNS
from fink_fat_module.compute.compiled import Array
from fink_fat_module.jobs.fits import Fitter
from fink_fat_module.jobs.part_job import PartJob
from fink_fat_module.linking.artefacts import Artefact
from fink_fat_module.linking.interface import NO_TRACK, Chains, edges_of, places_of
from fink_fat_module.linking.orbit.ages import maturity
from fink_fat_module.linking.orbit.columns import as_columns
from fink_fat_module.linking.orbit.rules import Rules
from fink_fat_module.orbits.motion.orbit import NO_HOST


def _differ(now: Mapping[str, Array], before: Mapping[str, Array], places: Array) -> Array:
    """Whether each of the first items is, bit for bit, not what it was in that place."""
    differs = np.zeros(len(places), bool)
    for name, values in before.items() if len(places) else ():
        bits = f"u{values.itemsize}"
        new, old = (
            np.ascontiguousarray(each).view(bits) for each in (now[name][: len(places)], values[places])
        )
        differs |= (new != old).reshape(len(places), -1).any(axis=1)
    return differs


class CheckIn:
    """The part's state as columns of pages. `kept` are the places in `origin` of the alerts not taken out."""

    def __init__(self, store: PageStore, origin: Origin, kept: Array, job: PartJob, fitted_by: int) -> None:
        self._store, self._origin, self._kept, self._job = store, origin, kept, job
        counters, status = store.common.counters, job.linker.track_status()
        self._tracks = np.flatnonzero(status.exists)
        self._old_tracks = self._tracks[self._tracks < len(origin.track_names)]
        self._names = np.array([job.names.by_track.get(track, "") for track in self._tracks.tolist()], object)
        by_track, self._rows, by_alert, store.common.learned = as_columns(
            job.linker.memory(), job.artefacts == Artefact.NONE
        )
        self._edges, n_new = edges_of(by_track["count"]), len(self._tracks) - len(self._old_tracks)
        self._lasts = self._rows[self._edges[1:] - 1]
        self._by_track = {
            **by_track,
            "track": np.append(
                origin.by_track["track"][self._old_tracks], counters.tracks + np.arange(n_new)
            ),
            "is_published": status.is_published[self._tracks],
            "matured": np.append(origin.by_track["matured"][self._old_tracks], np.zeros(n_new, np.int64)),
            "fitted_by": np.full(len(self._tracks), fitted_by, np.int64),
            "last_cell": cells_at(*(job.alerts[name].to_numpy()[self._lasts] for name in ("ra", "dec"))),
        }
        n_alerts, n_fresh = len(job.alerts), len(job.alerts) - len(kept)
        self._by_alert = {
            **by_alert,
            "row": np.append(origin.by_alert["row"][kept], counters.rows + np.arange(n_fresh)),
            "track": np.full(n_alerts, NO_TRACK, np.int64),
            "artefact": job.artefacts,
            "is_inherited": np.zeros(n_alerts, bool),
        }
        self._by_alert["track"][self._rows] = np.repeat(self._by_track["track"], by_track["count"])
        self._by_alert["is_inherited"][np.concatenate([self._rows[:0], *job.names.inherited.values()])] = True
        counters.tracks, counters.rows = counters.tracks + n_new, counters.rows + n_fresh
        store.common.inherited = {
            name: self._by_alert["row"][rows] for name, rows in job.names.inherited.items()
        }
        self._labels = {
            name: pa.array(job.alerts[name].cat.categories.tolist(), pa.string()) for name in TEXT_COLUMNS
        }
        self._values = {
            name: (job.alerts[name].cat.codes if name in TEXT_COLUMNS else job.alerts[name]).to_numpy()
            for name in COLUMNS
        }

    def mark_matured(self, rules: Rules, visit: int) -> None:
        """The part lacks the old alerts, so those tracks have yet to look back."""
        gained = maturity(self._by_track, rules)
        gained[: len(self._old_tracks)] -= maturity(self._origin.by_track, rules)[self._old_tracks]
        self._by_track["matured"][gained > 0] = visit

    def _any_in_track(self, is_marked: Array) -> Array:
        return np.diff(edges_of(is_marked[self._rows])[self._edges]) > 0

    def _changes(self) -> tuple[Array, Array]:
        """For each alert and each track, whether it must be written. A track goes with all its alerts."""
        origin, n_old = self._origin, len(self._old_tracks)
        alerts, tracks = np.ones(len(self._job.alerts), bool), np.ones(len(self._tracks), bool)
        alerts[: len(self._kept)] = _differ(self._by_alert, origin.by_alert, self._kept)
        alerts |= self._job.linker.calibration.is_reweighed
        tracks[:n_old] = _differ(self._by_track, origin.by_track, self._old_tracks)
        tracks[:n_old] |= self._names[:n_old] != np.array(origin.track_names, object)[self._old_tracks]
        tracks |= self._any_in_track(alerts)
        alerts[self._rows[places_of(self._edges, np.flatnonzero(tracks))]] = True
        return alerts, tracks

    def write(self, fitter: Fitter) -> None:
        is_changed, is_track_changed = self._changes()
        is_leaving = np.ones(len(self._origin.page_of_alert), bool)
        is_leaving[self._kept] = is_changed[: len(self._kept)]
        self._store.take_out(self._origin.by_alert["row"][is_leaving], self._origin.page_of_alert[is_leaving])
        is_inherited, is_published = self._by_alert["is_inherited"], self._by_track["is_published"]
        is_track_pinned = self._any_in_track(is_inherited) | (self._by_track["host"] != NO_HOST)
        for is_pinned in (False, True):
            rows = np.flatnonzero(
                is_changed & (self._by_alert["track"] == NO_TRACK) & (is_inherited == is_pinned)
            )
            places = self._places(rows, np.ones(len(rows), int))
            self._store.add(Kind.UNLINKED, is_pinned, places, functools.partial(self._unlinked_page, rows))
            is_due = is_track_changed & (is_track_pinned == is_pinned)
            self._add_tracks(np.flatnonzero(is_due & ~is_published), is_pinned, None)
            self._add_tracks(np.flatnonzero(is_due & is_published), is_pinned, fitter)
        self._store.compact()

    def _places(self, rows: Array, n_alerts: Array) -> ItemPlaces:
        directions = directions_at(self._values["ra"][rows], self._values["dec"][rows])
        return ItemPlaces(self._values["nid"][rows], directions, n_alerts)

    def _alerts_table(
        self, rows: Array, names: pa.Array | None = None, residuals: pa.Table | None = None
    ) -> pa.Table:
        columns = {name: values[rows] for name, values in {**self._values, **self._by_alert}.items()}
        columns.update({name: self._labels[name].take(columns[name]) for name in TEXT_COLUMNS})
        columns["ssoCandId"] = pa.nulls(len(rows), pa.string()) if names is None else names
        for name in RESIDUAL_COLUMNS:
            blank = pa.nulls(len(rows), ALERTS_SCHEMA.field(name).type)
            columns[name] = blank if residuals is None else residuals[name]
        return pa.table([columns[name] for name in ALERTS_SCHEMA.names], schema=ALERTS_SCHEMA)

    def _unlinked_page(self, rows: Array, items: Array) -> Page:
        return Page(self._alerts_table(rows[items]))

    def _add_tracks(self, tracks: Array, is_pinned: bool, fitter: Fitter | None) -> None:
        """Those that are published come with a fitter."""
        if not len(tracks):
            return
        chains: Chains = self._job.linker.chains(self._tracks[tracks])
        names, counts = self._names[tracks], np.diff(chains.edges)
        fits = fitter.fit(chains, names.tolist()) if fitter else None
        orbits = fits.orbits() if fits else None

        def page(items: Array) -> Page:
            places = places_of(chains.edges, items)
            own = tracks_table(
                names[items], {name: each[tracks[items]] for name, each in self._by_track.items()}
            )
            if fits is None or orbits is None:
                return Page(self._alerts_table(chains.rows[places]), own)
            owners = own["name"].take(np.repeat(np.arange(len(items)), counts[items]))
            return Page(
                self._alerts_table(chains.rows[places], owners, fits.residuals.take(places)),
                own,
                orbits.take(items),
            )

        kind = Kind.PUBLISHED if fitter else Kind.TENTATIVE
        self._store.add(kind, is_pinned, self._places(self._lasts[tracks], counts), page)
