"""The catalog folder on disk: checked reads, and commits that happen whole or not at all.

    catalog.json                  names the current revision
    store/alerts-000001.parquet   the alerts that a revision added or rewrote; never changed
    store/revision-000007/        the tracks and outputs of the current revision
    store/pages/                  in a paged catalog, the alerts, tracks and index instead; never changed
    orbital.parquet, ...          copies of those outputs, for other programs

A commit writes new files only, then replaces catalog.json. Whatever that file and its tables of pages do
not name is debris, which the next writer clears. `remote_folder` does the same on S3 and HDFS.
"""

from __future__ import annotations

import dataclasses
import io
import itertools
import os
import shutil
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, Union

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.workers import in_threads
from fink_fat_module.errors import FinkFatError
from fink_fat_module.paths import is_uri, shown

from . import remote
from .commit_log import STORE
from .manifest import MANIFEST, PAGE_TABLE, Manifest, damaged, read_manifest
from .page_files import (
    PAGE_ROW,
    PAGES,
    SEGMENT_ROW,
    SEGMENT_TABLE,
    files_of_pages,
    files_of_segments,
    rows_of,
)

ORBITS, LINKED_ALERTS = "orbital.parquet", "trajectory_orb.parquet"
TENTATIVE_ALERTS, UNLINKED_ALERTS = "trajectory_df.parquet", "old_obs.parquet"
FAST_ARCS, ASTROMETRY = "fast_arcs.parquet", "astrometry.parquet"
PROVISIONAL, PROVISIONAL_ALERTS = "provisional.parquet", "provisional_alerts.parquet"
OUTPUTS = (LINKED_ALERTS, TENTATIVE_ALERTS, UNLINKED_ALERTS, ORBITS)  # those that the original has too
COPIED = (FAST_ARCS, ASTROMETRY, PROVISIONAL, *OUTPUTS)

_Built = Union[pa.Table, bytes, pa.Buffer, Iterator[pa.Table]]  # the last is a table in batches
# What is yet to be built is built on the thread that writes it.
FileContent = Union[_Built, Callable[[], _Built]]

_CHUNK_BYTES = 1 << 20
UNFINISHED = "unfinished"  # marks a store before its first commit, when it rightly has no manifest


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _opened(path: Path, mode: str) -> AbstractContextManager[IO[bytes]]:
    return remote.opened(path, mode) if is_uri(path) else open(path, mode)


@contextmanager
def _created(path: Path) -> Iterator[IO[bytes]]:
    """What is written to it is safely stored by the end."""
    with _opened(path, "wb") as file:
        yield file
        if not is_uri(path):
            file.flush()
            os.fsync(file.fileno())


def _parquet_options(schema: pa.Schema) -> dict[str, Any]:
    # pyarrow 27 would pack booleans in runs, which the broker's pyarrow 9 cannot read.
    flags = {field.name: "PLAIN" for field in schema if pa.types.is_boolean(field.type)}
    unique = ("candid", "row", "track", *flags)
    repetitive = [
        field.name for field in schema if not pa.types.is_floating(field.type) and field.name not in unique
    ]
    options = {
        "use_dictionary": [*repetitive, "jd", "mjd_tt"],
        "column_encoding": flags,
        "write_statistics": False,
    }
    # Without Arrow's own schema, text that is held as a dictionary reads back as plain text.
    return {**options, "store_schema": False} if int(pa.__version__.split(".")[0]) >= 11 else options


def checksum_of(path: Path) -> int:
    checksum = 0
    with _opened(path, "rb") as file:
        while chunk := file.read(_CHUNK_BYTES):
            checksum = zlib.crc32(chunk, checksum)
    return checksum


class _Summing(io.RawIOBase):
    """Passes bytes on to a file, so that a large table needs no copy in memory for its checksum."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.checksum = file, 0

    def writable(self) -> bool:
        return True

    def write(self, content: Any) -> int:
        self.checksum = zlib.crc32(content, self.checksum)
        return self._file.write(memoryview(content))


def _write_tables(file: _Summing, tables: Iterator[pa.Table], is_arrow: bool) -> None:
    schema = (first := next(tables)).schema
    new_writer = pa.ipc.new_file if is_arrow else partial(pq.ParquetWriter, **_parquet_options(schema))
    with new_writer(file, schema) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table)


def write_file(path: Path, content: FileContent) -> int:
    """It is on disk when this returns its checksum."""
    content = content() if callable(content) else content
    with _created(path) as created, _Summing(created) as file:
        if isinstance(content, (bytes, pa.Buffer)):
            file.write(content)
        else:
            tables = iter([content]) if isinstance(content, pa.Table) else content
            _write_tables(file, tables, is_arrow=path.suffix == ".arrow")
    return file.checksum


def write_at_once(path: Path, content: pa.Buffer) -> int:
    """Likewise, but no part of it is ever there alone. So two processes may write the same file."""
    if not is_uri(path):
        draft = path.with_name(f"{path.name}.{uuid.uuid4().hex}")
        write_file(draft, content)
        os.replace(draft, path)
    elif not remote.create(path, content.to_pybytes()):
        raise FinkFatError(
            f"{shown(path)}: two executors wrote it differently; check that their systems agree"
        )
    return zlib.crc32(content)


def revision_file(manifest: Manifest, name: str) -> str:
    return f"{STORE}/revision-{manifest.revision:06d}/{name}"


def staged_file(name: str) -> str:
    """Where an output's new copy waits for the commit."""
    return f"{STORE}/{name}"


def read_file(path: Path) -> bytes:
    return remote.read(path) if is_uri(path) else path.read_bytes()


def remove_file(path: Path) -> None:
    remote.remove(path) if is_uri(path) else path.unlink()


def read_checked(folder: Path, relative: str, checksum: int | None) -> bytes:
    try:
        content = read_file(folder / relative)
    except OSError as error:
        raise damaged(folder, f"{relative}: {error.strerror}") from error
    if zlib.crc32(content) != checksum:
        raise damaged(folder, f"{relative} has changed since it was written")
    return content


def decode(
    content: bytes | pa.Buffer, text: Iterable[str] = (), columns: list[str] | None = None
) -> pa.Table:
    metadata = pq.read_metadata(pa.BufferReader(content))
    present = set(metadata.schema.names).intersection(text)  # an earlier release wrote fewer columns
    file = pq.ParquetFile(pa.BufferReader(content), metadata=metadata, read_dictionary=list(present))
    return file.read(columns, use_threads=False)


def read_table(
    folder: Path,
    manifest: Manifest,
    relative: str,
    text: Iterable[str] = (),
    columns: list[str] | None = None,
) -> pa.Table:
    """A committed file. The columns named in `text` come as dictionaries."""
    return decode(read_checked(folder, relative, manifest.checksums.get(relative)), text, columns)


def read_listing(folder: Path, manifest: Manifest) -> tuple[Array, Array]:
    """A paged catalog's PAGE_ROWs, in the order of their numbers, and its SEGMENT_ROWs."""
    pages = rows_of(read_table(folder, manifest, revision_file(manifest, PAGE_TABLE)), PAGE_ROW)
    if (relative := revision_file(manifest, SEGMENT_TABLE)) not in manifest.checksums:  # format 2
        return pages, np.empty(0, SEGMENT_ROW)
    return pages, rows_of(read_table(folder, manifest, relative), SEGMENT_ROW)


def listed_files(folder: Path, manifest: Manifest) -> dict[str, int]:
    """Those under PAGES that a revision needs, with their checksums."""
    if not manifest.is_paged:
        return {}
    pages, segments = read_listing(folder, manifest)
    return {**files_of_pages(pages), **files_of_segments(segments)}


class Folder:
    """A catalog folder that this process alone may write. Get one from `writing`."""

    #: No page that is written for the next commit may have a lower number.
    first_page = 0

    def __init__(self, path: Path, manifest: Manifest) -> None:
        self.path, self.manifest = path, manifest
        #: Where the hook keeps its own files, which need a local disk.
        self.local_path = path

    def read(self, relative: str, text: Iterable[str] = (), columns: list[str] | None = None) -> pa.Table:
        return read_table(self.path, self.manifest, relative, text, columns)

    def read_bytes(self, relative: str) -> bytes:
        return read_checked(self.path, relative, self.manifest.checksums.get(relative))

    def _open_store(self) -> None:
        (self.path / STORE).mkdir(exist_ok=True)
        if self.manifest.revision == 0:
            (self.path / STORE / UNFINISHED).touch()

    def make_room_for_pages(self) -> None:
        """They are written ahead of the commit that names them."""
        self._open_store()
        (self.path / PAGES).mkdir(exist_ok=True)

    def discard(self, relative: str) -> None:
        """A page's file that no commit has named."""
        remove_file(self.path / relative)

    def _revision_after(self, revision: int) -> int:
        return revision + 1

    def commit(
        self,
        manifest: Manifest,
        new_alerts: FileContent | None,
        files: Mapping[str, FileContent],
        threads: int | None,
        n_replaced: int = 0,
    ) -> None:
        """Make `files` the next revision, with the fields of `manifest` that are not the folder's own.

        `new_alerts` take the place of the last `n_replaced` files of alerts. The revision's number is above
        that of `manifest` too.
        """
        kept = self.manifest.alert_files[: len(self.manifest.alert_files) - n_replaced]
        manifest = dataclasses.replace(
            manifest,
            revision=self._revision_after(max(self.manifest.revision, manifest.revision)),
            alert_files=kept,
            checksums={name: self.manifest.checksums[name] for name in kept},
        )
        contents = {revision_file(manifest, name): content for name, content in files.items()}
        if new_alerts is not None:
            manifest.alert_files.append(f"{STORE}/alerts-{manifest.revision:06d}.parquet")
            contents = {manifest.alert_files[-1]: new_alerts, **contents}
        self._commit(manifest, contents, threads)

    def _commit(self, manifest: Manifest, contents: Mapping[str, FileContent], threads: int | None) -> None:
        try:
            self._write_revision(manifest, contents, threads)
            self._stage_outputs(manifest, threads)
            self._remove_outputs_not_in(manifest)
            write_file(self.path / STORE / MANIFEST, manifest.to_bytes())
            os.replace(self.path / STORE / MANIFEST, self.path / MANIFEST)
            self.manifest = manifest
            self._swap_outputs()
        finally:
            self.clear_debris()

    def _write_files(
        self, manifest: Manifest, contents: Mapping[str, FileContent], threads: int | None
    ) -> None:
        checksums = in_threads(
            lambda name: write_file(self.path / name, contents[name]), list(contents), threads
        )
        manifest.checksums.update(zip(contents, checksums))

    def _write_revision(
        self, manifest: Manifest, contents: Mapping[str, FileContent], threads: int | None
    ) -> None:
        self._open_store()
        revision_folder = self.path / revision_file(manifest, "")
        shutil.rmtree(revision_folder, ignore_errors=True)
        revision_folder.mkdir()
        self._write_files(manifest, contents, threads)
        for folder in (revision_folder, self.path / PAGES, self.path / STORE):
            if folder.exists():
                _sync(folder)

    def _remove_outputs_not_in(self, manifest: Manifest) -> None:
        """They would go stale. Should the commit fail, `repair` brings them back."""
        for name in COPIED:
            is_ours = revision_file(self.manifest, name) in self.manifest.checksums
            if is_ours and revision_file(manifest, name) not in manifest.checksums:
                (self.path / name).unlink(missing_ok=True)

    def _stage_outputs(self, manifest: Manifest, threads: int | None = 1) -> None:
        """Copy before the commit, so that after it only renames are left, which need no disk space."""

        def stage(name: str) -> None:
            shutil.copyfile(self.path / revision_file(manifest, name), self.path / staged_file(name))
            _sync(self.path / staged_file(name))

        names = [name for name in COPIED if revision_file(manifest, name) in manifest.checksums]
        in_threads(stage, names, threads)

    def _swap_outputs(self) -> None:
        for name in COPIED:
            if (self.path / staged_file(name)).exists():
                os.replace(self.path / staged_file(name), self.path / name)
        _sync(self.path)

    def repair(self) -> None:
        """Finish a commit that was cut short after taking effect, and restore any output that changed."""
        stale = []
        for name in COPIED:
            output, relative = self.path / name, revision_file(self.manifest, name)
            if relative in self.manifest.checksums:
                checksum, stored = self.manifest.checksums[relative], self.path / relative
                if not (stored.exists() and checksum_of(stored) == checksum):
                    self.read_bytes(relative)  # which says what is wrong
                stale.append(not output.exists() or checksum_of(output) != checksum)
        if any(stale):
            self._stage_outputs(self.manifest)
            self._swap_outputs()
        self.clear_debris()

    def clear_debris(self) -> None:
        # An interrupt can fall between a commit and our note of it, so the disk has the last word.
        manifest = read_manifest(self.path)
        needed = {Path(name).parts[1] for name in manifest.checksums} if manifest else {UNFINISHED}
        if manifest and manifest.is_paged:
            needed.add(Path(PAGES).name)
            live = listed_files(self.path, manifest)
            for name in os.listdir(self.path / PAGES) if (self.path / PAGES).exists() else ():
                if name.partition("-")[0].isdigit() and f"{PAGES}/{name}" not in live:
                    (self.path / PAGES / name).unlink()
        for path in (self.path / STORE).glob("*"):
            if path.name not in needed:
                shutil.rmtree(path) if path.is_dir() else path.unlink()
