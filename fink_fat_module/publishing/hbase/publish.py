"""Brings the broker's HBase tables up to date with a catalog. docs/publishing.md has the guarantees."""

from __future__ import annotations

import json
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from urllib.parse import quote

import pandas as pd

from fink_fat_module.catalog.store import Snapshot
from fink_fat_module.publishing.ledger import ABSENT, Ledger, LedgerEntry, UnpublishedError, open_ledger
from fink_fat_module.publishing.portions import PUBLISHED_PAGES, Portions
from fink_fat_module.settings import HBaseSettings

from . import layout
from .changes import Change, find_changes
from .claims import as_unknown, find_claims, owned_names
from .client import Client, HBaseError
from .schemas import detail_schema, need_details, settle_schema

__all__ = ["HBaseReport", "UnpublishedError", "publish_hbase"]

# An interruption costs at most this many orbits' worth of repeated work.
_ORBITS_PER_STEP = 5000
# A major compaction forgets removals, after which a late write would show. So after a request goes
# unanswered, removals are repeated for far longer than HBase keeps retrying it (20 minutes by default).
_DOUBT_MS = 7 * 86_400_000


@dataclass(frozen=True)
class HBaseReport:
    """The rows that one call wrote and removed."""

    orbits_written: int = 0
    orbits_removed: int = 0
    alerts_written: int = 0
    alerts_removed: int = 0
    #: Everything was written: the first time, on request, or because HBase did not match the ledger.
    is_complete_copy: bool = False


def publish_hbase(
    snapshot: Snapshot, settings: HBaseSettings, ledger_dir: str | Path, *, republish: bool = False
) -> HBaseReport:
    """Writes what changed since the last call with this `ledger_dir`, or everything with `republish`.

    Raises `UnpublishedError` if any of it is left; the next call completes it.
    The caller makes sure that no other call uses `ledger_dir` at the same time.
    """
    path = ledger_path(ledger_dir, settings)
    with closing(Client(settings)) as client, open_ledger(path, snapshot, allow_older=republish) as ledger:
        if republish:
            ask_for_everything(ledger)
        portions = Portions(snapshot)
        publication = _Publication(client, ledger, snapshot, portions)
        try:
            return publication.run(settings.schema_version)
        except HBaseError as error:
            raise UnpublishedError(f"{describe_rest(ledger, portions)[1]}: {error}") from error


def ledger_path(ledger_dir: str | Path, settings: HBaseSettings) -> Path:
    return Path(ledger_dir) / f"hbase-{quote(settings.database)}.sqlite"


def ask_for_everything(ledger: Ledger) -> None:
    """On disk, so that the request outlasts an outage."""
    ledger.save({}, schemas="", **{PUBLISHED_PAGES: b""})


def describe_rest(ledger: Ledger, portions: Portions) -> tuple[int, str]:
    """How many rows are unpublished, and a line that says so."""
    n_orbits = n_alerts = 0
    for content, published in portions.due(ledger):
        changes = [
            each
            for each in find_changes(published if ledger.facts.get("schemas") else {}, content)
            if each.is_news
        ]
        n_orbits += len(changes)
        n_alerts += sum(len(change.put_alerts) + len(change.remove_jd) for change in changes)
    if not n_orbits:
        return 0, "no change is unpublished, but the tables could not be checked"
    return (
        n_orbits + n_alerts,
        f"changes to {n_orbits} orbits and {n_alerts} alerts are unpublished until the next run",
    )


def publish_last_night(settings: HBaseSettings, catalog_id: str, night: str) -> None:
    """For the health route: a night may bring alerts and yet change no orbit."""
    with closing(Client(settings)) as client:
        row = {layout.NIGHT_PREFIX + catalog_id.encode(): {layout.LAST_NIGHT: night.encode()}}
        client.write(layout.ORBITS, layout.Rows.of(row), _now_ms())


class _Publication:
    def __init__(self, client: Client, ledger: Ledger, snapshot: Snapshot, portions: Portions) -> None:
        self._client, self._ledger, self._portions = client, ledger, portions
        self._catalog_id, self._revision = snapshot.catalog_id, snapshot.revision
        self._content = portions.sample  # of the portion that is being published
        self._schemas: dict[str, layout.Schema] = {}

    @property
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {layout.ORBITS: self._content.orbits, layout.ALERTS: self._content.alerts}

    def _settle_schemas(self, version: str) -> None:
        for table, rows in self._tables.items():
            self._schemas[table] = settle_schema(self._client, table, version, rows, self._next_stamp_ms())

    def run(self, schema_version: str) -> HBaseReport:
        self._settle_schemas(schema_version)
        is_complete_copy, counts, foreign = self._reconcile(), Counter[str](), []
        for content, published in self._portions.due(self._ledger, with_survivors=True, gains_only=True):
            if content is not self._content:
                self._content = content
                self._settle_schemas(schema_version)
            changes, refused = self._claim(published)
            for start in range(0, len(changes), _ORBITS_PER_STEP):
                self._apply(changes[start : start + _ORBITS_PER_STEP])
            foreign += refused
            counts.update(
                orbits_written=sum(change.puts_orbit for change in changes),
                orbits_removed=sum(change.removes_orbit for change in changes),
                alerts_written=sum(len(change.put_alerts) for change in changes),
                alerts_removed=sum(len(change.remove_jd) for change in changes),
            )
        if foreign:
            raise UnpublishedError(
                f"{len(foreign)} orbits are unpublished, {foreign[0]} first: HBase has another catalog's "
                "rows under their names; give this catalog a database of its own"
            )
        self._portions.note_published(self._ledger)
        return HBaseReport(**counts, is_complete_copy=is_complete_copy)

    def _next_stamp_ms(self, after_ms: int = 0) -> int:
        """A timestamp above all that were ever used, even if the clock has been set back."""
        stamp_ms = max(_now_ms(), self._ledger.facts.get("stamp_ms", 0) + 1, after_ms + 1)
        self._ledger.save({}, stamp_ms=stamp_ms)
        return stamp_ms

    def _reconcile(self) -> bool:
        """Stops trusting the ledger if the tables, or the catalog folder, were replaced or restored."""
        facts = self._ledger.facts
        markers_ms = [self._read_marker_ms(table) for table in self._tables]
        schemas = json.dumps(self._schemas, sort_keys=True)
        is_in_step = all(facts.get("marker_ms", 0) <= ms <= facts.get("begun_ms", 0) for ms in markers_ms)
        if is_in_step and schemas == facts.get("schemas"):
            return False
        owned = owned_names(self._client, self._catalog_id)
        entries = {
            name: as_unknown(self._ledger.entries.get(name, LedgerEntry()), owned.get(name, ()))
            for name in self._ledger.entries.keys() | owned.keys()
        }
        self._next_stamp_ms(after_ms=max(markers_ms))
        self._ledger.save(entries, schemas=schemas, marker_ms=min(markers_ms), begun_ms=max(markers_ms))
        return True

    def _read_marker_ms(self, table: str) -> int:
        key = layout.marker_key(self._catalog_id)
        cells = self._client.get(table, [key], include_timestamp=True).get(key, {})
        return max((stamp_ms for _, stamp_ms in cells.values()), default=0)

    def _claim(self, published: dict[str, LedgerEntry]) -> tuple[list[Change], list[str]]:
        """The changes that are this catalog's to make, and its orbits whose names are someone else's."""
        changes = find_changes(published, self._content)
        names = [change.name for change in changes]
        claims = find_claims(
            self._client, names, self._catalog_id, self._content, self._schemas[layout.ALERTS]
        )
        if claims.adopted:
            self._next_stamp_ms(after_ms=claims.latest_stamp_ms)
            adopted = {n: as_unknown(published.get(n, LedgerEntry()), jd) for n, jd in claims.adopted.items()}
            self._ledger.save(adopted)
            changes = find_changes({**published, **adopted}, self._content)
        # A retired name that is someone else's leaves nothing to do.
        retired = claims.foreign - self._content.orbit_row.keys()
        self._ledger.save({name: self._content.entries.get(name, LedgerEntry()) for name in retired})
        return [c for c in changes if c.name not in claims.foreign], sorted(claims.foreign - retired)

    def _apply(self, changes: Sequence[Change]) -> None:
        stamp_ms = self._next_stamp_ms()
        doubt_until_ms = _now_ms() + _DOUBT_MS
        # Saved first: whatever happens next, the ledger knows every row that may come to exist.
        self._ledger.save({c.name: c.begun(doubt_until_ms) for c in changes if c.is_news}, begun_ms=stamp_ms)
        n_failures = self._client.n_failures
        self._send(changes, stamp_ms)
        entries = {}
        for change in changes:
            if self._client.n_failures > n_failures:
                entries[change.name] = change.done(doubt_until_ms)
            else:
                has_doubt = change.old.doubt_until_ms > _now_ms()
                entries[change.name] = change.done(change.old.doubt_until_ms if has_doubt else 0)
        self._ledger.save(entries, marker_ms=stamp_ms)

    def _send(self, changes: Sequence[Change], stamp_ms: int) -> None:
        """Owners go first, so that no row is without one; then alerts, so that no orbit lacks them."""
        owners = {
            layout.owner_key(c.name): layout.Owner(
                self._catalog_id, c.new.merged_into, c.alert_jd()
            ).to_cells()
            for c in changes
            if c.is_news
        }
        alerts = {layout.alert_key(jd, c.name): row for c in changes for jd, row in c.put_alerts.items()}
        orbits = {layout.orbit_key(c.name): self._content.orbit_row[c.name] for c in changes if c.puts_orbit}
        old_orbits = [layout.orbit_key(c.name) for c in changes if c.new.orbit == ABSENT]
        old_alerts = [layout.alert_key(jd, c.name) for c in changes for jd in (*c.remove_jd, *c.repeat_jd)]
        origin = {b"d:catalog_id": self._catalog_id.encode(), layout.REVISION: b"%d" % self._revision}
        marker = {layout.marker_key(self._catalog_id): origin}

        self._client.write(layout.ALERTS, layout.Rows.of(owners), stamp_ms)
        self._put(layout.ALERTS, alerts, stamp_ms)
        self._put(layout.ORBITS, orbits, stamp_ms)
        for table, keys in ((layout.ORBITS, old_orbits), (layout.ALERTS, old_alerts)):
            self._client.write(table, layout.Rows.removals([*keys, *map(layout.detail_key, keys)]), stamp_ms)
            self._client.write(table, layout.Rows.of(marker), stamp_ms)

    def _put(self, table: str, row_numbers: dict[bytes, int], stamp_ms: int) -> None:
        """Details go first, so that whoever finds a new row finds its own."""
        rows, schema = self._tables[table].iloc[list(row_numbers.values())], self._schemas[table]
        if (has_details := need_details(table, rows, schema)).any():
            keys = map(layout.detail_key, compress(row_numbers, has_details))
            self._client.write(
                table, layout.encode_rows(keys, rows[has_details], detail_schema(table, rows)), stamp_ms
            )
        self._client.write(table, layout.encode_rows(row_numbers, rows, schema), stamp_ms)


def _now_ms() -> int:
    return time.time_ns() // 1_000_000
