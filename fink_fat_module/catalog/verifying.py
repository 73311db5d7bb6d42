"""Checks a catalog folder: each file against its checksum, and the files against each other."""

from __future__ import annotations

import os
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from fink_fat_module.alerts import night_date
from fink_fat_module.compute.compiled import Array
from fink_fat_module.errors import InputError
from fink_fat_module.paths import is_uri

from .folder import (
    COPIED,
    LINKED_ALERTS,
    ORBITS,
    checksum_of,
    listed_files,
    read_listing,
    read_table,
    revision_file,
    staged_file,
)
from .manifest import MANIFEST, Manifest, latest_entry
from .page_files import SEGMENT_TABLE, have_own_alerts, page_file
from .paged.page import Kind, PageReader, tables_of
from .paged.segments import read_index
from .reading import current_manifest, of_latest_revision

Faults = Iterator[tuple[str, str]]  # a file, and what is wrong with it


def _changes(folder: Path, checksums: dict[str, int]) -> Faults:
    for relative, checksum in checksums.items():
        try:
            if checksum_of(folder / relative) != checksum:
                yield relative, "has changed since it was written"
        except OSError as error:
            yield relative, f"cannot be read: {error.strerror}"


def _stale_copies(folder: Path, manifest: Manifest) -> Faults:
    checksums = {name: manifest.checksums.get(revision_file(manifest, name)) for name in COPIED}
    if is_uri(folder):
        checksums[MANIFEST] = zlib.crc32(latest_entry(folder).manifest.encode())
    for name, checksum in checksums.items():
        # A run that was killed just after its commit leaves the new copy staged, which is no damage.
        if checksum is not None and any(_changes(folder, {staged_file(name): checksum})):
            for _, problem in _changes(folder, {name: checksum}):
                yield name, f"{problem}; it is a copy, which the next `link` or hook restores"


def _miscounted_nights(manifest: Manifest, stored: Counter[int]) -> Faults:
    by_date = {night_date(night).isoformat(): count for night, count in stored.items()}
    for date in sorted(by_date.keys() | manifest.nights.keys()):
        n_recorded, n_stored = manifest.nights.get(date, {}).get("alerts", 0), by_date.get(date, 0)
        if n_recorded != n_stored:
            yield MANIFEST, f"counts {n_recorded:,} alerts of {date}, but {n_stored:,} are stored"


def _counts_of(values: pa.ChunkedArray) -> dict:
    return values.to_pandas().value_counts().to_dict()


def _misnamed(relative: str, names: pd.Series, manifest: Manifest) -> Faults:
    for name in names[names.duplicated()][:1]:
        yield relative, f"has two orbits named {name}"
    for name in names[names.isin(list(manifest.aliases))][:1]:
        yield relative, f"has the orbit {name}, though that name is retired"


def _whole_faults(folder: Path, manifest: Manifest) -> Faults:
    nights, candids = Counter[int](), [np.empty(0, np.int64)]
    for relative in manifest.alert_files:
        alerts = read_table(folder, manifest, relative, columns=["candid", "nid"])
        nights.update(_counts_of(alerts["nid"]))
        candids.append(alerts["candid"].to_numpy())
    orbits_file, linked_file = (revision_file(manifest, name) for name in (ORBITS, LINKED_ALERTS))
    orbits = read_table(folder, manifest, orbits_file, columns=["ssoCandId"]).to_pandas()
    linked = read_table(folder, manifest, linked_file, columns=["ssoCandId", "candid"])
    yield from _misnamed(orbits_file, orbits["ssoCandId"], manifest)
    if set(_counts_of(linked["ssoCandId"])) != set(orbits["ssoCandId"]):
        yield linked_file, f"is not of the same orbits as {ORBITS}"
    if manifest.kind != "fit":  # whose groups may share alerts, which it keeps in its outputs alone
        yield from _miscounted_nights(manifest, nights)
        stored = pd.Index(np.concatenate(candids))
        if not stored.is_unique:
            yield MANIFEST, f"names files that hold the alert {stored[stored.duplicated()][0]} twice"
        if not np.isin(linked["candid"].to_numpy(), stored).all():
            yield linked_file, "has alerts that are not stored"


def _page_faults(reader: PageReader, page: np.void, indexed: Array, nights: Counter[int]) -> Faults:
    """`indexed` are the tracks that the index puts there. Its alerts are added to the count of `nights`."""
    alerts = reader.table(page, "alerts", columns=["nid"])
    nights.update(_counts_of(alerts["nid"]))
    if len(alerts) != page["n_alerts"]:
        relative = page_file(page, "alerts" if have_own_alerts(page) else "base")
        yield relative, f"has {len(alerts):,} alerts, and should have {page['n_alerts']:,}"
    if "tracks" not in tables_of(page):
        return
    tracks = reader.table(page, "tracks", columns=["track", "count"])
    if tracks["count"].to_numpy().sum() != len(alerts):
        yield page_file(page, "tracks"), "does not account for the alerts of its page"
    if not np.array_equal(tracks["track"].to_numpy(), indexed):
        yield page_file(page, "tracks"), "has other tracks than the index lists"
    has_orbits = "orbits" in tables_of(page)
    if has_orbits and len(reader.table(page, "orbits", columns=["ssoCandId"])) != len(tracks):
        yield page_file(page, "orbits"), "does not have one orbit for each track of its page"


def _paged_faults(folder: Path, manifest: Manifest) -> Faults:
    """A page at a time, so that memory does not grow with the alerts."""
    if changes := list(_changes(folder, listed_files(folder, manifest))):
        yield from changes
        return
    pages, index = read_listing(folder, manifest)[0], read_index(folder, manifest)
    index_file = revision_file(manifest, SEGMENT_TABLE)
    tracks, owners = index["track"].to_numpy(), index["page"].to_numpy()
    if not (
        pd.Index(tracks).is_unique and np.isin(owners, pages["number"][pages["kind"] != Kind.UNLINKED]).all()
    ):
        yield index_file, "lists a track twice, or one in a page without tracks"
    yield from _misnamed(index_file, index["name"].filter(index["is_published"]).to_pandas(), manifest)
    reader, nights = PageReader(folder), Counter[int]()
    for page in pages:
        start, stop = np.searchsorted(owners, [page["number"], page["number"] + 1])
        yield from _page_faults(reader, page, tracks[start:stop], nights)
    yield from _miscounted_nights(manifest, nights)


def _faults(folder: Path, manifest: Manifest) -> list[tuple[str, str]]:
    faults = list(_changes(folder, manifest.checksums))
    if not faults:
        faults += (_paged_faults if manifest.is_paged else _whole_faults)(folder, manifest)
    return [*faults, *_stale_copies(folder, manifest)]


def verify(catalog: str | os.PathLike[str]) -> pd.DataFrame:
    """The `file` and the `problem` of each fault of a catalog folder. A sound one gives no rows.

    It changes nothing and takes no lock. If a run commits meanwhile, the new revision is checked.
    """

    def checked(manifest: Manifest) -> list[tuple[str, str]]:
        faults = _faults(Path(catalog), manifest)
        if faults and current_manifest(Path(catalog)).revision != manifest.revision:
            raise InputError("the catalog has changed")
        return faults

    return pd.DataFrame(of_latest_revision(Path(catalog), checked), columns=["file", "problem"])
