"""Links more alerts to those that are in memory: a whole catalog's, or those of a part of one."""

from __future__ import annotations

import datetime
import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from fink_fat_module.alerts import night_date
from fink_fat_module.catalog.astrometry import note_errors, note_off_nights
from fink_fat_module.catalog.manifest import Manifest
from fink_fat_module.catalog.memory import Holdings
from fink_fat_module.catalog.provisional import Unpublished, followed, listed_names
from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.workers import Workers, in_threads
from fink_fat_module.linking.interface import VISITS
from fink_fat_module.linking.linkers import linker_named
from fink_fat_module.observed.artefacts import (
    DESCRIPTIONS,
    Artefact,
    find_artefacts,
    mark_trails,
)
from fink_fat_module.observed.exposures import NO_FOOTPRINTS, with_newer
from fink_fat_module.orbits.fitting.observations import fit_inputs_of
from fink_fat_module.settings import Config

from .intake import take_in
from .mending import all_of, with_new_ids, without

log = logging.getLogger(__name__)


class NightReport(NamedTuple):
    date: datetime.date
    n_alerts: int
    n_set_aside: int
    n_new_orbits: int
    n_orbits: int
    share_done: float  # of this run's alerts


class PartJob:
    """It keeps the manifest's record of the nights, and writes nothing."""

    def __init__(
        self,
        held: Holdings,
        given: pd.DataFrame,
        is_unwanted: Array | None,
        manifest: Manifest,
        config: Config,
        workers: Workers,
        visits: Array = NO_FOOTPRINTS,
    ) -> None:
        """Held alerts that are unwanted are taken out first. `visits` are the user's FOOTPRINTs."""
        self.manifest, self.workers = manifest, workers
        known, saved = held
        del held
        #: How many alerts of each night were taken out.
        self.removed: dict[datetime.date, int] = {}
        shortened = np.empty(0, np.int32)
        if is_unwanted is not None and is_unwanted.any():
            emptied = self._record_removal(known["nid"].to_numpy()[is_unwanted], saved.artefacts[is_unwanted])
            known, saved, shortened = without(known, saved, is_unwanted, emptied, manifest.kind)
        memory, self.names, artefacts, withheld, _, self.provisional_names = saved
        self.alerts, replaced, self.rows_given = take_in(known, given, workers.threads)
        self.candids, self.n_known = self.alerts["candid"].to_numpy(), len(known)
        new_ids = dict(zip(known["candid"].to_numpy()[replaced].tolist(), self.candids[replaced].tolist()))
        del known
        self.withheld, self.n_replaced = with_new_ids(withheld, new_ids), len(replaced)
        self.n_taken = len(artefacts)
        #: The rows that the linker had taken, and that copies with errors have replaced.
        self.replaced = replaced[replaced < self.n_taken]
        self.artefacts = np.pad(artefacts, (0, len(self.alerts) - len(artefacts)))
        self.inputs = fit_inputs_of(self.alerts, config.linking, workers.threads)
        if len(visits):
            memory = {**memory, VISITS: with_newer(memory.get(VISITS, NO_FOOTPRINTS), visits)}
        taken = np.flatnonzero(artefacts == Artefact.NONE)
        self.linker = linker_named(manifest.kind)(self.inputs, taken, memory, config, workers)
        self._known_faults = dict(self.linker.calibration.faults)
        revised = np.union1d(self.replaced, shortened).astype(replaced.dtype)
        self.linker.calibration.is_reweighed[revised] = True
        if len(revised := revised[artefacts[revised] == Artefact.NONE]):
            self.linker.revise(revised)
        for _ in self._link_nights(self.n_known):
            pass  # the original's alerts: nothing is named before its own names have found their tracks

    @property
    def n_fresh(self) -> int:
        return len(self.alerts) - self.n_known

    def _record_removal(self, nights: Array, artefacts: Array) -> Array:
        """Returns the nights that lose most of their alerts."""
        emptied = []
        for number in np.unique(nights).tolist():
            date, verdicts = night_date(number), artefacts[nights == number]
            self.removed[date] = len(verdicts)
            record = self.manifest.record(
                date, alerts=-len(verdicts), set_aside=-int(np.count_nonzero(verdicts))
            )
            emptied += [number] * (record["alerts"] < len(verdicts))
        return np.array(emptied, int)

    def _declared_artefacts(self, rows: slice) -> Array:
        """Those that the survey or an operator has named."""
        verdicts = np.where(self.alerts["is_glint"].to_numpy()[rows], Artefact.GLINT, Artefact.NONE)
        verdicts[np.isin(self.candids[rows], all_of(self.withheld))] = Artefact.WITHHELD
        return verdicts.astype(np.uint8)

    def _screen(self, night: slice, nights: Array, declared: Array) -> Array:
        """Note a night's artefacts, and return its other rows. `declared` is of the rows not taken."""
        verdicts = self.artefacts[night]
        earlier = np.flatnonzero(nights[: self.n_taken] == nights[night.start])
        earlier = earlier[self.artefacts[earlier] == Artefact.NONE.value]
        rows = np.arange(night.start, night.stop)
        verdicts[:] = find_artefacts(self.inputs.observations, rows, earlier)[0]
        mark_trails(self.inputs.observations, rows, verdicts)
        np.copyto(verdicts, own := declared[rows - self.n_taken], where=own != Artefact.NONE.value)
        return rows[verdicts == Artefact.NONE.value].astype(np.int32)

    def _link_nights(self, stop: int) -> Iterator[tuple[datetime.date, int, int]]:
        """Take the alerts up to row `stop`. Yields each night, its alerts, and how many were set aside."""
        night_of = self.alerts["nid"].to_numpy()
        numbers, sizes = np.unique(night_of[self.n_taken : stop], return_counts=True)
        starts = self.n_taken + np.cumsum(sizes) - sizes
        nights = [slice(start, start + size) for start, size in zip(starts.tolist(), sizes.tolist())]
        declared = self._declared_artefacts(slice(self.n_taken, stop))
        usable = in_threads(
            lambda night: self._screen(night, night_of, declared), nights, self.workers.threads
        )
        linking = self.linker.link_nights([rows for rows in usable if len(rows)])
        for number, night, n_usable in zip(numbers.tolist(), nights, map(len, usable)):
            date, size = night_date(number), night.stop - night.start
            for kind, where in DESCRIPTIONS.items() if n_usable < size else ():
                if count := np.count_nonzero(self.artefacts[night] == kind):
                    log.warning("%s: set aside %s alerts %s", date, f"{count:,}", where)
            if n_usable:
                next(linking)
            self.n_taken = night.stop
            self.manifest.record(date, alerts=size, set_aside=size - n_usable)
            yield date, size, size - n_usable

    def _name_provisional(self) -> None:
        self.provisional_names = followed(self.provisional_names, self.linker, self.candids)

    def update_names(self) -> tuple[int, int]:
        """Returns how many orbits are new, and how many there are."""
        self._name_provisional()
        return self.names.update(self.linker, self.candids)

    def link_nights(self) -> Iterator[NightReport]:
        for date, n_alerts, n_set_aside in self._link_nights(len(self.alerts)):
            n_new, n_orbits = self.update_names()
            self.manifest.record_names(date, n_new, self.names.next_serial)
            share_done = 1 - (len(self.alerts) - self.n_taken) / self.n_fresh
            yield NightReport(date, n_alerts, n_set_aside, n_new, n_orbits, share_done)

    def settle_names(self) -> None:
        """Before they are stored."""
        self._name_provisional()
        self.names.settle_former(self.linker, self.candids)
        self.manifest.aliases, self.manifest.next_serial = dict(self.names.aliases), self.names.next_serial

    def unpublished(self) -> Unpublished:
        """After `settle_names`. A track whose linker cannot say how likely it is gets no name."""
        status = self.linker.track_status()
        tracks = np.flatnonzero(status.exists & ~status.is_published)
        chains, probabilities = self.linker.chains(tracks), self.linker.real_probabilities(tracks)
        names = listed_names(
            self.provisional_names[tracks], chains, self.candids, self.alerts["nid"].to_numpy()
        )
        names[np.isnan(probabilities)] = None
        return Unpublished(chains, names, probabilities)

    def published_names(self) -> set[str]:
        tracks = np.flatnonzero(self.linker.track_status().is_published).tolist()
        return {*self.names.inherited, *(self.names.by_track[track] for track in tracks)}

    def is_in_orbit(self) -> Array:
        is_in_orbit = np.zeros(len(self.alerts), bool)
        published = self.linker.chains(np.flatnonzero(self.linker.track_status().is_published))
        is_in_orbit[np.concatenate([published.rows, *self.names.inherited.values()])] = True
        return is_in_orbit

    def note_errors(self) -> None:
        note_errors(self.linker.calibration, np.arange(self.n_known, len(self.alerts)))

    def note_off_nights(self) -> None:
        note_off_nights(self.linker.calibration.faults, self._known_faults)
        fresh = np.arange(self.n_known, len(self.alerts), dtype=np.int32)
        self.linker.note_doubts(fresh[self.artefacts[fresh] == Artefact.NONE])

    def n_taken_for_stars(self) -> int:
        """Among the fresh alerts."""
        return int(np.count_nonzero((self.linker.is_stationary & ~self.is_in_orbit())[self.n_known :]))
