"""A snapshot of a paged catalog, which reads its tables only as far as they are asked for."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fink_fat_module.alerts.times import NIGHT_ZERO_JD
from fink_fat_module.catalog.folder import LINKED_ALERTS, ORBITS
from fink_fat_module.catalog.store import ProvisionalReader, Snapshot, stacked_frames
from fink_fat_module.catalog.tables import LINKED_TEXT, linked_frame
from fink_fat_module.compute.compiled import Array

from .page import spans_any
from .views import PagedOutputs, in_batches_of_pages

_NIGHT_DOUBT = 2  # where in the world a night's number was counted is not known here


class PagedSnapshot(Snapshot):
    """Get one from `of`."""

    stores_provisional = False
    _outputs: PagedOutputs
    _read_index: Callable[[], pa.Table]
    _added: Snapshot | None = None  # provisional tracks that count among its orbits

    def __new__(cls, **fields: Any) -> Any:
        # `dataclasses.replace` calls the class with both tables in hand, and the pages no longer match them.
        return Snapshot(**fields) if fields else super().__new__(cls)

    @classmethod
    def of(
        cls,
        outputs: PagedOutputs,
        read_index: Callable[[], pa.Table],
        aliases: Mapping[str, str],
        read_provisional: ProvisionalReader | None,
    ) -> PagedSnapshot:
        snapshot, manifest = cls.__new__(cls), outputs.manifest
        vars(snapshot).update(catalog_id=manifest.catalog_id, revision=manifest.revision, aliases=aliases)
        vars(snapshot).update(_outputs=outputs, _read_index=read_index, read_provisional=read_provisional)
        return snapshot

    @cached_property
    def _index(self) -> pa.Table:
        """The name and the page of each orbit."""
        index = self._read_index()
        return index.select(["name", "page"]).filter(index["is_published"])

    @cached_property
    def orbits(self) -> pd.DataFrame:
        return self._outputs.whole(ORBITS).to_pandas()

    @cached_property
    def alerts(self) -> pd.DataFrame:
        alerts = linked_frame(self._outputs.whole(LINKED_ALERTS))
        return stacked_frames(alerts, self._added.alerts) if self._added else alerts

    def _joined(self, tracks: Snapshot) -> PagedSnapshot:
        snapshot = self.of(self._outputs, self._read_index, self.aliases, None)
        vars(snapshot).update(orbits=stacked_frames(self.orbits, tracks.orbits), _added=tracks)
        return snapshot

    def with_orbits(self, orbits: pd.DataFrame) -> PagedSnapshot:
        snapshot = self.of(self._outputs, self._read_index, self.aliases, self.read_provisional)
        vars(snapshot).update(orbits=orbits, _added=self._added)
        return snapshot

    def names(self) -> list[str]:
        inherited = self._outputs.table(ORBITS, self._pages[:0], True)["ssoCandId"]
        return [*inherited.to_pylist(), *self._index["name"].to_pylist()]

    @property
    def _pages(self) -> Array:
        """Those that hold orbits."""
        return self._outputs.pages_of(ORBITS)

    def _pages_holding(self, names: Collection[str]) -> Array:
        is_named = pc.is_in(self._index["name"], value_set=pa.array(list(names), pa.string()))
        return self._pages[np.isin(self._pages["number"], self._index["page"].filter(is_named).to_numpy())]

    def alerts_of_one(self, name: str) -> pd.DataFrame:
        return self.alerts_of([name])

    def linked_alerts_of(self, names: Collection[str]) -> pd.DataFrame:
        wanted = pa.array(list(names), pa.string())
        pages = self._pages_holding(names)
        found = self._alerts_where(pages, lambda alerts: pc.is_in(alerts["ssoCandId"], value_set=wanted))
        return stacked_frames(found, self._added.linked_alerts_of(names)) if self._added else found

    def _alerts_where(self, pages: Array, choose: Callable[[pa.Table], pa.Array | Array]) -> pd.DataFrame:
        batches = (
            self._outputs.table(LINKED_ALERTS, some, k == 0)
            for k, some in enumerate(in_batches_of_pages(pages))
        )
        return linked_frame(pa.concat_tables(alerts.filter(choose(alerts)) for alerts in batches))

    def alerts_around(self, start_jd: float, stop_jd: float, limit: int | None) -> pd.DataFrame:
        pages = self._pages[self._pages["last_night"] + NIGHT_ZERO_JD + _NIGHT_DOUBT >= start_jd]
        pages = pages[np.argsort(pages["first_night"], kind="stable")]
        earliest, first_jd = np.empty(0), []
        for page in pages:
            if page["first_night"] + NIGHT_ZERO_JD - _NIGHT_DOUBT >= stop_jd:
                break
            jd = self._outputs.reader.table(page, "alerts", columns=["jd"])["jd"].to_numpy()
            jd = jd[(start_jd <= jd) & (jd < stop_jd)]
            first_jd.append(jd.min(initial=math.inf))
            if limit is not None:
                earliest = np.sort(np.append(earliest, jd))[: limit + 1]
                if len(earliest) > limit:  # so no later alert is needed
                    stop_jd = float(np.nextafter(earliest[-1], math.inf))

        def is_within(alerts: pa.Table) -> Array:
            jd = alerts["jd"].to_numpy()
            return (start_jd <= jd) & (jd < stop_jd)

        return self._alerts_where(pages[: len(first_jd)][np.array(first_jd) < stop_jd], is_within)

    def alert_columns(self, names: list[str], nights: Array | None = None) -> Iterator[pd.DataFrame]:
        """Of the alerts as pages store them, a batch of pages at a time."""
        pages, text = self._pages, [name for name in names if name in LINKED_TEXT]
        if nights is not None:
            pages = pages[spans_any(pages["first_night"], pages["last_night"], np.unique(nights))]
        # An alert may be in one of the original's orbits, and in one of a pinned page.
        yield linked_frame(self._outputs.table(LINKED_ALERTS, pages[pages["is_pinned"]], True))[names]
        for some in filter(len, in_batches_of_pages(pages[~pages["is_pinned"]])):
            yield pa.concat_tables(
                self._outputs.reader.table(page, "alerts", text, names) for page in some
            ).to_pandas()

    def _piece(self, pages: Array, with_inherited: bool) -> Snapshot:
        orbits = self._outputs.table(ORBITS, pages, with_inherited)
        alerts = self._outputs.table(LINKED_ALERTS, pages, with_inherited)
        return Snapshot(self.catalog_id, self.revision, orbits.to_pandas(), linked_frame(alerts))

    def pieces(self) -> Iterator[Snapshot]:
        return self.inside_pages(self.page_digests())

    def page_digests(self, holding: Collection[str] | None = None) -> Array:
        pages = self._pages if holding is None else self._pages_holding(holding)
        # Many patched pages have no own file of alerts.
        of_alerts = pages["alerts_checksum"] ^ pages["base_checksum"] ^ pages["order_checksum"]
        return (pages["orbits_checksum"] << 32 | of_alerts).astype(np.int64)

    def inside_pages(self, digests: Array) -> Iterator[Snapshot]:
        """There is always a first, which also has the original Fink-FAT's orbits."""
        pages = self._pages[np.isin(self.page_digests(), digests)]
        for k, some in enumerate(in_batches_of_pages(pages)):
            yield self._piece(some, with_inherited=k == 0)

    def page_marks(self) -> Array:
        pages, is_patched = self._pages, self._pages["n_base"] > 0
        base = np.where(is_patched, pages["base"], pages["number"])
        checksum = np.where(is_patched, pages["base_checksum"], pages["alerts_checksum"])
        n_stored = np.where(is_patched, pages["n_base"] + pages["n_added"], pages["n_alerts"])
        return np.column_stack([base ^ checksum << 32, n_stored])

    def gains_inside_pages(self, digests: Array, marks: Array) -> Iterator[tuple[Array, Snapshot]]:
        (bases, n_stored), all_digests, known = self.page_marks().T, self.page_digests(), dict(marks.tolist())
        n_known = np.array([known.get(base, math.inf) for base in bases.tolist()])
        is_due = np.isin(all_digests, digests) & (self._pages["n_base"] > 0) & (n_known <= n_stored)
        for pages in filter(len, in_batches_of_pages(self._pages[is_due])):
            places = np.searchsorted(self._pages["number"], pages["number"])
            alerts = pa.concat_tables(map(self._outputs.gained_alerts, pages, n_known[places]))
            orbits = self._outputs.table(ORBITS, pages, False).to_pandas()
            yield all_digests[places], Snapshot(self.catalog_id, self.revision, orbits, linked_frame(alerts))

    def outside_pages(self, with_alerts_of: Collection[str] = ()) -> Snapshot:
        empty = self._piece(self._pages[:0], with_inherited=False)
        return replace(empty, alerts=self.alerts_of(with_alerts_of), aliases=self.aliases)
