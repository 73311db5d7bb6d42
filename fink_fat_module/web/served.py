"""The catalog as the routes see it: a source, its folder's records, and the tables worth keeping."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fink_fat_module.catalog.manifest import MANIFEST
from fink_fat_module.catalog.reading import current_manifest, open_catalog
from fink_fat_module.catalog.store import Snapshot
from fink_fat_module.errors import InputError
from fink_fat_module.followup.candidates.identities import IDENTITIES, joined, load_identities
from fink_fat_module.followup.candidates.lookup import NameIndex, the_one
from fink_fat_module.followup.candidates.records import (
    designations_by_orbit,
    load_designations,
    with_designations,
)
from fink_fat_module.followup.formats.files import DESIGNATIONS, EXPORTS
from fink_fat_module.followup.formats.instants import date_of
from fink_fat_module.orbits.constants import MJD_ZERO_JD

from .cache import Latest, LatestAnswer, file_version
from .served_tracklets import ServedTracklets
from .sources import FolderSource, ServedSource

_PATIENCE_S = 3.0  # reading every orbit from HBase can take a minute

log = logging.getLogger(__name__)


class UnknownCandidateError(InputError):
    """No orbit or tracklet has that name."""

    def __init__(self, name: str, words: str = "ssoCandId: the catalog has no") -> None:
        super().__init__(f"{words} {name[:60]!r}")


class _Records(NamedTuple):
    """What the folder holds beside its commits."""

    identities: pd.DataFrame | None = None
    designations: Mapping[str, str] = {}


class Served:
    def __init__(self, source: ServedSource, folder: Path | None, tracklets: Path | None = None) -> None:
        self.source, self.folder, self.tracklets = source, folder, ServedTracklets(tracklets)
        self._stored: Latest[pd.DataFrame] = Latest()
        self._orbits: Latest[pd.DataFrame] = Latest(_PATIENCE_S)
        self._records: Latest[_Records] = Latest()
        self._names: Latest[NameIndex] = Latest()
        self.planned = LatestAnswer()

    def _folder_version(self, *more: str) -> object:
        names = (IDENTITIES, DESIGNATIONS, MANIFEST, *more)
        return self.folder and [file_version(self.folder / name) for name in names]

    def _snapshot(self, folder: Path) -> Snapshot:
        return self.source.snapshot() if isinstance(self.source, FolderSource) else open_catalog(folder)

    def _read_records(self) -> _Records:
        records = _Records()
        if self.folder is not None:
            with _logged_if_damaged():
                catalog_id = current_manifest(self.folder).catalog_id
                records = records._replace(identities=load_identities(self.folder, catalog_id))
            with _logged_if_damaged():
                if len(rows := load_designations(self.folder)):
                    by_orbit = designations_by_orbit(rows, self._snapshot(self.folder))
                    records = records._replace(designations=by_orbit)
        return records

    def described(self, orbits: pd.DataFrame) -> pd.DataFrame:
        """These orbits with their dates, and with the identities and designations that are recorded."""
        records = self._records.get(self._folder_version(), self._read_records)
        return with_designations(joined(_dated(orbits), records.identities), records.designations)

    def orbits(self) -> pd.DataFrame:
        """All of them, `described`. Requests share this table, and must not change it."""
        version = self.source.version()
        return self._orbits.get(
            (version, self._folder_version()),
            lambda: self.described(self._stored.get(version, self.source.store.orbits)),
        )

    def n_orbits_held(self) -> int | None:
        """None until they have been read."""
        return None if self._stored.held is None else len(self._stored.held)

    def _index_names(self) -> NameIndex:
        if self.folder is None:
            orbits = self._stored.get(self.source.version(), self.source.store.orbits)
            return NameIndex(Snapshot("", 0, orbits, pd.DataFrame()), None)
        return NameIndex(self._snapshot(self.folder), self.folder)

    def called(self, text: str) -> list[str]:
        """The names of the orbits that have this name, trkSub or designation."""
        with _logged_if_damaged():
            version = self.source.version(), self._folder_version(EXPORTS)
            return self._names.get(version, self._index_names).find(text)
        return []

    def orbit(self, text: str) -> pd.DataFrame:
        """The store's row for the one orbit that is called so."""
        orbits = self.source.store.orbits(text)
        if not len(orbits) and (name := the_one(text, self.called(text))):
            orbits = self.source.store.orbits(name)
        if not len(orbits):
            raise UnknownCandidateError(text)
        return orbits

    def candidate(self, text: str) -> Snapshot:
        candidate = self.source.candidate(text) or self.source.candidate(
            self.orbit(text)["ssoCandId"].iloc[0]
        )
        if candidate is None:
            raise UnknownCandidateError(text)
        return dataclasses.replace(candidate, orbits=self.described(candidate.orbits))


@contextmanager
def _logged_if_damaged() -> Iterator[None]:
    """The orbits are worth serving without the folder's records."""
    try:
        yield
    except InputError as error:
        log.warning("%s", error)


def _dated(orbits: pd.DataFrame) -> pd.DataFrame:
    """`found` is the date in a candidate's name. One that has a name of the user's goes by its last alert."""
    codes, days = pd.factorize(np.floor(orbits["ref_epoch"].to_numpy() - MJD_ZERO_JD))
    last_seen = np.array([*(date_of(day).isoformat() for day in days), ""], object)[codes]
    in_name = orbits["ssoCandId"].astype(object).str.extract(r"^FF(\d{4})(\d\d)(\d\d)[a-z]{7}$")
    found = [
        f"{year}-{month}-{day}" if isinstance(year, str) else last
        for (year, month, day), last in zip(in_name.to_numpy().tolist(), last_seen)
    ]
    return orbits.assign(found=np.array(found, object), last_seen=last_seen)
