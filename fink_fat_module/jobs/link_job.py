"""One run over a catalog, whether that is held whole or in pages."""

from __future__ import annotations

import copy
import dataclasses
import datetime
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any, NamedTuple

import numpy as np

from fink_fat_module.catalog.folder import Folder
from fink_fat_module.catalog.manifest import Manifest
from fink_fat_module.catalog.names import NamedTracks, PublishedNames, tracks_of_bodies
from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.workers import Workers
from fink_fat_module.settings import Config

from .part_job import NightReport, PartJob

# A long run commits now and then, at the end of a night. A commit may rewrite the outputs, so it waits
# for this many times the last one's duration, and at least this many seconds.
_WORK_PER_COMMIT, _SECONDS_PER_COMMIT = 30.0, 60.0

log = logging.getLogger(__name__)


class LinkSummary(NamedTuple):
    n_alerts: int  # new to the catalog
    n_repeated: int
    n_replaced: int  # of the known alerts, by those repeats
    nights: list[NightReport]
    n_orbits: int
    n_dropped: int  # orbits that a change of settings took out of the catalog


class LinkJob(ABC):
    """Get one from `opening.open_job`."""

    def __init__(self, folder: Folder | None, kind: str, config: Config, workers: Workers) -> None:
        self._config, self._workers = config, workers
        self.manifest = copy.deepcopy(folder.manifest) if folder else Manifest(kind)
        #: How many alerts of each night were unwanted, and taken out.
        self.removed: dict[datetime.date, int] = {}
        self._next_commit_s = time.monotonic() + _SECONDS_PER_COMMIT

    @abstractmethod
    def run(
        self, on_night: Callable[[NightReport], None] | None = None, nights: Iterable[datetime.date] = ()
    ) -> LinkSummary:
        """Link and commit. `nights` are recorded as taken at the end, even if they had no alerts."""

    @abstractmethod
    def have_joined(self) -> Array:
        """For each alert given, whether it is in an orbit, itself or as the alert that it repeats."""

    @abstractmethod
    def merge_inherited(self) -> int:
        """After `run`: merge the original's orbits into the tracks with most of their alerts, and commit.

        Returns how many it merged. Our own tracks need no such step: they merge as they are linked.
        """

    @abstractmethod
    def _named_tracks(self) -> NamedTracks:
        """All of the catalog's."""

    @abstractmethod
    def _rename(self, restored: NamedTracks) -> None:
        """Give those tracks other names, for the next commit."""

    @abstractmethod
    def _commit(self) -> None: ...

    def _commit_if_due(self) -> None:
        if (started := time.monotonic()) > self._next_commit_s:
            self._commit()
            finished = time.monotonic()
            self._next_commit_s = finished + max(_SECONDS_PER_COMMIT, _WORK_PER_COMMIT * (finished - started))

    @property
    def _settings(self) -> dict[str, Any]:
        """Those that decide the result."""
        limits = dataclasses.asdict(self._config.classic) if self.manifest.kind == "classic" else {}
        return {**dataclasses.asdict(self._config.linking), **limits}

    def _changed_settings(self) -> str:
        return ", ".join(
            key for key, value in self._settings.items() if self.manifest.settings.get(key) != value
        )

    def _final_manifest(self) -> Manifest:
        self.manifest.nights = dict(sorted(self.manifest.nights.items()))
        self.manifest.settings, self.manifest.storage = (
            self._settings,
            dataclasses.asdict(self._config.catalog),
        )
        return copy.deepcopy(self.manifest)

    def _note_dropped(self, stored: Set[str], part: PartJob) -> int:
        """How many of the stored orbits other settings no longer publish."""
        if dropped := stored - part.published_names() - part.names.aliases.keys():
            log.warning(
                "the change of %s drops %s of %s orbits; the old settings would bring them back",
                *(self._changed_settings(), f"{len(dropped):,}", f"{len(stored):,}"),
            )
        return len(dropped)

    @staticmethod
    def _note_stars(count: int) -> None:
        if count:
            log.warning("%s alerts stay in one place, and are taken for stars", f"{count:,}")

    def restore_names(self, outside: PublishedNames, catalog_id: str, revision: int) -> None:
        """After `run`: give the orbits their published names, and commit above `revision`."""
        names, tracks, candids = self._named_tracks()
        (names := names.restored(outside, tracks, candids)).update(tracks, candids)
        self._rename(NamedTracks(names, tracks, candids))
        self.manifest.catalog_id, self.manifest.revision = catalog_id, revision
        self._commit()

    def names_in_use(self) -> set[str]:
        names = self._named_tracks().names
        return {*names.by_track.values(), *names.aliases, *names.inherited}

    def bodies_among(self, bodies: Mapping[str, Array]) -> set[str]:
        """Those of some named groups of candids that one of the catalog's tracks or orbits is."""
        names, tracks, candids = self._named_tracks()
        found = tracks_of_bodies(bodies, tracks, np.flatnonzero(tracks.track_status().exists), candids)
        return {*found, *(bodies.keys() & names.inherited.keys())}
