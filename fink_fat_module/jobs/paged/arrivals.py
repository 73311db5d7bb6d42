"""Compares the alerts given to a paged catalog with those that it has, reading as few pages as it can."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from fink_fat_module.alerts import concat_alerts, night_number
from fink_fat_module.alerts.identity import are_derived
from fink_fat_module.catalog.manifest import Manifest
from fink_fat_module.catalog.paged.page import Kind, spans_any
from fink_fat_module.catalog.paged.parts import FoundAlerts, find_alerts
from fink_fat_module.catalog.paged.sky import cells_at
from fink_fat_module.catalog.paged.store import PageStore
from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.records import are_among
from fink_fat_module.jobs.intake import take_in
from fink_fat_module.jobs.mending import Mending

from .reach import MARGIN_DEG, NO_ROW, cell_set_of, pages_apart_deg

PLACE = ["nid", "mjd_tt", "ra", "dec"]


class Arrival(NamedTuple):
    """What some given alerts change."""

    alerts: pd.DataFrame  # those that are new, or replace a stored one with a copy that states errors
    #: The PLACE of each of those, and of each stored alert that is unwanted. `given` is its row in `alerts`,
    #: and `stored` the catalog's row of the alert that goes; either may be NO_ROW.
    places: pd.DataFrame
    unwanted_rows: Array  # of the catalog, in order
    candids: Array  # for each alert given, that of the alert that stands for it
    are_in_orbits: Array  # and whether that is in one already


def nights_with_alerts(manifest: Manifest) -> Array:
    dates = (date for date, night in manifest.nights.items() if night["alerts"])
    return np.array(sorted(night_number(datetime.date.fromisoformat(date)) for date in dates), int)


def batches_of(given: pd.DataFrame, most_alerts: int) -> Iterator[slice]:
    """Whole nights. They depend on nothing but `given`, so an interrupted run goes on as it would have."""
    start, last_stop = 0, 0
    for stop in np.cumsum(np.unique(given["nid"].to_numpy(), return_counts=True)[1]).tolist():
        if stop - start > most_alerts and last_stop > start:
            yield slice(start, last_stop)
            start = last_stop
        last_stop = stop
    yield slice(start, last_stop)


def pages_at(store: PageStore, places: pd.DataFrame) -> Array:
    """For each page, whether it may have an alert at one of those places on its night."""
    pages = store.pages
    is_there = spans_any(pages["first_night"], pages["last_night"], np.unique(places["nid"]))
    is_there[is_there] = pages_apart_deg(pages[is_there], cell_set_of(places)) <= MARGIN_DEG
    return is_there


def _stored_like(
    store: PageStore, given: pd.DataFrame, whole_nights: Array, manifest: Manifest
) -> FoundAlerts:
    """The stored alerts with one of those ids, near one of them on its night, or of one of `whole_nights`."""
    pages, candids = store.pages, np.sort(given["candid"].to_numpy()[~are_derived(given)])
    again = given[PLACE][given["nid"].isin(nights_with_alerts(manifest))]
    nights, fields = np.unique(again["nid"]), cell_set_of(again)

    def choose(alerts: pa.Table) -> Array:
        numbers = alerts["nid"].to_numpy()
        is_near = are_among(numbers, nights)
        if is_near.any():
            cells = cells_at(alerts["ra"].to_numpy(), alerts["dec"].to_numpy())
            is_near[is_near] = fields.apart_deg(cells[is_near]) <= MARGIN_DEG
        return is_near | are_among(numbers, whole_nights) | are_among(alerts["candid"].to_numpy(), candids)

    is_read = spans_any(pages["least_candid"], pages["greatest_candid"], candids) | pages_at(store, again)
    return find_alerts(
        store, pages[is_read | spans_any(pages["first_night"], pages["last_night"], whole_nights)], choose
    )


def arrival_of(
    store: PageStore, given: pd.DataFrame, mending: Mending | None, whole_nights: Array, manifest: Manifest
) -> Arrival:
    """`whole_nights` are those in which `mending` may mark any alert."""
    stored, page_of_alert, state = _stored_like(store, given, whole_nights, manifest)
    is_unwanted = mending.marks(stored) if mending else np.zeros(len(stored), bool)
    known, gone = concat_alerts([stored[~is_unwanted]]), stored[is_unwanted]
    alerts, replaced, rows = take_in(known, given, store.threads)
    changing = np.concatenate([replaced, np.arange(len(known), len(alerts))])
    news = alerts if len(changing) == len(alerts) else concat_alerts([alerts.take(changing)])
    stored_rows = np.append(state["row"][~is_unwanted][replaced], np.full(len(alerts) - len(known), NO_ROW))
    # A correction is taken in the part from which the alert that it corrects is taken out.
    unwanted_rows, corrected = state["row"][is_unwanted], pd.Index(gone["candid"]).get_indexer(news["candid"])
    places = pd.concat(
        [
            news[PLACE].assign(given=np.arange(len(news)), stored=stored_rows),
            gone[PLACE].assign(given=NO_ROW, stored=unwanted_rows),
        ],
        ignore_index=True,
    )
    places.loc[np.flatnonzero(corrected >= 0), "stored"] = unwanted_rows[corrected[corrected >= 0]]
    is_published = np.isin(page_of_alert, store.pages["number"][store.pages["kind"] == Kind.PUBLISHED])
    is_in_orbit = np.pad((is_published | state["is_inherited"])[~is_unwanted], (0, len(alerts) - len(known)))
    candids = alerts["candid"].to_numpy()[rows]
    return Arrival(news, places, unwanted_rows, candids, is_in_orbit[rows])
