"""The output files of a paged catalog, put together from its pages."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fink_fat_module.alerts import COLUMNS, night_number
from fink_fat_module.catalog.folder import LINKED_ALERTS, ORBITS, TENTATIVE_ALERTS, UNLINKED_ALERTS
from fink_fat_module.catalog.manifest import Manifest
from fink_fat_module.catalog.provisional import listed_names
from fink_fat_module.catalog.tables import (
    RESIDUAL_COLUMNS,
    chain_columns,
    plain,
    stacked,
    tags_by_shape,
    unlinked_columns,
    with_alert_columns,
)
from fink_fat_module.compute.compiled import Array
from fink_fat_module.linking.interface import Chains, edges_of, places_of

from .metadata import INHERITED_ALERTS, INHERITED_ORBITS
from .page import ALERTS_SCHEMA, Kind, PageReader, stored_names

_KINDS = {
    ORBITS: Kind.PUBLISHED,
    LINKED_ALERTS: Kind.PUBLISHED,
    TENTATIVE_ALERTS: Kind.TENTATIVE,
    UNLINKED_ALERTS: Kind.UNLINKED,
}
_ALERTS_PER_BATCH = 1_000_000


def in_batches_of_pages(pages: Array) -> list[Array]:
    """At least one, which may be empty."""
    batch = np.cumsum(pages["n_alerts"]) // _ALERTS_PER_BATCH
    return np.split(pages, np.flatnonzero(np.diff(batch)) + 1)


def _edges_of_runs(tracks: Array) -> Array:
    return np.flatnonzero(np.diff(tracks, prepend=-1, append=-2))


def _linked(alerts: pa.Table, columns: Mapping[str, pa.Array]) -> pa.Table:
    return plain(pa.table({**columns, **{name: alerts[name] for name in ("ssoCandId", *RESIDUAL_COLUMNS)}}))


@dataclass(frozen=True)
class PagedOutputs:
    """Of one revision. Within a batch, rows are in the order of a catalog that is not paged."""

    reader: PageReader
    manifest: Manifest
    pages: Array
    inherited: Mapping[str, pa.Table]

    def pages_of(self, name: str) -> Array:
        return self.pages[self.pages["kind"] == _KINDS[name]]

    def whole(self, name: str) -> pa.Table:
        return self.table(name, self.pages_of(name), with_inherited=True)

    def batches(self, name: str) -> Iterator[pa.Table]:
        n_tracks = 0
        for k, pages in enumerate(in_batches_of_pages(self.pages_of(name))):
            table = self.table(name, pages, k == 0, first_track=n_tracks)
            yield table
            if name == TENTATIVE_ALERTS and len(table):
                n_tracks = table["trajectory_id"][-1].as_py() + 1

    def table(self, name: str, pages: Array, with_inherited: bool, first_track: int = 0) -> pa.Table:
        """The rows of an output file that lie in some pages of its kind."""
        if name == ORBITS:
            inherited = self.inherited[INHERITED_ORBITS]
            own = stacked([inherited.slice(0, 0), *(self.reader.table(page, "orbits") for page in pages)])
            return stacked([inherited if with_inherited else inherited.slice(0, 0), own.sort_by("ssoCandId")])
        alerts = pa.concat_tables(
            [ALERTS_SCHEMA.empty_table(), *(self.reader.table(page, "alerts") for page in pages)]
        )
        if name == UNLINKED_ALERTS:
            return self._unlinked(alerts)
        if name == TENTATIVE_ALERTS:
            alerts, edges, columns = self._chains(alerts, "track")
            numbers = np.repeat(first_track + np.arange(len(edges) - 1), np.diff(edges))
            chains = Chains(np.arange(len(alerts)), edges, np.empty(0))
            own_names = stored_names(alerts["ssoCandId"].take(edges[:-1]))
            names = listed_names(own_names, chains, alerts["candid"].to_numpy(), alerts["nid"].to_numpy())
            named = pa.array(names, pa.string()).take(numbers - first_track)
            return pa.table({**columns, "trajectory_id": numbers, "provisional_id": named})
        alerts, _, columns = self._chains(alerts, "ssoCandId")
        own = _linked(alerts, columns)
        return stacked([own.slice(0, 0), self._inherited_alerts(), own]) if with_inherited else own

    def gained_alerts(self, page: np.void, n_known: int) -> pa.Table:
        """The rows of trajectory_orb.parquet that a patched page has gained since it stored so many.

        An old row is among them if its tag has changed, as when another alert of its night has come.
        """
        stored, order = self.reader.stored_alerts(page, (), ["track", "nid"])
        assert order is not None
        tracks, nights = (stored[name].to_numpy()[order] for name in ("track", "nid"))
        is_old, edges = order < n_known, _edges_of_runs(tracks)
        tags, is_due = tags_by_shape(nights, edges), ~is_old
        is_due[is_old] = tags[is_old] != tags_by_shape(nights[is_old], _edges_of_runs(tracks[is_old]))
        places = order[is_due] - page["n_base"]
        if places.min(initial=0) < 0:
            alerts = self.reader.table(page, "alerts").filter(is_due)
        else:
            alerts = self.reader.own_alerts(page, (), None).take(places)
        added = chain_columns(nights, edges, tags, self._latest_night)
        columns = {name: values.filter(pa.array(is_due)) for name, values in added.items()}
        return _linked(alerts, {**{name: alerts[name] for name in COLUMNS}, **columns})

    @property
    def _latest_night(self) -> int:
        last = self.manifest.last_night
        return night_number(datetime.date.fromisoformat(last)) if last else -(2**31)

    def _inherited_alerts(self) -> pa.Table:
        alerts = with_alert_columns(plain(self.inherited[INHERITED_ALERTS]))
        is_old = pc.less(alerts["last_assoc_date"], self.manifest.last_night or "")
        return alerts.set_column(alerts.column_names.index("not_updated"), "not_updated", is_old)

    def _unlinked(self, alerts: pa.Table) -> pa.Table:
        alerts = alerts.filter(pc.invert(alerts["is_inherited"])).sort_by("row")
        nights, artefacts, is_stationary = (
            alerts[name].to_numpy() for name in ("nid", "artefact", "is_stationary")
        )
        added = unlinked_columns(nights, artefacts, is_stationary, self._latest_night)
        return pa.table({**{name: alerts[name] for name in COLUMNS}, **added})

    def _chains(self, alerts: pa.Table, key: str) -> tuple[pa.Table, Array, dict[str, pa.Array]]:
        """The alerts with their tracks in the order of `key`, the tracks' edges, and the broker's columns."""
        edges = _edges_of_runs(alerts["track"].to_numpy())
        order = pc.sort_indices(alerts[key].take(edges[:-1])).to_numpy().astype(np.int64)
        alerts, edges = alerts.take(places_of(edges, order)), edges_of(np.diff(edges)[order])
        added = chain_columns(alerts["nid"].to_numpy(), edges, None, self._latest_night)
        return alerts, edges, {**{name: alerts[name] for name in COLUMNS}, **added}
