"""What a page holds, and its row in the table of pages."""

from __future__ import annotations

import zlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import DTypeLike

from fink_fat_module.alerts import COLUMNS
from fink_fat_module.alerts.identity import are_derived
from fink_fat_module.catalog.folder import decode, read_checked
from fink_fat_module.catalog.page_files import ENDS, PAGE_ROW, have_own_alerts, page_file
from fink_fat_module.catalog.provisional_names import NAME_TYPE
from fink_fat_module.catalog.tables import RESIDUAL_COLUMNS, stacked
from fink_fat_module.compute.compiled import Array
from fink_fat_module.errors import InputError
from fink_fat_module.linking.interface import edges_of, places_of
from fink_fat_module.linking.orbit.memory import FOR_EACH_TRACK

from .blanks import with_blanks
from .encoding import decode_arrow
from .memory_columns import FOR_EACH_ALERT
from .sky import Box, circle_around, directions_at


class Kind(IntEnum):
    UNLINKED = 0
    TENTATIVE = 1  # tracks that are not published, each with all its alerts
    PUBLISHED = 2  # and those that are


class Page(NamedTuple):
    """Each table is a file. The alerts and the orbits are in the order of the tracks."""

    alerts: pa.Table
    tracks: pa.Table = None  # None in a page of unlinked alerts
    orbits: pa.Table = None  # and in one of tentative tracks too


#: What the catalog knows of an alert. `row` counts alerts as they arrive, and `track` counts tracks likewise.
ALERT_STATE: dict[str, DTypeLike] = {
    "row": np.int64,
    "track": np.int64,
    "artefact": np.uint8,
    "is_inherited": np.bool_,
    **FOR_EACH_ALERT,
}
ALERTS_SCHEMA = pa.schema(
    {
        **{
            name: pa.string() if kind == "category" else pa.from_numpy_dtype(kind)
            for name, kind in COLUMNS.items()
        },
        **{name: pa.from_numpy_dtype(kind) for name, kind in ALERT_STATE.items()},
        "ssoCandId": pa.string(),  # of an unpublished track, its provisional name
        **{name: pa.bool_() if name == "is_outlier" else pa.float32() for name in RESIDUAL_COLUMNS},
    }
)
#: What the catalog knows of a track, beside its name and the linker's memory. `matured` is the update on
#: which it last became worth a look at old alerts, and `fitted_by` stands for the code and the settings.
TRACK_STATE: dict[str, DTypeLike] = {
    "track": np.int64,
    "is_published": np.bool_,
    "is_settled": np.bool_,  # see `abridging`
    "matured": np.int64,
    "fitted_by": np.int64,
    "last_cell": np.int32,
}


def centres_of(pages: Array) -> Array:
    return np.column_stack([pages[axis] for axis in "xyz"])


def boxes_of(pages: Array) -> Box:
    return Box(*(np.column_stack([pages[f"{end}_{axis}"] for axis in "xyz"]) for end in ENDS))


def spans_any(least: Array, greatest: Array, ordered: Array) -> Array:
    """For each range, whether one of some values lies within it."""
    return np.searchsorted(ordered, least) < np.searchsorted(ordered, greatest, "right")


def tables_of(page: np.void) -> tuple[str, ...]:
    return Page._fields[: 1 + page["kind"]]


def tracks_table(names: Sequence[str] | Array, columns: Mapping[str, Array]) -> pa.Table:
    def column(values: Array) -> pa.Array:
        flat = pa.array(np.ascontiguousarray(values).ravel())
        width = int(np.prod(values.shape[1:]))
        return (
            flat
            if values.ndim == 1
            else pa.ListArray.from_arrays(np.arange(len(values) + 1, dtype=np.int32) * width, flat)
        )

    wanted = (*TRACK_STATE, *FOR_EACH_TRACK)
    return pa.table(
        {"name": pa.array(names, pa.string()), **{name: column(columns[name]) for name in wanted}}
    )


def no_tracks() -> pa.Table:
    return tracks_table(
        [], {name: np.empty(0, kind) for name, kind in {**TRACK_STATE, **FOR_EACH_TRACK}.items()}
    )


def track_columns(
    tracks: pa.Table, names: Iterable[str] = (*TRACK_STATE, *FOR_EACH_TRACK)
) -> dict[str, Array]:
    def values(name: str) -> Array:
        kind = np.dtype({**TRACK_STATE, **FOR_EACH_TRACK}[name])
        chunks = (chunk.flatten() if kind.shape else chunk for chunk in tracks[name].chunks)
        parts = [np.empty(0, kind.base), *(chunk.to_numpy(zero_copy_only=False) for chunk in chunks)]
        return np.concatenate(parts).reshape(-1, *kind.shape)

    return {name: values(name) for name in names}


def stored_names(names: pa.ChunkedArray) -> Array:
    """Provisional names as a page has them, where an earlier release left nulls."""
    return names.fill_null("").to_numpy().astype(NAME_TYPE)


def item_edges(page: Page) -> Array:
    """A page's items are its tracks, or else its alerts. These are where each one's alerts start."""
    return (
        np.arange(len(page.alerts) + 1) if page.tracks is None else edges_of(page.tracks["count"].to_numpy())
    )


def some_items(page: Page, items: Array) -> Page:
    others = (None if table is None else table.take(items) for table in page[1:])
    return Page(page.alerts.take(places_of(item_edges(page), items)), *others)


def joined_pages(pages: Sequence[Page]) -> Page:
    return Page(*(None if tables[0] is None else stacked(tables).combine_chunks() for tables in zip(*pages)))


def directions_in(alerts: pa.Table | pd.DataFrame) -> Array:
    return directions_at(alerts["ra"].to_numpy(), alerts["dec"].to_numpy())


class ItemPlaces(NamedTuple):
    """Of unlinked alerts, or of the last alerts of tracks."""

    nights: Array
    directions: Array
    n_alerts: Array


def item_places(page: Page) -> ItemPlaces:
    edges = item_edges(page)
    lasts = page.alerts.select(["nid", "ra", "dec"]).take(edges[1:] - 1)
    return ItemPlaces(lasts["nid"].to_numpy(), directions_in(lasts), np.diff(edges))


def described(alerts: pa.Table) -> Array:
    """The fields of one PAGE_ROW that say what a page's alerts are."""
    row, nights, candids = np.zeros(1, PAGE_ROW), alerts["nid"].to_numpy(), alerts["candid"].to_numpy()
    row["n_alerts"], row["first_night"], row["last_night"] = len(alerts), nights.min(), nights.max()
    directions = directions_in(alerts)
    (row["x"], row["y"], row["z"]), row["radius_deg"] = circle_around(directions)
    for axis, values in zip("xyz", directions.T):
        row[f"least_{axis}"], row[f"greatest_{axis}"] = values.min(), values.max()
    own, limits = candids[~are_derived(alerts)], np.iinfo(np.int64)
    row["least_candid"], row["greatest_candid"] = own.min(initial=limits.max), own.max(initial=limits.min)
    return row


def _all_columns(alerts: pa.Table, text: Collection[str], columns: list[str] | None) -> pa.Table:
    return with_blanks(alerts, map(ALERTS_SCHEMA.field, columns or ALERTS_SCHEMA.names), text)


class PageReader:
    """Reads the files of pages, and checks each against its PAGE_ROW."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._held: dict[str, pa.Buffer] = {}

    def hold(self, files: Iterable[str]) -> None:
        """Map those files, which costs no memory, so that they outlast a commit that removes them."""
        for relative in files:
            with pa.memory_map(str(self._folder / relative)) as file:
                self._held[relative] = file.read_buffer()

    def content(self, relative: str, checksum: int) -> bytes | pa.Buffer:
        try:
            return read_checked(self._folder, relative, checksum)
        except InputError:
            if relative not in self._held or zlib.crc32(self._held[relative]) != checksum:
                raise
            return self._held[relative]

    def _read(self, page: np.void, table: str, text: Collection[str], columns: list[str] | None) -> pa.Table:
        content = self.content(page_file(page, table), page[f"{table}_checksum"])
        stored = (decode_arrow if page["is_arrow"] else decode)(content, text, columns)
        return _all_columns(stored, text, columns) if table in ("alerts", "base") else stored

    def own_alerts(self, page: np.void, text: Collection[str], columns: list[str] | None) -> pa.Table:
        """For a patched page, those that it has gained."""
        if not have_own_alerts(page):
            return _all_columns(pa.table({}), text, columns)
        return self._read(page, "alerts", text, columns)

    def stored_alerts(
        self, page: np.void, text: Collection[str], columns: list[str] | None
    ) -> tuple[pa.Table, Array | None]:
        """All the rows of its files; and if it is patched, the order of those that count."""
        if not page["n_base"]:
            return self.own_alerts(page, text, columns), None
        alerts = self._read(page, "base", text, columns)
        if page["n_added"]:
            alerts = pa.concat_tables([alerts, self.own_alerts(page, text, columns)])
        steps = self._read(page, "order", (), None)["step"].to_numpy()
        return alerts, np.cumsum(steps)

    def table(
        self, page: np.void, table: str, text: Collection[str] = (), columns: list[str] | None = None
    ) -> pa.Table:
        if table != "alerts":
            return self._read(page, table, text, columns)
        alerts, order = self.stored_alerts(page, text, columns)
        return alerts if order is None else alerts.take(order)

    def page(self, page: np.void, text: Collection[str] = ()) -> Page:
        """Those columns of its alerts come as dictionaries."""
        return Page(
            *(self.table(page, table, text if table == "alerts" else ()) for table in tables_of(page))
        )


class RememberingReader(PageReader):
    """It reads each page's orbits once, and takes over those that the reader of the last revision has."""

    def __init__(self, folder: Path, last: RememberingReader | None) -> None:
        super().__init__(folder)
        self._orbits: dict[bytes, pa.Table] = {}
        self._earlier = last._orbits if last else {}

    def table(
        self, page: np.void, table: str, text: Collection[str] = (), columns: list[str] | None = None
    ) -> pa.Table:
        if table != "orbits" or text or columns:
            return super().table(page, table, text, columns)
        key = page.tobytes()
        if key not in self._orbits:
            self._orbits[key] = self._earlier[key] if key in self._earlier else super().table(page, table)
        return self._orbits[key]
