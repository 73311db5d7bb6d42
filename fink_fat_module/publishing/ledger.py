"""A publisher's crash-safe record of what it has sent."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from fink_fat_module.catalog.store import Snapshot
from fink_fat_module.errors import FinkFatError, InputError

_FORMAT_VERSION = 1
_NAMES_PER_QUERY = 500
_CREATE = f"""
BEGIN;
CREATE TABLE facts (name TEXT PRIMARY KEY, value);
CREATE TABLE entries (
    name TEXT PRIMARY KEY, orbit INTEGER, merged_into TEXT, alerts BLOB, doubt_until_ms INTEGER
);
PRAGMA user_version = {_FORMAT_VERSION};
COMMIT;
"""

# These stand in for the digest of a row's content.
UNKNOWN = 0  # A write may or may not have landed.
ABSENT = 1


class LedgerEntry(NamedTuple):
    """What is published under one name."""

    orbit: int = ABSENT
    merged_into: str = ""
    alerts: bytes = b""
    #: Until then, a write that was never acknowledged may still land.
    doubt_until_ms: int = 0


class UnpublishedError(FinkFatError):
    """Part of the catalog did not reach HBase or Kafka. The catalog folder is unharmed."""


class Ledger:
    """Entries by name, and a few facts. Both are read here, and changed only through `save`."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self.facts = dict(database.execute("SELECT * FROM facts"))

    @cached_property
    def entries(self) -> dict[str, LedgerEntry]:
        return {name: LedgerEntry(*rest) for name, *rest in self._database.execute("SELECT * FROM entries")}

    def entries_of(self, names: Iterable[str]) -> dict[str, LedgerEntry]:
        """Without reading the others."""
        found, names = {}, sorted(names)
        for start in range(0, len(names), _NAMES_PER_QUERY):
            some = names[start : start + _NAMES_PER_QUERY]
            query = f"SELECT * FROM entries WHERE name IN ({', '.join('?' * len(some))})"
            found.update({name: LedgerEntry(*rest) for name, *rest in self._database.execute(query, some)})
        return found

    def names(self) -> set[str]:
        return {name for (name,) in self._database.execute("SELECT name FROM entries")}

    def names_in_doubt(self) -> list[str]:
        query = "SELECT name FROM entries WHERE orbit = ? OR doubt_until_ms > 0"
        return [name for (name,) in self._database.execute(query, [UNKNOWN])]

    def save(self, entries: Mapping[str, LedgerEntry], **facts: int | str | bytes) -> None:
        """All of it is on disk when this returns; after a crash, all of it or none."""
        with self._database:
            self._database.executemany("REPLACE INTO facts VALUES (?, ?)", facts.items())
            rows = ((name, *entry) for name, entry in entries.items())
            self._database.executemany("REPLACE INTO entries VALUES (?, ?, ?, ?, ?)", rows)
        self.facts.update(facts)
        if "entries" in vars(self):  # they have been read
            self.entries.update(entries)


@contextmanager
def open_ledger(path: Path, snapshot: Snapshot, *, allow_older: bool) -> Iterator[Ledger]:
    """For publishing that snapshot."""
    with unchecked_ledger(path) as ledger:
        _check_snapshot(ledger, snapshot, path, allow_older)
        ledger.save({}, catalog_id=snapshot.catalog_id, revision=int(snapshot.revision))
        yield ledger


@contextmanager
def unchecked_ledger(path: Path) -> Iterator[Ledger]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(path)) as database:
            _check_format(database, path)
            yield Ledger(database)
    except (OSError, sqlite3.OperationalError) as error:
        raise UnpublishedError(
            f"changes are unpublished: cannot keep their record in {path}: {error}"
        ) from error
    except sqlite3.DatabaseError as error:
        raise UnpublishedError(
            f"changes are unpublished: {path} is damaged ({error}); delete it to publish everything again"
        ) from error


def _check_format(database: sqlite3.Connection, path: Path) -> None:
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version == 0:
        database.executescript(_CREATE)
    elif version != _FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, which needs a newer fink_fat_module")


def _check_snapshot(ledger: Ledger, snapshot: Snapshot, path: Path, allow_older: bool) -> None:
    if ledger.facts.get("catalog_id", snapshot.catalog_id) != snapshot.catalog_id:
        raise InputError(f"{path} records what another catalog published; delete it to publish this one")
    if snapshot.revision < ledger.facts.get("revision", snapshot.revision) and not allow_older:
        raise InputError(
            f"the catalog is at revision {snapshot.revision}, but {path} records revision "
            f"{ledger.facts['revision']}; republish to go back to the older one"
        )
