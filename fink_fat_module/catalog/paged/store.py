"""The pages of a locked folder as a job changes them. Nothing takes effect before `commit`."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Optional

import numpy as np
import pyarrow as pa

from fink_fat_module.catalog.folder import (
    FileContent,
    Folder,
    read_listing,
    revision_file,
    write_file,
)
from fink_fat_module.catalog.manifest import PAGE_TABLE, Manifest
from fink_fat_module.catalog.page_files import (
    PAGE_ROW,
    SEGMENT_ROW,
    SEGMENT_TABLE,
    files_of_pages,
    files_of_segments,
    page_file,
    segment_file,
    table_of,
)
from fink_fat_module.catalog.tables import ALERTS_TEXT
from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.records import are_among
from fink_fat_module.compute.workers import in_threads

from .blanks import without_blanks
from .encoding import encode_arrow
from .metadata import Metadata
from .page import (
    ItemPlaces,
    Kind,
    Page,
    PageReader,
    described,
    item_places,
    joined_pages,
    some_items,
    tables_of,
)
from .patching import Growth, Patch, changed_page
from .segments import (
    WHOLE_INDEX,
    LoadedSegment,
    cut_into_segments,
    may_be_near,
    read_index,
    read_segment,
    rows_that_count,
)
from .sky import CellSet, cut_into_pages
from .track_index import columns_of, index_rows, no_rows

_PAGE_ALERTS = (500, 32_768)  # within this range, a page holds that share of what a part does:
_PAGE_SHARE = 0.01
# Older unlinked alerts keep to themselves. One that a track lets go would widen a page of tonight's to all
# the sky and a year of nights, and most calls would then read that page.
RECENT_NIGHTS = 30
_PAGE_NIGHTS = 8  # a page that spans more is cut by time, and any other across the sky
# Compaction: pages below that share of a full one are merged when a kind has more than so many.
_SMALL_SHARE, _MOST_SMALL, MERGED_AT_ONCE = 0.25, 8, 48
_OVERGROWN_SHARE = 2.5  # and one whose tracks have grown to that is cut
_Content = tuple[Page, Optional[Patch]]


class PageStore:
    #: From one new page, track or name to the next. Branches take the numbers by turns.
    step = 1

    def __init__(self, folder: Folder, alerts_in_memory: int, threads: int | None) -> None:
        """It is empty unless the folder is paged."""
        self.folder, self.threads, self.reader = folder, threads, PageReader(folder.path)
        self.page_size = int(np.clip(_PAGE_SHARE * alerts_in_memory, *_PAGE_ALERTS))
        self.pages, self.metadata = np.empty(0, PAGE_ROW), Metadata()
        #: Those of the index that are not loaded.
        self.segments, self._index = np.empty(0, SEGMENT_ROW), no_rows()
        if folder.manifest.is_paged:
            self.pages, self.segments = read_listing(folder.path, folder.manifest)
            self.metadata = Metadata.read(folder)
        if revision_file(folder.manifest, WHOLE_INDEX) in folder.manifest.checksums:
            self._index = read_index(folder.path, folder.manifest)
            owners = self._index["page"].filter(self._index["is_published"]).to_numpy()
            np.add.at(self.pages["n_published"], np.searchsorted(self.pages["number"], owners), 1)
            if self.metadata.former:
                self.metadata.held_former = self.metadata.former.keys() & self.names.to_pylist()
        self._first_uncommitted, self._has_dropped = self.metadata.counters.pages, False
        self._loaded: tuple[LoadedSegment, ...] = ()
        self._sought_mjd_tt: float | None = None
        self._columns: dict[str, Array] | None = None

    @property
    def n_alerts(self) -> int:
        return int(self.pages["n_alerts"].sum())

    @property
    def n_orbits(self) -> int:
        return int(self.pages["n_published"].sum()) + len(self.metadata.inherited)

    @property
    def has_changed(self) -> bool:
        return self.metadata.counters.pages > self._first_uncommitted or self._has_dropped

    @property
    def index(self) -> Mapping[str, Array]:
        """The columns of `track_index.index_rows`, for the tracks that are loaded or newly written."""
        if self._columns is None:
            self._index = self._index.combine_chunks()
            self._columns = columns_of(self._index)
        return self._columns

    @property
    def names(self) -> pa.ChunkedArray:
        """In the order of `index`. Empty for a track that was never published."""
        return self._index["name"]

    def load(self, is_wanted: Array | bool = True) -> None:
        """Add some of the `segments` to the `index`, whose rows then move."""
        is_wanted = np.broadcast_to(is_wanted, len(self.segments))
        if is_wanted.any():
            wanted, self._columns = self.segments[is_wanted], None
            files = files_of_segments(wanted)
            tables = [self._index, *(read_segment(self.reader, *each) for each in files.items())]
            self._loaded = (*self._loaded, *map(LoadedSegment.of, wanted[:, None], tables[1:]))
            self._index = rows_that_count(tables, self.pages)
            self.segments = self.segments[~is_wanted]

    def load_near(self, fields: CellSet, margin_deg: float, mjd_tt: float) -> None:
        """The tracks whose bodies may then be there."""
        self._sought_mjd_tt = mjd_tt
        self.load(may_be_near(self.segments, fields, margin_deg, mjd_tt))

    def pinned_tracks(self) -> Array:
        """Those that every part has. It loads them."""
        self.load(np.isinf(self.segments["fastest_rad_day"]))
        return self.index["track"][self._are_pinned()]

    def _are_pinned(self) -> Array:
        return are_among(self.index["page"], self.pages["number"][self.pages["is_pinned"]])

    def load_doubtful(self, first_night: int, last_night: int) -> None:
        """Those whose last alerts are of those nights."""
        segments = self.segments
        self.load((segments["first_doubtful"] <= last_night) & (first_night <= segments["last_doubtful"]))

    def add(self, kind: Kind, is_pinned: bool, items: ItemPlaces, build: Callable[[Array], Page]) -> None:
        """Write new pages. `build` makes one of some of the items."""

        def content(group: Array) -> _Content:
            return build(group), None

        groups = cut_into_pages(*items, self.page_size, _PAGE_NIGHTS)
        self._write([(kind, is_pinned, functools.partial(content, group)) for group in groups])

    def _numbers(self, count: int) -> range:
        """For so many new pages or segments."""
        self.folder.make_room_for_pages()
        first = max(self.metadata.counters.pages, self.folder.first_page)
        self.metadata.counters.pages = first + self.step * count
        return range(first, self.metadata.counters.pages, self.step)

    def _write_file(self, relative: str, content: pa.Buffer) -> int:
        return write_file(self.folder.path / relative, content)

    def _write(self, jobs: Sequence[tuple[int, bool, Callable[[], _Content]]]) -> None:
        def write(job: tuple[int, tuple[int, bool, Callable[[], _Content]]]) -> tuple[Array, pa.Table]:
            number, (kind, is_pinned, build) = job
            page, patch = build()
            if not len(page.alerts):
                return self.pages[:0], self._index.slice(0, 0)
            row = described(page.alerts)
            row["number"], row["kind"], row["is_pinned"], row["is_arrow"] = number, kind, is_pinned, True
            tables = {name: getattr(page, name) for name in tables_of(row[0])[1:]}
            if patch:
                row["base"], row["n_base"], row["base_checksum"] = patch[:3]
                row["n_added"] = sum(map(len, patch.added))
                steps = np.diff(patch.order, prepend=0).astype(np.int32)  # mostly 1, which compresses
                tables["order"] = pa.table({"step": steps})
            if own_alerts := patch.added if patch else [page.alerts]:
                tables["alerts"] = without_blanks(pa.concat_tables(own_alerts))
            for name, table in tables.items():
                content = encode_arrow(table, ALERTS_TEXT if name == "alerts" else ())
                row[f"{name}_checksum"] = self._write_file(page_file(row[0], name), content)
            if page.tracks is None:
                return row, self._index.slice(0, 0)
            row["n_published"] = np.count_nonzero(page.tracks["is_published"].to_numpy())
            return row, index_rows(page.tracks, page.alerts["nid"].to_numpy(), number)

        if jobs:
            rows, indexes = zip(*in_threads(write, list(zip(self._numbers(len(jobs)), jobs)), self.threads))
            self.enter(np.concatenate(rows), pa.concat_tables(indexes))

    def enter(self, pages: Array, index: pa.Table) -> None:
        """Pages that have been written, with their rows of the index. Both are in order, after all others."""
        self.pages = np.concatenate([self.pages, pages])
        self._index, self._columns = pa.concat_tables([self._index, index]), None

    def index_rows(self, is_wanted: Array) -> pa.Table:
        return self._index.filter(is_wanted)

    def drop(self, pages: Array) -> None:
        if not len(pages):
            return
        self.pages, self._has_dropped = self.pages[~np.isin(self.pages["number"], pages["number"])], True
        owners = self._index["page"].to_numpy()  # they are in order
        starts = [0, *np.searchsorted(owners, np.sort(pages["number"]), "right").tolist()]
        stops = [*np.searchsorted(owners, np.sort(pages["number"])).tolist(), len(owners)]
        kept = (self._index[start:stop] for start, stop in zip(starts, stops) if start < stop)
        self._index = pa.concat_tables([self._index[:0], *kept])
        self._columns = None
        # A base waits for the commit's clearing, as does all that an earlier commit named.
        patched = np.concatenate([each[each["n_base"] > 0] for each in (self.pages, pages)])
        files = files_of_pages(pages[pages["number"] >= self._first_uncommitted])
        for relative in files.keys() - {page_file(page, "base") for page in patched}:
            self.folder.discard(relative)

    def rewrite(self, rows: Array, page_of_row: Array, growths: Mapping[int, Growth]) -> None:
        """Replace pages by ones without those alerts, which are in order, and with the growth of each number.

        A track goes with its first alert.
        """

        def rest_of(page: np.void) -> _Content:
            growth = growths.get(page["number"])
            return changed_page(self.reader, page, lambda firsts: ~are_among(firsts, rows), growth)

        n_leaving = np.bincount(np.searchsorted(self.pages["number"], page_of_row), minlength=len(self.pages))
        is_changed = (n_leaving > 0) | np.isin(self.pages["number"], list(growths))
        changed, left = self.pages[is_changed], self.pages[is_changed & (self.pages["n_alerts"] > n_leaving)]
        self._write([(page["kind"], page["is_pinned"], functools.partial(rest_of, page)) for page in left])
        self.drop(changed)

    def cut_afresh(self, pages: Array, places: ItemPlaces | None = None) -> None:
        """They are all of one kind. Their items are cut by those places, or else by their last alerts."""
        merged = joined_pages(in_threads(self.reader.page, list(pages), self.threads))
        self.add(
            pages["kind"][0],
            pages["is_pinned"][0],
            places or item_places(merged),
            functools.partial(some_items, merged),
        )
        self.drop(pages)

    def compact(self) -> None:
        """So the number of files follows that of the alerts, and not that of the calls."""
        self._merge_small_pages()
        is_overgrown = self.pages["n_alerts"] > _OVERGROWN_SHARE * self.page_size
        for page in self.pages[is_overgrown & (self.pages["number"] >= self._first_uncommitted)]:
            self.cut_afresh(np.array([page]))

    def _merge_small_pages(self) -> None:
        for likeness in itertools.product(Kind, (False, True), (False, True)):
            while len(small := self._small_pages(*likeness)) > _MOST_SMALL:
                order = np.lexsort((np.arctan2(small["y"], small["x"]), small["last_night"] // _PAGE_NIGHTS))
                self.cut_afresh(small[order[:MERGED_AT_ONCE]])

    def _small_pages(self, kind: Kind, is_pinned: bool, is_old: bool) -> Array:
        pages = self.pages[(self.pages["kind"] == kind) & (self.pages["is_pinned"] == is_pinned)]
        are_old = (pages["first_night"] < pages["last_night"].max(initial=0) - RECENT_NIGHTS) & (
            kind == Kind.UNLINKED
        )
        return pages[(are_old == is_old) & (pages["n_alerts"] < _SMALL_SHARE * self.page_size)]

    def _unload_unchanged(self) -> None:
        if self._sought_mjd_tt is not None:
            kept = [each.tracks_if_kept(self.pages, self._sought_mjd_tt) for each in self._loaded]
            rows = (each.row for each, tracks in zip(self._loaded, kept) if len(tracks))
            self.segments, tracks = np.concatenate([self.segments, *rows]), self._index["track"].to_numpy()
            is_kept = np.isin(tracks, np.concatenate([tracks[:0], *kept]))
            self._index, self._columns = self.index_rows(~is_kept), None
        self._loaded = ()

    def _store_index(self) -> None:
        """Cut what is loaded into segments, by where the bodies were last sought, and unload it."""
        self._unload_unchanged()
        if len(self._index):
            mjd_tt = self._sought_mjd_tt or self.index["epoch_mjd_tt"].max()
            cuts = list(cut_into_segments(self.index, self._are_pinned(), mjd_tt))

            def write(job: tuple[int, tuple[Array, Array]]) -> Array:
                number, (rows, row) = job
                row["number"] = number
                row["checksum"] = write_file(self.folder.path / segment_file(number), self._index.take(rows))
                return row

            rows = in_threads(write, list(zip(self._numbers(len(cuts)), cuts)), self.threads)
            self.segments = np.concatenate([self.segments, *rows])
            self._index, self._columns = no_rows(), None

    def commit(self, manifest: Manifest, flat_files: Mapping[str, FileContent]) -> None:
        """Whatever the folder held in files of the whole catalog goes."""
        self._store_index()
        listing = {PAGE_TABLE: table_of(self.pages), SEGMENT_TABLE: table_of(self.segments)}
        files = {**flat_files, **listing, **self.metadata.files()}
        self.folder.commit(manifest, None, files, self.threads, len(self.folder.manifest.alert_files))
        self._first_uncommitted, self._has_dropped = self.metadata.counters.pages, False
