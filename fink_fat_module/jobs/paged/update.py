"""One update of a part of a paged catalog: it is read, a job works on it, and the changes are written."""

from __future__ import annotations

import dataclasses
import json
import zlib
from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa

from fink_fat_module.alerts import night_date
from fink_fat_module.catalog.astrometry import changed_tallies, error_tallies
from fink_fat_module.catalog.fits import Fitter, StoredFits
from fink_fat_module.catalog.folder import FAST_ARCS, LINKED_ALERTS, ORBITS
from fink_fat_module.catalog.manifest import Manifest
from fink_fat_module.catalog.memory import Holdings, code_digest
from fink_fat_module.catalog.paged.metadata import INHERITED_ALERTS, INHERITED_ORBITS
from fink_fat_module.catalog.paged.parts import PartAsRead
from fink_fat_module.catalog.paged.store import PageStore
from fink_fat_module.catalog.tables import RESIDUAL_COLUMNS, plain, stacked
from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.records import are_among
from fink_fat_module.compute.workers import Workers
from fink_fat_module.jobs.outputs import built, fast_arcs_table, inherited_chains, named_outputs
from fink_fat_module.jobs.part_job import PartJob
from fink_fat_module.observed.exposures import NO_FOOTPRINTS
from fink_fat_module.orbits.fitting.calibration import Calibration
from fink_fat_module.orbits.fitting.observations import fit_inputs_of
from fink_fat_module.settings import Config

from .writing import PartWriter


def fit_digest(config: Config) -> int:
    """It stands for all that decides a fit, but for the alerts."""
    return zlib.crc32(json.dumps([code_digest(), dataclasses.asdict(config.linking)]).encode())


class PartUpdate:
    def __init__(
        self,
        store: PageStore,
        read: Callable[[], tuple[Holdings, PartAsRead]],
        given: pd.DataFrame,
        unwanted_rows: Array,
        manifest: Manifest,
        config: Config,
        workers: Workers,
        fitted_by: int,
        listed: Array = NO_FOOTPRINTS,
    ) -> None:
        """Those of the catalog's `unwanted_rows`, which are in order, that the part has are taken out."""
        self._store, self._manifest, self._fitted_by = store, manifest, fitted_by
        # In a list that is emptied, so that the job can free the alerts once it has its own copy.
        *held, self._as_read = read()
        is_unwanted = are_among(self._as_read.by_alert["row"], unwanted_rows)
        self._kept, gone = np.flatnonzero(~is_unwanted), held[0].alerts.take(np.flatnonzero(is_unwanted))
        observations = fit_inputs_of(gone, config.linking).observations
        self._gone_tallies = error_tallies(observations, Calibration(observations), slice(None))
        self._gone_candids, names = gone["candid"].to_numpy(), held[0].saved.names
        self._former = set(names.former)
        self.n_orbits_read = int(self._as_read.by_track["is_published"].sum()) + len(names.inherited)
        #: The catalog's number of each track that was read.
        self.tracks = self._as_read.by_track["track"]
        self.job = PartJob(held.pop(), given, is_unwanted, manifest, config, workers, listed)
        store.metadata.counters.updates += 1

    def finish(self, took_nights: bool = True) -> Array:
        """Write the changes. Returns the catalog's numbers of the tracks that must be reviewed whole."""
        job, metadata, fitted_by = self.job, self._store.metadata, self._fitted_by
        job.settle_names()
        metadata.former = {name: own for name, own in metadata.former.items() if name not in self._former}
        metadata.former.update(job.names.former)
        held = job.names.former.keys() & job.names.by_track.values() if job.names.former else set()
        metadata.held_former = (metadata.held_former - self._former) | held
        metadata.withheld, fitter = job.withheld, Fitter(job.alerts, job.inputs, job.workers)
        observations, calibration = job.inputs.observations, job.linker.calibration
        if self._as_read.is_whole:
            metadata.tallies = error_tallies(observations, calibration, slice(None))
        else:
            fresh = error_tallies(observations, calibration, slice(job.n_known, None))
            metadata.tallies = changed_tallies(metadata.tallies, self._gone_tallies, fresh)
        metadata.tables.update(
            {FAST_ARCS: self._fast_arcs(fitter, took_nights), **self._inherited(fitted_by)}
        )
        metadata.counters.inherited_fitted_by = fitted_by
        writer = PartWriter(self._store, self._as_read, self._kept, job, fitted_by)
        if took_nights and not self._as_read.is_whole:
            writer.mark_matured(metadata.counters.updates)
        return writer.write(fitter)

    def _inherited(self, fitted_by: int) -> dict[str, pa.Table]:
        job, metadata, stored = self.job, self._store.metadata, None
        if metadata.counters.inherited_fitted_by == fitted_by:
            if not (job.names.inherited or len(metadata.tables[INHERITED_ORBITS])):
                return {}
            linked, is_reweighed = metadata.tables[INHERITED_ALERTS], job.linker.calibration.is_reweighed
            residuals = linked.select(RESIDUAL_COLUMNS)
            stored = StoredFits(
                metadata.tables[INHERITED_ORBITS], residuals, linked["candid"].to_numpy(), is_reweighed
            )
        chains = inherited_chains(job.names) if job.names.inherited else job.linker.chains(np.empty(0, int))
        alerts = job.alerts if job.names.inherited else job.alerts.iloc[:0]
        fitter = Fitter(alerts, job.inputs, job.workers, stored)
        tables = built(named_outputs(fitter, (chains, list(job.names.inherited))))
        return {INHERITED_ORBITS: tables[ORBITS], INHERITED_ALERTS: plain(tables[LINKED_ALERTS])}

    def _fast_arcs(self, fitter: Fitter, took_nights: bool) -> pa.Table:
        """The part's replace those that share an alert with it. Only the latest night's are kept."""
        job = self.job
        if self._as_read.is_whole:
            return plain(fast_arcs_table(fitter, job.linker.fast_chains()))
        arcs = self._store.metadata.tables[FAST_ARCS]
        # One alert with a wrong date, far ahead, must not count as the latest night.
        latest = max(
            (date for date, night in self._manifest.nights.items() if night["alerts"] > 1), default=""
        )
        nights = job.alerts["nid"].to_numpy()
        has_latest = took_nights and any(night_date(each).isoformat() == latest for each in np.unique(nights))
        ours = np.concatenate([self._gone_candids, job.candids if has_latest else job.candids[:0]])
        is_seen_again = pd.Series(ours).isin(arcs["candid"].to_numpy()).to_numpy()
        names = arcs["arc"].to_numpy()
        arcs = arcs.filter(~np.isin(names, names[np.isin(arcs["candid"].to_numpy(), ours[is_seen_again])]))
        if has_latest:
            arcs = stacked([arcs, plain(fast_arcs_table(fitter, job.linker.fast_chains()))])
        arcs = arcs.filter(np.array([date >= latest for date in arcs["last_assoc_date"].to_pylist()], bool))
        return arcs.take(np.argsort(-arcs["log_odds"].to_numpy(), kind="stable"))
