"""Changes a page without writing again the alerts that stay, until the changes have piled up."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fink_fat_module.catalog.store import PHOTOMETRY_COLUMNS
from fink_fat_module.catalog.tables import CODED_TEXT, stacked
from fink_fat_module.compute.compiled import Array

from .page import Page, PageReader, item_edges, joined_pages, some_items, tables_of

# The columns of its alerts that say what a page holds, and in which order.
_OUTLINE = ["row", "candid", "site", "nid", "jd", "mjd_tt", "ra", "dec"]
_MOST_ASTRAY = 0.25  # of its base's rows: a page that has lost and gained more is written whole
# Columns that an abridged track keeps as they were.
_OF_THE_FULL_FIT = ("H", "residual_arcsec", *PHOTOMETRY_COLUMNS)


class Growth(NamedTuple):
    """What some tracks of a page have gained."""

    #: Those tracks as they are now, with their orbits and only their new alerts.
    news: Callable[[], Page]
    n_added: Array  # alerts, for each of them


def joined_growths(growths: Sequence[Growth]) -> Growth:
    """Of different tracks of one page. Its news are built, so it can be sent to another process."""
    news = functools.partial(joined_pages, [growth.news() for growth in growths])
    return Growth(news, np.concatenate([growth.n_added for growth in growths]))


class Patch(NamedTuple):
    base: int
    n_base: int
    base_checksum: int
    added: list[pa.Table]  # the alerts that the base lacks; none is empty
    order: Array


def _with_columns(table: pa.Table, columns: dict[str, pa.Array | Array]) -> pa.Table:
    return pa.table({name: columns.get(name, table[name]) for name in table.column_names})


def _grown(page: Page, stays: Array, news: Page, n_added: Array) -> Page:
    """`news` has some of its tracks as they are now, with their orbits and the alerts they have gained."""
    numbers = page.tracks["track"].to_numpy()
    by_number, order = np.argsort(numbers), np.arange(len(numbers))
    places = by_number[np.searchsorted(numbers, news.tracks["track"].to_numpy(), sorter=by_number)]
    owners = np.append(np.repeat(order, page.tracks["count"].to_numpy()), np.repeat(places, n_added))
    order[places] = len(numbers) + np.arange(len(places))
    columns = {name: page.orbits[name].take(places) for name in _OF_THE_FULL_FIT}
    orbits = _with_columns(
        news.orbits, {**columns, "n_alerts": news.tracks["count"], "n_nights": news.tracks["n_nights"]}
    )
    alerts = pa.concat_tables([page.alerts, news.alerts])
    rows, mjd_tt = np.argsort(owners, kind="stable"), alerts["mjd_tt"].to_numpy()
    if (np.diff(mjd_tt[rows]) < 0)[np.diff(owners[rows]) == 0].any():  # a night came in pieces
        rows = np.lexsort((mjd_tt, owners))
    return Page(
        alerts.take(rows[stays[owners[rows]]]),
        stacked([page.tracks, news.tracks.cast(page.tracks.schema)]).take(order[stays]),
        stacked([page.orbits, orbits]).take(order[stays]),
    )


def _outlined(alerts: pa.Table, places: Array) -> pa.Table:
    return alerts.select(_OUTLINE).append_column("place", pa.array(places.astype(np.int32)))


def changed_page(
    reader: PageReader, page: np.void, stay: Callable[[Array], Array], growth: Growth | None
) -> tuple[Page, Patch | None]:
    """Without the items whose first alerts' rows do not `stay`. With a patch, its alerts are an outline."""
    stored, order = reader.stored_alerts(page, (), _OUTLINE)
    outline = _outlined(stored, np.arange(len(stored)))
    others = (reader.table(page, table) for table in tables_of(page)[1:])
    content = Page(outline if order is None else outline.take(order), *others)
    stays, added = stay(content.alerts["row"].to_numpy()[item_edges(content)[:-1]]), []
    if growth:
        news = growth.news()
        added = [_coded(news.alerts)] if len(news.alerts) else []
        news = news._replace(alerts=_outlined(news.alerts, len(stored) + np.arange(len(news.alerts))))
        content = _grown(content, stays, news, growth.n_added)
    else:
        content = some_items(content, np.flatnonzero(stays))
    order, n_base = content.alerts["place"].to_numpy(), int(page["n_base"]) or len(stored)
    n_gained, n_lost = np.count_nonzero(order >= n_base), len(stored) - np.count_nonzero(order < len(stored))
    if n_gained + n_lost > _MOST_ASTRAY * n_base or not page["is_arrow"]:
        whole = pa.concat_tables([reader.stored_alerts(page, CODED_TEXT, None)[0], *added])
        return content._replace(alerts=whole.take(order)), None
    if not page["n_base"]:
        return content, Patch(page["number"], n_base, page["alerts_checksum"], added, order)
    earlier = [reader.own_alerts(page, CODED_TEXT, None)] if page["n_added"] else []
    return content, Patch(page["base"], n_base, page["base_checksum"], [*earlier, *added], order)


def _coded(alerts: pa.Table) -> pa.Table:
    return pa.table(
        {
            name: alerts[name].dictionary_encode() if name in CODED_TEXT else alerts[name]
            for name in alerts.column_names
        }
    )
