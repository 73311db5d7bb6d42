"""The state that a job has left a part in, as the columns of pages, and how that differs from before."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from fink_fat_module.alerts import COLUMNS
from fink_fat_module.catalog.paged.blanks import blanks
from fink_fat_module.catalog.paged.memory_columns import as_columns
from fink_fat_module.catalog.paged.page import ALERTS_SCHEMA, ItemPlaces
from fink_fat_module.catalog.paged.parts import PartAsRead
from fink_fat_module.catalog.paged.sky import cells_at, directions_at
from fink_fat_module.catalog.paged.store import PageStore
from fink_fat_module.catalog.tables import RESIDUAL_COLUMNS, TEXT_COLUMNS
from fink_fat_module.compute.compiled import Array
from fink_fat_module.jobs.part_job import PartJob
from fink_fat_module.linking.interface import NO_TRACK, edges_of
from fink_fat_module.observed.artefacts import Artefact

# In a part, crowding that is measured afresh is stored only if it has changed by more than these factors.
_NOTABLE_CHANGES = {"crowding_per_sr": 1.25, "paired_share": 2.0}


def _differ(now: Mapping[str, Array], before: Mapping[str, Array], places: Array) -> Array:
    """Whether each of the first items is, bit for bit, not what it was in that place."""
    differs = np.zeros(len(places), bool)
    for name, values in before.items() if len(places) else ():
        new, old = (np.ascontiguousarray(each) for each in (now[name][: len(places)], values[places]))
        bits = f"u{values.itemsize}"
        differs |= (new.view(bits) != old.view(bits)).reshape(len(places), -1).any(axis=1)
    return differs


class PartColumns:
    """Its tracks are those that exist: first the old ones, from the places `old_tracks` of `as_read`."""

    def __init__(
        self, store: PageStore, as_read: PartAsRead, kept: Array, job: PartJob, fitted_by: int
    ) -> None:
        """`kept` are the places in `as_read` of the alerts not taken out. It updates the store's metadata."""
        metadata = store.metadata
        self._as_read, self._kept, self._job, status = as_read, kept, job, job.linker.track_status()
        self.tracks = np.flatnonzero(status.exists)  # the linker's numbers
        self.old_tracks = self.tracks[self.tracks < len(as_read.track_names)]
        self.names = np.array([job.names.by_track.get(track, "") for track in self.tracks.tolist()], object)
        self.provisional_names = job.provisional_names[self.tracks]
        by_track, self.rows, by_alert, metadata.learned = as_columns(
            job.linker.memory(), job.artefacts == Artefact.NONE
        )
        self.edges, n_new = edges_of(by_track["count"]), len(self.tracks) - len(self.old_tracks)
        self.lasts, counters = self.rows[self.edges[1:] - 1], metadata.counters
        self._values = {
            name: (job.alerts[name].cat.codes if name in TEXT_COLUMNS else job.alerts[name]).to_numpy()
            for name in COLUMNS
        }
        self._labels = {
            name: pa.array(job.alerts[name].cat.categories.tolist(), pa.string()) for name in TEXT_COLUMNS
        }
        self.by_track = {
            **by_track,
            **{name: self.as_before(as_read.by_track[name]) for name in ("matured", "is_settled")},
            "track": np.append(
                as_read.by_track["track"][self.old_tracks], counters.tracks + store.step * np.arange(n_new)
            ),
            "is_published": status.is_published[self.tracks],
            "fitted_by": np.full(len(self.tracks), fitted_by, np.int64),
            "last_cell": cells_at(self._values["ra"][self.lasts], self._values["dec"][self.lasts]),
        }
        n_alerts, n_fresh = len(job.alerts), len(job.alerts) - len(kept)
        self.by_alert = {
            **by_alert,
            "row": np.append(as_read.by_alert["row"][kept], counters.rows + np.arange(n_fresh)),
            "track": np.full(n_alerts, NO_TRACK, np.int64),
            "artefact": job.artefacts,
            "is_inherited": np.zeros(n_alerts, bool),
        }
        self.by_alert["track"][self.rows] = np.repeat(self.by_track["track"], by_track["count"])
        self.by_alert["is_inherited"][np.concatenate([self.rows[:0], *job.names.inherited.values()])] = True
        counters.tracks, counters.rows = counters.tracks + store.step * n_new, counters.rows + n_fresh
        metadata.inherited = {name: self.by_alert["row"][rows] for name, rows in job.names.inherited.items()}

    def as_before(self, values: Array) -> Array:
        """For each track, its value among those for the tracks of `as_read`; zero for a new one."""
        return np.append(
            values[self.old_tracks], np.zeros(len(self.tracks) - len(self.old_tracks), values.dtype)
        )

    def any_in_track(self, is_marked: Array) -> Array:
        return np.diff(edges_of(is_marked[self.rows])[self.edges]) > 0

    def are_of_one_site(self) -> Array:
        sites = self._values["site"][self.rows]
        is_other = sites != np.repeat(sites[self.edges[:-1]], np.diff(self.edges))
        return np.diff(edges_of(is_other)[self.edges]) == 0

    def changed_alerts(self) -> Array:
        is_changed = np.ones(len(self._job.alerts), bool)
        # The shares of magnitudes are counted afresh among whichever of a night's alerts a part has.
        before = {name: values for name, values in self._as_read.by_alert.items() if name != "share_per_mag"}
        is_remeasured = np.zeros(len(self._kept), bool)
        for name, factor in () if self._as_read.is_whole else _NOTABLE_CHANGES.items():
            old, new = before.pop(name)[self._kept], self.by_alert[name][: len(self._kept)]
            is_remeasured |= (new > factor * old) | (old > factor * new)
        is_changed[: len(self._kept)] = is_remeasured | _differ(self.by_alert, before, self._kept)
        return is_changed | self._job.linker.calibration.is_reweighed

    def renamed_tracks(self) -> Array:
        is_renamed = self.names != self.as_before(np.array(self._as_read.track_names, object))
        return is_renamed | (self.provisional_names != self.as_before(self._as_read.provisional_names))

    def changed_tracks(self) -> Array:
        """But for their names and alerts."""
        is_changed = np.ones(len(self.tracks), bool)
        is_changed[: len(self.old_tracks)] = _differ(self.by_track, self._as_read.by_track, self.old_tracks)
        return is_changed

    def places(self, rows: Array, n_alerts: Array) -> ItemPlaces:
        directions = directions_at(self._values["ra"][rows], self._values["dec"][rows])
        return ItemPlaces(self._values["nid"][rows], directions, n_alerts)

    def alerts_table(
        self, rows: Array, names: pa.Array | None = None, residuals: pa.Table | None = None
    ) -> pa.Table:
        columns = {name: values[rows] for name, values in {**self._values, **self.by_alert}.items()}
        columns.update({name: self._labels[name].take(columns[name]) for name in TEXT_COLUMNS})
        columns["ssoCandId"] = blanks(pa.string(), len(rows)) if names is None else names
        for name in RESIDUAL_COLUMNS:
            blank = blanks(ALERTS_SCHEMA.field(name).type, len(rows))
            columns[name] = blank if residuals is None else residuals[name]
        return pa.table([columns[name] for name in ALERTS_SCHEMA.names], schema=ALERTS_SCHEMA)
