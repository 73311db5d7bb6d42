"""catalog.json: the one file whose replacement commits a revision of the folder."""

from __future__ import annotations

import dataclasses
import datetime
import json
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fink_fat_module.errors import InputError
from fink_fat_module.paths import is_uri, shown

from . import remote
from .commit_log import Entry, last_entry

FORMAT_VERSION = 3
MANIFEST, PAGE_TABLE = "catalog.json", "pages.parquet"


@dataclass
class Manifest:
    #: What fills the folder: a linker's name, or "fit".
    kind: str
    catalog_id: str = field(default_factory=lambda: uuid.uuid4().hex)
    revision: int = 0
    #: The files of alerts, in order of arrival, as paths within the folder.
    alert_files: list[str] = field(default_factory=list)
    #: The CRC-32 of each of those and of this revision's files.
    checksums: dict[str, int] = field(default_factory=dict)
    #: For each night taken, by date: its `alerts`, those `set_aside`, and the `new_orbits` named on it.
    #: `serials` has the ranges of those names' counters. One that was taken out again also has `undone`.
    nights: dict[str, dict[str, Any]] = field(default_factory=dict)
    next_serial: int = 0
    aliases: dict[str, str] = field(default_factory=dict)
    #: Those of the latest run, for the record.
    settings: dict[str, Any] = field(default_factory=dict)
    #: Likewise, those under [catalog].
    storage: dict[str, Any] = field(default_factory=dict)

    @property
    def is_paged(self) -> bool:
        """Whether the alerts and tracks lie in pages, and not in files of the whole catalog."""
        return any(name.endswith(PAGE_TABLE) for name in self.checksums)

    @property
    def last_night(self) -> str | None:
        """The latest that brought alerts."""
        return max((date for date, night in self.nights.items() if night["alerts"]), default=None)

    def record(self, date: datetime.date, **counts: int) -> dict[str, Any]:
        """Add to a night's counts, and return them."""
        record = self.nights.setdefault(date.isoformat(), {"alerts": 0, "set_aside": 0, "new_orbits": 0})
        for name, count in counts.items():
            record[name] += count
        if counts.get("alerts", 0) > 0:
            record.pop("undone", None)
        return record

    def record_names(
        self, date: datetime.date, n_new: int, next_serial: int, first_serial: int | None = None
    ) -> None:
        """Add the orbits that have just been named, whose counters end before `next_serial`.

        They are consecutive, unless `first_serial` says where they start.
        """
        record = self.record(date, new_orbits=n_new)
        if n_new:
            ranges = [*record.get("serials", ())]
            start = next_serial - n_new if first_serial is None else first_serial
            if ranges and ranges[-1][1] == start:
                start = ranges.pop()[0]
            record["serials"] = [*ranges, [start, next_serial]]

    def to_bytes(self) -> bytes:
        return json.dumps({"format_version": FORMAT_VERSION, **vars(self)}, indent=1).encode() + b"\n"


def damaged(folder: Path, what: str) -> InputError:
    return InputError(f"{shown(folder)}: the catalog is damaged, and was left untouched: {what}")


def latest_entry(folder: Path) -> Entry:
    """Of a catalog at a URI. One that was copied there has no log yet, so its catalog.json counts."""
    if entry := last_entry(folder):
        return entry
    try:
        text = remote.read(folder / MANIFEST).decode(errors="replace")
    except FileNotFoundError:
        return Entry(0, 0, "")
    return Entry(0, parsed_manifest(folder, text).revision, text)


def read_manifest(folder: Path) -> Manifest | None:
    """None if the folder has none."""
    if is_uri(folder):
        text = latest_entry(folder).manifest
        return parsed_manifest(folder, text) if text else None
    try:
        return parsed_manifest(folder, (folder / MANIFEST).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"{folder}: cannot read {MANIFEST}: {error.strerror}") from error


def parsed_manifest(folder: Path, text: str | bytes) -> Manifest:
    try:
        content = json.loads(text)
        version = content.pop("format_version")
        is_newer = version > FORMAT_VERSION
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise damaged(folder, f"{MANIFEST} is not readable") from error
    if is_newer:
        raise InputError(
            f"{shown(folder)}: the catalog has format {version}, newer than this release reads "
            f"({FORMAT_VERSION}); it was left untouched: upgrade fink_fat_module"
        )
    if version == 1:
        content["storage"] = {}
    expected = dataclasses.asdict(Manifest(""))
    if {key: type(value) for key, value in content.items()} != {
        key: type(value) for key, value in expected.items()
    }:
        raise damaged(folder, f"{MANIFEST} does not have the expected fields")
    return Manifest(**content)
