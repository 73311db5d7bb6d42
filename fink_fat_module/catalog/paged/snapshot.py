"""A snapshot of a paged catalog, which reads its tables only as far as they are asked for."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fink_fat_module.alerts.times import NIGHT_ZERO_JD
from fink_fat_module.catalog.folder import LINKED_ALERTS, ORBITS
from fink_fat_module.catalog.store import Snapshot
from fink_fat_module.catalog.tables import LINKED_TEXT, linked_frame
from fink_fat_module.compute.compiled import Array

from .page import spans_any
from .views import PagedOutputs, in_batches_of_pages

_NIGHT_DOUBT = 2  # where in the world a night's number was counted is not known here


class PagedSnapshot(Snapshot):
    """`dataclasses.replace` gives one that has no `outputs`, and holds its tables like any other."""

    outputs: PagedOutputs | None = None
    _index: pa.Table  # the name and the page of each track

    @classmethod
    def of(cls, outputs: PagedOutputs, index: pa.Table, aliases: Mapping[str, str]) -> PagedSnapshot:
        snapshot, manifest = cls.__new__(cls), outputs.manifest
        vars(snapshot).update(catalog_id=manifest.catalog_id, revision=manifest.revision, aliases=aliases)
        vars(snapshot).update(outputs=outputs, _index=index)
        return snapshot

    @property
    def _outputs(self) -> PagedOutputs:
        assert self.outputs is not None
        return self.outputs

    @cached_property
    def orbits(self) -> pd.DataFrame:
        return self._outputs.whole(ORBITS).to_pandas()

    @cached_property
    def alerts(self) -> pd.DataFrame:
        return linked_frame(self._outputs.whole(LINKED_ALERTS))

    def with_orbits(self, orbits: pd.DataFrame) -> PagedSnapshot:
        snapshot = self.of(self._outputs, self._index, self.aliases)
        vars(snapshot).update(orbits=orbits)
        return snapshot

    def names(self) -> list[str]:
        inherited = self._outputs.table(ORBITS, self.pages[:0], True)["ssoCandId"]
        return [*inherited.to_pylist(), *self._index["name"].to_pylist()]

    @property
    def pages(self) -> Array:
        """Those that hold orbits."""
        return self._outputs.pages_of(ORBITS)

    def holds_any(self, names: Collection[str]) -> Array:
        """For each of `pages`."""
        is_named = pc.is_in(self._index["name"], value_set=pa.array(list(names), pa.string()))
        return np.isin(self.pages["number"], self._index["page"].filter(is_named).to_numpy())

    def alerts_of(self, names: Collection[str]) -> pd.DataFrame:
        wanted = pa.array(list(names), pa.string())
        return self._alerts_where(
            self.pages[self.holds_any(names)], lambda alerts: pc.is_in(alerts["ssoCandId"], value_set=wanted)
        )

    def _alerts_where(self, pages: Array, choose: Callable[[pa.Table], pa.Array | Array]) -> pd.DataFrame:
        batches = (
            self._outputs.table(LINKED_ALERTS, some, k == 0)
            for k, some in enumerate(in_batches_of_pages(pages))
        )
        return linked_frame(pa.concat_tables(alerts.filter(choose(alerts)) for alerts in batches))

    def alerts_between(self, start_jd: float, stop_jd: float, limit: int | None) -> pd.DataFrame:
        """At least the first `limit` of them."""
        pages = self.pages[self.pages["last_night"] + NIGHT_ZERO_JD + _NIGHT_DOUBT >= start_jd]
        pages, earliest, first_jd = pages[np.argsort(pages["first_night"], kind="stable")], np.empty(0), []
        for page in pages:
            if page["first_night"] + NIGHT_ZERO_JD - _NIGHT_DOUBT >= stop_jd:
                break
            jd = self._outputs.reader.table(page, "alerts", columns=["jd"])["jd"].to_numpy()
            first_jd.append((jd := jd[(start_jd <= jd) & (jd < stop_jd)]).min(initial=math.inf))
            if limit is not None and len(earliest := np.sort(np.append(earliest, jd))[: limit + 1]) > limit:
                stop_jd = float(np.nextafter(earliest[-1], math.inf))

        def is_within(alerts: pa.Table) -> Array:
            jd = alerts["jd"].to_numpy()
            return (start_jd <= jd) & (jd < stop_jd)

        return self._alerts_where(pages[: len(first_jd)][np.array(first_jd) < stop_jd], is_within)

    def columns(self, names: list[str], nights: Array | None) -> Iterator[pd.DataFrame]:
        """Of the alerts as pages store them, a batch of pages at a time."""
        pages, text = self.pages, [name for name in names if name in LINKED_TEXT]
        if nights is not None:
            pages = pages[spans_any(pages["first_night"], pages["last_night"], np.unique(nights))]
        # An alert may be in one of the original's orbits, and in one of a pinned page.
        yield linked_frame(self._outputs.table(LINKED_ALERTS, pages[pages["is_pinned"]], True))[names]
        for some in filter(len, in_batches_of_pages(pages[~pages["is_pinned"]])):
            yield pa.concat_tables(
                self._outputs.reader.table(page, "alerts", text, names) for page in some
            ).to_pandas()

    def piece(self, pages: Array, with_inherited: bool) -> Snapshot:
        """The orbits in those pages, with their alerts, and no aliases."""
        orbits, alerts = (
            self._outputs.table(name, pages, with_inherited) for name in (ORBITS, LINKED_ALERTS)
        )
        return Snapshot(self.catalog_id, self.revision, orbits.to_pandas(), linked_frame(alerts))

    def pieces(self, pages: Array) -> Iterator[Snapshot]:
        """The first also has the original Fink-FAT's orbits."""
        return (self.piece(some, k == 0) for k, some in enumerate(in_batches_of_pages(pages)))
