"""Branches of a store, which change different tracks and alerts side by side, and are merged back.

A branch can be sent to another machine. It writes its pages into the folder, and sends back only their rows.
"""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
import pyarrow as pa

from fink_fat_module.catalog.folder import Folder, write_at_once
from fink_fat_module.catalog.manifest import Manifest
from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.records import are_among
from fink_fat_module.compute.workers import Workers
from fink_fat_module.paths import absolute

from .metadata import Metadata
from .page import PageReader
from .patching import Growth, joined_growths
from .store import PageStore
from .track_index import no_rows

_Result = TypeVar("_Result")
_NONE = np.empty(0, np.int64)
_PAGES_PER_BRANCH = 16  # of those that several have changed: about a second's work


class Rewrite(NamedTuple):
    """The arguments of `PageStore.rewrite`."""

    rows: Array
    page_of_row: Array
    growths: Mapping[int, Growth]

    def within(self, pages: Array) -> Rewrite:
        is_within, numbers = np.isin(self.page_of_row, pages), set(pages.tolist())
        growths = {number: growth for number, growth in self.growths.items() if number in numbers}
        return Rewrite(self.rows[is_within], self.page_of_row[is_within], growths)

    def pages(self) -> Array:
        return np.union1d(self.page_of_row, np.array([*self.growths], np.int64))


def _joined(rewrites: Sequence[Rewrite]) -> Rewrite:
    rows = np.concatenate([_NONE, *(each.rows for each in rewrites)])
    page_of_row, order = np.concatenate([_NONE, *(each.page_of_row for each in rewrites)]), np.argsort(rows)
    growths: dict[int, list[Growth]] = {}
    for each in rewrites:
        for number, growth in each.growths.items():
            growths.setdefault(number, []).append(growth)
    return Rewrite(
        rows[order], page_of_row[order], {key: joined_growths(own) for key, own in growths.items()}
    )


class Changes(NamedTuple):
    """What a branch has done."""

    pages: Array  # the new PAGE_ROWs
    index: pa.Table  # of their tracks
    dropped: Array  # the numbers of the pages that they replace
    of_shared_pages: Rewrite  # which is yet to be done
    metadata: Metadata


class _LentFolder(Folder):
    """Its owner makes room for the pages, and clears away those that no commit names."""

    def make_room_for_pages(self) -> None: ...

    def discard(self, relative: str) -> None: ...


class Branch(PageStore):
    #: Those of the machine that it has come to.
    workers = Workers()

    def __init__(
        self, store: PageStore, turn: int, n_turns: int, index: pa.Table | None = None, shared: Array = _NONE
    ) -> None:
        """`index` has the rows that it needs. Other branches may change the `shared` pages too."""
        store.folder.make_room_for_pages()
        vars(self).update(vars(store))
        self.folder = _LentFolder(absolute(store.folder.path), Manifest(store.folder.manifest.kind))
        self.reader, self.step = PageReader(self.folder.path), n_turns
        self._index, self._columns = no_rows() if index is None else index, None
        self._loaded = ()
        self.metadata = copy.copy(store.metadata)
        self.metadata.former, self.metadata.tables = dict(store.metadata.former), dict(store.metadata.tables)
        counters = store.metadata.counters
        self._first_uncommitted = max(counters.pages, store.folder.first_page)
        self.metadata.counters = dataclasses.replace(
            counters, pages=self._first_uncommitted + turn, tracks=counters.tracks + turn
        )
        self._old_pages, self._shared = store.pages["number"].copy(), shared
        self._put_off: list[Rewrite] = []

    def pinned_tracks(self) -> Array:
        """None, since they too are shared out among the branches."""
        return _NONE

    def _write_file(self, relative: str, content: pa.Buffer) -> int:
        """An executor that was given up for lost may still be writing the same."""
        return write_at_once(self.folder.path / relative, content)

    def _merge_small_pages(self) -> None:
        """They may be another branch's."""

    def rewrite(self, rows: Array, page_of_row: Array, growths: Mapping[int, Growth]) -> None:
        whole = Rewrite(rows, page_of_row, growths)
        self._put_off.append(_joined([whole.within(self._shared)]))
        # A track that has left a shared page is still there, and must not be read from it again.
        self._index, self._columns = self.index_rows(~np.isin(self.index["page"], self._shared)), None
        super().rewrite(*whole.within(np.setdiff1d(whole.pages(), self._shared)))

    def changes(self) -> Changes:
        return Changes(
            self.pages[self.pages["number"] >= self._first_uncommitted],
            self.index_rows(self.index["page"] >= self._first_uncommitted),
            np.setdiff1d(self._old_pages, self.pages["number"]),
            _joined(self._put_off),
            self.metadata,
        )


class Runner(Protocol):
    def __call__(
        self, work: Callable[[Branch, Any], _Result], jobs: Sequence[tuple[Branch, Any]], n_alerts: float
    ) -> list[tuple[Changes, _Result]]:
        """Call a module's function on each branch and its order. Together they handle that many alerts."""


def merge(store: PageStore, runner: Runner, changes: Sequence[Changes]) -> None:
    """Take over what some branches have done, and then change the pages that they shared."""
    pages = np.concatenate([each.pages for each in changes])
    index = pa.concat_tables([each.index for each in changes])
    order = np.argsort(index["page"].to_numpy(), kind="stable")
    store.enter(pages[np.argsort(pages["number"])], index.take(order))
    dropped = np.sort(np.concatenate([each.dropped for each in changes]))
    store.drop(store.pages[are_among(store.pages["number"], dropped)])
    store.metadata.merge([each.metadata for each in changes])

    rewrite = _joined([each.of_shared_pages for each in changes])
    shared = rewrite.pages()
    portions = [shared[start:][:_PAGES_PER_BRANCH] for start in range(0, len(shared), _PAGES_PER_BRANCH)]
    n_alerts = store.pages["n_alerts"][are_among(store.pages["number"], shared)].sum()
    in_branches(store, runner, _rewrite, [*map(rewrite.within, portions)], n_alerts)


def _rewrite(branch: Branch, rewrite: Rewrite) -> None:
    branch.rewrite(*rewrite)
    branch.compact()


def in_branches(
    store: PageStore,
    runner: Runner,
    work: Callable[[Branch, Any], None],
    orders: Sequence[Any],
    n_alerts: float,
) -> None:
    """Each order is for other pages, and needs no index."""
    if orders:
        jobs = [(Branch(store, turn, len(orders)), order) for turn, order in enumerate(orders)]
        merge(store, runner, [changes for changes, _ in runner(work, jobs, n_alerts)])
