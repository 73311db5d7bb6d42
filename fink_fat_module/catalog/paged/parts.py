"""Reads a part of a paged catalog, in the form in which a linker takes a whole one."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from fink_fat_module.alerts import COLUMNS, concat_alerts
from fink_fat_module.catalog.manifest import Manifest
from fink_fat_module.catalog.memory import Holdings, SavedState
from fink_fat_module.catalog.names import Names
from fink_fat_module.catalog.provisional_names import NO_NAMES
from fink_fat_module.catalog.tables import TEXT_COLUMNS
from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.records import are_among
from fink_fat_module.compute.workers import in_threads
from fink_fat_module.linking.interface import NO_TRACK, edges_of, places_of
from fink_fat_module.linking.orbit.memory import FOR_EACH_TRACK
from fink_fat_module.observed.artefacts import Artefact

from .abridging import are_read
from .memory_columns import MemoryColumns, as_memory
from .page import ALERT_STATE, ALERTS_SCHEMA, Kind, no_tracks, stored_names, track_columns
from .sky import cells_at
from .store import PageStore

_CHOSEN_BY = ["row", "track", "candid", "nid", "ra", "dec"]
#: Given the nights and cells of some alerts, says which are wanted, and which have all their neighbours so.
Surroundings = Callable[[Array, Array], tuple[Array, Array]]


class PartQuery(NamedTuple):
    tracks: Array  # their numbers; their rows of the index are loaded
    unlinked_pages: Array  # their numbers
    surroundings: Surroundings | None = None  # without it, the whole of those pages
    abridged: Array | None = None  # among the tracks


class PartAsRead(NamedTuple):
    """A part as it was read, to find its changes by. Alerts and tracks are in order of arrival."""

    is_whole: bool
    page_of_alert: Array
    by_alert: dict[str, Array]  # of ALERT_STATE
    by_track: dict[str, Array]
    track_names: list[str]
    provisional_names: Array
    #: What an abridged track has on disk, beyond its `count` and `log_odds` in `by_track`.
    n_unread: Array
    unread_odds: Array


class FoundAlerts(NamedTuple):
    alerts: pd.DataFrame
    page_of_alert: Array
    by_alert: dict[str, Array]


def nothing_read() -> PartAsRead:
    """For a migration, whose alerts and tracks were never in pages."""
    by_alert = {name: np.empty(0, kind) for name, kind in ALERT_STATE.items()}
    return PartAsRead(
        True,
        np.empty(0, np.int64),
        by_alert,
        track_columns(no_tracks()),
        [],
        NO_NAMES,
        np.empty(0, np.int64),
        np.empty(0),
    )


def nothing_around(nights: Array, cells: Array) -> tuple[Array, Array]:
    return np.zeros(len(nights), bool), np.zeros(len(nights), bool)


def everything_in(store: PageStore) -> PartQuery:
    store.load()
    return PartQuery(store.index["track"], store.pages["number"])


def _gathered(
    store: PageStore, pages: Array, choose: Callable[[np.void, pa.Table], Array]
) -> tuple[FoundAlerts, Array]:
    """The chosen alerts of some pages in order of arrival, and the place of each as it was read."""

    def read(page: np.void) -> pa.Table:
        alerts, order = store.reader.stored_alerts(page, TEXT_COLUMNS, [*COLUMNS, *ALERT_STATE])
        if order is None:
            is_chosen = choose(page, alerts)
            return alerts if is_chosen.all() else alerts.take(np.flatnonzero(is_chosen))
        if page["kind"] == Kind.UNLINKED:  # each is chosen on its own, so their order does not matter
            return alerts.take(order[choose(page, alerts)[order]])
        return alerts.take(order[choose(page, alerts.select(_CHOSEN_BY).take(order))])

    tables = in_threads(read, list(pages), store.threads)
    page_of_alert = np.repeat(pages["number"], [*map(len, tables)])
    table = pa.concat_tables(tables) if tables else ALERTS_SCHEMA.empty_table()
    del tables
    order, columns = np.argsort(table["row"].to_numpy(), kind="stable"), {}
    for name in (*COLUMNS, *ALERT_STATE):  # one by one, so that each is held twice only for a moment
        column, table = table[name], table.drop([name])
        columns[name] = (pd.Categorical(column.to_pandas()) if name in TEXT_COLUMNS else column.to_numpy())[
            order
        ]
    by_alert = {name: columns.pop(name) for name in ALERT_STATE}
    places = np.empty(len(order), np.int32)
    places[order] = np.arange(len(order))
    pa.default_memory_pool().release_unused()
    return FoundAlerts(
        concat_alerts([pd.DataFrame(columns, copy=False)]), page_of_alert[order], by_alert
    ), places


def find_alerts(store: PageStore, pages: Array, choose: Callable[[pa.Table], Array]) -> FoundAlerts:
    """Those that `choose` marks in some PAGE_ROWs, linked or not. It may go by the columns `_CHOSEN_BY`."""
    return _gathered(store, pages, lambda _, alerts: choose(alerts))[0]


def _places_of(alerts: pa.Table | pd.DataFrame) -> tuple[Array, Array]:
    return alerts["nid"].to_numpy(), cells_at(alerts["ra"].to_numpy(), alerts["dec"].to_numpy())


def _names_of(store: PageStore, manifest: Manifest, track_names: list[str], rows: Array) -> Names:
    metadata = store.metadata
    elsewhere = metadata.held_former.difference(track_names)
    former = {name: own for name, own in metadata.former.items() if name not in elsewhere}
    return Names(
        {track: name for track, name in enumerate(track_names) if name},
        dict(manifest.aliases),
        manifest.next_serial,
        {name: np.searchsorted(rows, own).astype(np.int32) for name, own in metadata.inherited.items()},
        former,
        store.step,
    )


def read_part(store: PageStore, query: PartQuery, manifest: Manifest) -> tuple[Holdings, PartAsRead]:
    """The part also has every pinned page."""
    pinned = store.pinned_tracks()
    index, pages, surroundings = store.index, store.pages, query.surroundings
    is_wanted = np.isin(index["track"], np.append(query.tracks, pinned))
    wanted, is_unlinked = np.sort(index["track"][is_wanted]), pages["kind"] == Kind.UNLINKED
    of_tracks = pages[np.isin(pages["number"], index["page"][is_wanted])]
    unlinked = pages[is_unlinked & (pages["is_pinned"] | np.isin(pages["number"], query.unlinked_pages))]

    abridged = wanted[:0] if query.abridged is None else np.sort(query.abridged)

    def choose(page: np.void, alerts: pa.Table) -> Array:
        if page["kind"] != Kind.UNLINKED:
            tracks = alerts["track"].to_numpy()
            starts = np.flatnonzero(np.diff(tracks, prepend=NO_TRACK))
            counts, numbers = np.diff(starts, append=len(tracks)), tracks[starts]
            is_chosen = np.repeat(are_among(numbers, wanted), counts)
            cut = np.flatnonzero(is_chosen & np.repeat(are_among(numbers, abridged), counts))
            is_chosen[cut] = are_read(tracks[cut], alerts["nid"].to_numpy()[cut])
            return is_chosen
        if page["is_pinned"] or surroundings is None:
            return np.ones(len(alerts), bool)
        return surroundings(*_places_of(alerts))[0]

    def read_tracks(page: np.void) -> pa.Table:
        tracks = store.reader.table(page, "tracks")
        names = pa.nulls(len(tracks), pa.string())
        if page["kind"] == Kind.TENTATIVE:
            of_alerts = store.reader.table(page, "alerts", columns=["ssoCandId"])["ssoCandId"]
            names = of_alerts.take(edges_of(tracks["count"].to_numpy())[:-1])
        tracks = tracks.append_column("provisional_name", names)
        return tracks.filter(are_among(tracks["track"].to_numpy(), wanted))

    (alerts, page_of_alert, by_alert), places = _gathered(
        store, np.concatenate([of_tracks, unlinked]), choose
    )
    tables = in_threads(read_tracks, list(of_tracks), store.threads)
    tables = tables or [no_tracks().append_column("provisional_name", pa.array([], pa.string()))]
    tracks = pa.concat_tables(tables)
    unsorted = track_columns(tracks)
    order = np.argsort(unsorted["track"])
    by_track = {name: each[order] for name, each in unsorted.items()}
    track_names = tracks["name"].take(order).to_pylist()
    provisional_names = stored_names(tracks["provisional_name"].take(order))
    owners = by_alert["track"][by_alert["track"] != NO_TRACK]
    counts = np.bincount(np.searchsorted(by_track["track"], owners), minlength=len(order))
    # An abridged track has its share of the odds, so that it is weighed fairly against its rivals.
    n_unread = by_track["count"] - counts
    unread_odds = by_track["log_odds"] * (1 - counts / by_track["count"])
    by_track.update(count=counts, log_odds=by_track["log_odds"] - unread_odds)
    rows = places[places_of(edges_of(counts[np.argsort(order)]), order)]
    columns = MemoryColumns(
        {name: by_track[name] for name in FOR_EACH_TRACK}, rows, by_alert, store.metadata.learned
    )
    is_whole = len(alerts) == store.n_alerts
    is_at_edge = (
        np.zeros(len(alerts), bool) if is_whole or not surroundings else ~surroundings(*_places_of(alerts))[1]
    )
    saved = SavedState(
        as_memory(columns, by_alert["artefact"] == Artefact.NONE, is_at_edge, n_unread),
        _names_of(store, manifest, track_names, by_alert["row"]),
        by_alert["artefact"],
        store.metadata.withheld,
        is_of_this_code=False,
        provisional_names=provisional_names,
    )
    return Holdings(alerts, saved), PartAsRead(
        is_whole, page_of_alert, by_alert, by_track, track_names, provisional_names, n_unread, unread_odds
    )
