"""A catalog folder on S3 or HDFS, whose commits are the entries of `commit_log`.

Its catalog.json and outputs are copies that follow each commit, so that the folder can be copied to a disk.
"""

from __future__ import annotations

import re
import shutil
from collections.abc import Mapping
from pathlib import Path

from fink_fat_module.compute.workers import in_threads

from . import remote
from .commit_log import STORE, Entry, append, check_is_last
from .folder import COPIED, FileContent, Folder, checksum_of, listed_files, revision_file
from .manifest import MANIFEST, Manifest
from .page_files import PAGES

_PAGES_PER_REVISION = 10**9
_NUMBERED = re.compile(r"(commit|revision|alerts)-(\d+)")
_REMOVALS_AT_ONCE = 8


class RemoteFolder(Folder):
    def __init__(self, path: Path, manifest: Manifest, entry: Entry) -> None:
        """That entry is this writer's."""
        super().__init__(path, manifest)
        self._hold(entry)

    def _hold(self, entry: Entry) -> None:
        self.entry, self.first_page = entry, entry.reserved_revision * _PAGES_PER_REVISION

    def _append(self, reserved_revision: int, manifest: str) -> None:
        self._hold(append(self.path, Entry(self.entry.number + 1, reserved_revision, manifest)))

    def make_room_for_pages(self) -> None:
        """A file's folders come with it."""

    def _revision_after(self, revision: int) -> int:
        if revision >= self.entry.reserved_revision:  # the hook skips ahead after a restore
            self._append(revision + 1, self.entry.manifest)
        return self.entry.reserved_revision

    def _commit(self, manifest: Manifest, contents: Mapping[str, FileContent], threads: int | None) -> None:
        # After a failure nothing is cleared, since a request that got no answer may yet make the commit.
        self._write_files(manifest, contents, threads)
        self._append(manifest.revision + 1, manifest.to_bytes().decode())
        self.manifest = manifest
        self.repair()

    def repair(self) -> None:
        """Bring the copies up to date, and only then clear away what the old catalog.json named."""
        check_is_last(self.path, self.entry)
        present, draft = remote.names_in(self.path), self.path / STORE / f"commit-{self.entry.number}.copy"
        for name in COPIED:
            if (relative := revision_file(self.manifest, name)) not in self.manifest.checksums:
                if name in present:
                    remote.remove(self.path / name)
            elif name not in present or checksum_of(self.path / name) != self.manifest.checksums[relative]:
                with (
                    remote.opened(self.path / relative, "rb") as stored,
                    remote.replaced(self.path / name, draft) as copy,
                ):
                    shutil.copyfileobj(stored, copy)
        with remote.replaced(self.path / MANIFEST, draft) as copy:
            copy.write(self.entry.manifest.encode())
        self.clear_debris()

    def clear_debris(self) -> None:
        """Only what is numbered below this writer's entry: the rest may be a later writer's.

        What that entry does not name, no later one can. So this is safe even once the writer is displaced.
        """
        needed, debris = {Path(name).parts[1] for name in self.manifest.checksums}, []
        for name in remote.names_in(self.path / STORE):
            if (match := _NUMBERED.match(name)) and name not in needed:
                own = self.entry.number if match[1] == "commit" else self.entry.reserved_revision
                debris += [self.path / STORE / name] * (int(match[2]) < own)
        live = listed_files(self.path, self.manifest)
        for name in remote.names_in(self.path / PAGES):
            if (number := name.partition("-")[0]).isdigit() and f"{PAGES}/{name}" not in live:
                debris += [self.path / PAGES / name] * (int(number) < self.first_page)
        in_threads(remote.remove, debris, _REMOVALS_AT_ONCE)
