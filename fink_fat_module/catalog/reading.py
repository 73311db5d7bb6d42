"""Reads a catalog folder without its lock, while a writer may be at work."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Optional, TypeVar

import pyarrow as pa

from fink_fat_module.errors import InputError
from fink_fat_module.paths import absolute, is_uri, shown

from .folder import (
    LINKED_ALERTS,
    ORBITS,
    OUTPUTS,
    PROVISIONAL,
    PROVISIONAL_ALERTS,
    TENTATIVE_ALERTS,
    decode,
    read_checked,
    read_listing,
    read_table,
    revision_file,
)
from .manifest import MANIFEST, Manifest, read_manifest
from .page_files import files_of_pages
from .paged.metadata import INHERITED_ALERTS, INHERITED_ORBITS
from .paged.page import PageReader
from .paged.provisional import paged_provisional
from .paged.segments import index_files, read_columns
from .paged.snapshot import PagedSnapshot
from .paged.views import PagedOutputs
from .store import Snapshot, resolve
from .tables import LINKED_TEXT, linked_frame

_Read = TypeVar("_Read")
_Names = Optional[frozenset[str]]  # None for all
_OF_PROVISIONAL = PROVISIONAL, PROVISIONAL_ALERTS
_OF_INDEX = ["name", "is_published", "count", "log_odds"]
_MOST_HELD_FILES = 20_000  # Linux allows a process 65,530 mappings


def _present_names(manifest: Manifest) -> dict[str, str]:
    return {name: resolve(name, manifest.aliases.get) for name in manifest.aliases}


class _ProvisionalReader:
    """Makes a snapshot of provisional tracks when they are asked for, and keeps the latest."""

    def __init__(self, manifest: Manifest, tables: Callable[[_Names], Mapping[str, pa.Table]]) -> None:
        self._manifest, self._tables = manifest, tables
        self._kept: tuple[_Names, Snapshot] | None = None

    def __call__(self, names: Collection[str] | None) -> Snapshot:
        kept, wanted = self._kept, frozenset(names) if self._manifest.is_paged and names is not None else None
        if kept is None or kept[0] not in (None, wanted):
            tables = self._tables(wanted)
            frames = tables[PROVISIONAL].to_pandas(), linked_frame(tables[PROVISIONAL_ALERTS])
            kept = self._kept = wanted, Snapshot(self._manifest.catalog_id, self._manifest.revision, *frames)
        return kept[1]


def _decoded(files: Mapping[str, pa.Table | bytes], names: _Names) -> dict[str, pa.Table]:
    return {name: decode(each) if isinstance(each, bytes) else each for name, each in files.items()}


def snapshot_of(manifest: Manifest, files: Mapping[str, pa.Table | bytes]) -> Snapshot:
    """The files of provisional tracks may be yet to decode. `fit` and earlier releases write none."""
    waiting = {name: files[name] for name in _OF_PROVISIONAL if name in files}
    reader = _ProvisionalReader(manifest, partial(_decoded, waiting)) if waiting else None
    tables = _decoded({name: files[name] for name in (ORBITS, LINKED_ALERTS)}, None)
    orbits, alerts = tables[ORBITS].to_pandas(), linked_frame(tables[LINKED_ALERTS])
    return Snapshot(manifest.catalog_id, manifest.revision, orbits, alerts, _present_names(manifest), reader)


def _why_not(folder: Path) -> str:
    if is_uri(folder):
        return f"it has no {MANIFEST}"
    if not folder.is_dir():
        return "it is a file; give the folder that `link` wrote" if folder.exists() else "no such folder"
    if inner := sorted(folder.glob(f"*/{MANIFEST}")):
        return f"it has no {MANIFEST}; did you mean {inner[0].parent}?"
    if (folder / ORBITS).exists() and not (folder / "store").exists():
        return f"it has no {MANIFEST}; if the original Fink-FAT wrote it, `link` or the hook takes it over"
    return f"it has no {MANIFEST}"


def current_manifest(folder: Path) -> Manifest:
    manifest = read_manifest(folder)
    if manifest is None:
        raise InputError(f"{shown(folder)}: not a catalog: {_why_not(folder)}")
    return manifest


def of_latest_revision(folder: Path, read: Callable[[Manifest], _Read]) -> _Read:
    """If a commit clears the files away under `read`, it is called again for the new revision."""
    manifest = current_manifest(folder)
    while True:
        try:
            return read(manifest)
        except InputError:
            previous, manifest = manifest, current_manifest(folder)
            if manifest.revision == previous.revision:
                raise


def paged_outputs(folder: Path, manifest: Manifest, reader: PageReader | None = None) -> PagedOutputs:
    def table(name: str) -> pa.Table:
        return read_table(folder, manifest, revision_file(manifest, name))

    inherited = {name: table(name) for name in (INHERITED_ORBITS, INHERITED_ALERTS)}
    return PagedOutputs(reader or PageReader(folder), manifest, read_listing(folder, manifest)[0], inherited)


def read_output(folder: Path, manifest: Manifest, name: str, columns: list[str] | None = None) -> pa.Table:
    if manifest.is_paged and name in OUTPUTS:
        table = paged_outputs(folder, manifest).whole(name)
        return table.select(columns) if columns else table
    text = LINKED_TEXT if name == LINKED_ALERTS and not columns else ()
    return read_table(folder, manifest, revision_file(manifest, name), text, columns)


def read_revision(folder: Path, *names: str) -> tuple[Manifest, dict[str, pa.Table]]:
    """Some files of the latest revision, all from the same one."""
    return of_latest_revision(
        folder, lambda manifest: (manifest, {name: read_output(folder, manifest, name) for name in names})
    )


class _IndexReader:
    """Reads the index on first use, even after a later commit: its files are held, or else read at once."""

    def __init__(self, folder: Path, outputs: PagedOutputs) -> None:
        self._outputs, self._files = outputs, index_files(folder, outputs.manifest)
        self._index: pa.Table | None = None
        if not is_uri(folder):
            with suppress(OSError):
                outputs.reader.hold(self._files)
                return
        self()

    def __call__(self) -> pa.Table:
        if self._index is None:
            self._index = read_columns(self._outputs.reader, self._files, self._outputs.pages, _OF_INDEX)
        return self._index


def snapshot_at(folder: Path, manifest: Manifest, reader: PageReader | None = None) -> Snapshot:
    if not manifest.is_paged:
        files = {name: read_output(folder, manifest, name) for name in (ORBITS, LINKED_ALERTS)}
        for name in _OF_PROVISIONAL:
            if (relative := revision_file(manifest, name)) in manifest.checksums:
                files[name] = read_checked(folder, relative, manifest.checksums[relative])
        return snapshot_of(manifest, files)
    outputs = paged_outputs(absolute(folder), manifest, reader)
    n_held = 0
    for name, table in ((ORBITS, "orbits"), (TENTATIVE_ALERTS, "tracks")):
        held = files_of_pages(outputs.pages_of(name), ("alerts", table))
        n_held += len(held)
        if n_held <= _MOST_HELD_FILES and not is_uri(folder):
            with suppress(OSError):  # whatever is wrong with a page is said when it is read
                outputs.reader.hold(held)
    index = _IndexReader(folder, outputs)
    waiting = _ProvisionalReader(manifest, paged_provisional(folder, outputs, index))
    return PagedSnapshot.of(outputs, index, _present_names(manifest), waiting)


def open_catalog(folder: str | os.PathLike[str]) -> Snapshot:
    """The orbits and linked alerts of a catalog folder, as of its latest commit.

    Of a paged folder, each of the two tables is read when it is first used.
    """
    return of_latest_revision(Path(folder), lambda manifest: snapshot_at(Path(folder), manifest))
