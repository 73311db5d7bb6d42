"""Finds out which names in HBase are this catalog's to write."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from fink_fat_module.publishing.content import PublishedContent, pack_alerts, unpack_alerts
from fink_fat_module.publishing.ledger import UNKNOWN, LedgerEntry

from . import layout
from .client import Client


class Claims(NamedTuple):
    #: Names under which someone else has published.
    foreign: set[str]
    #: Orbits that the original Fink-FAT published and this catalog continues, with their alerts' times.
    adopted: dict[str, list[float]]
    #: The highest timestamp in the adopted rows, which came from another clock.
    latest_stamp_ms: int


def find_claims(
    client: Client,
    names: Sequence[str],
    catalog_id: str,
    content: PublishedContent,
    alert_schema: layout.Schema,
) -> Claims:
    """Names are counted, not random, so two catalogs can give one name to different objects.

    Rows with no owner are the original's. They are taken over only if they share an alert with
    this catalog's orbit of that name, or with the orbit that it merged into.
    """
    owners = client.get(layout.ALERTS, [layout.owner_key(name) for name in names], columns=[b"d:catalog_id"])
    owner_of = {
        key[len(layout.OWNER_PREFIX) :].decode(): cells[b"d:catalog_id"] for key, cells in owners.items()
    }
    foreign = {name for name, owner in owner_of.items() if owner != catalog_id.encode()}
    keys = [layout.orbit_key(name) for name in names if name not in owner_of]
    orbits = client.get(layout.ORBITS, keys, include_timestamp=True)
    unowned = {key[len(layout.ORBIT_PREFIX) :].decode(): cells for key, cells in orbits.items()}

    adopted, stamps_ms = {}, [0]
    for name, rows in alert_rows(client, unowned).items():
        values = [{key: value for key, (value, _) in cells.items()} for cells in rows.values()]
        theirs = {str(candid) for candid in layout.decode_cells(values, "candid", alert_schema)}
        ours = content.alert_rows(content.entries.get(name, LedgerEntry()).merged_into or name)
        if theirs.intersection(map(str, content.alerts["candid"].to_numpy()[ours])):
            adopted[name] = list(rows)
            stamps_ms += [stamp for cells in (unowned[name], *rows.values()) for _, stamp in cells.values()]
    return Claims(foreign | (unowned.keys() - adopted.keys()), adopted, max(stamps_ms))


def owned_names(client: Client, catalog_id: str) -> dict[str, Iterable[float]]:
    """Every name that HBase itself says is this catalog's, with its alerts' times."""
    rows = client.scan(layout.ALERTS, row_prefix=layout.OWNER_PREFIX)
    owners = {
        key[len(layout.OWNER_PREFIX) :].decode(): layout.Owner.from_cells(row) for key, row in rows.items()
    }
    return {name: owner.jd for name, owner in owners.items() if owner.catalog_id == catalog_id}


def as_unknown(entry: LedgerEntry, more_jd: Iterable[float] = ()) -> LedgerEntry:
    """The entry of a name whose rows, and those at `more_jd`, may hold anything or not exist."""
    jd = [*(jd for jd, _ in unpack_alerts(entry.alerts)), *more_jd]
    return entry._replace(orbit=UNKNOWN, alerts=pack_alerts(dict.fromkeys(jd, UNKNOWN)))


def alert_rows(client: Client, names: Iterable[str]) -> dict[str, dict[float, dict]]:
    """The original kept no index, so finding its alerts takes one scan."""
    wanted = set(names)
    found: dict[str, dict[float, dict]] = defaultdict(dict)
    if wanted:
        bounds = {"row_start": layout.jd_key(layout.MIN_JD), "row_stop": layout.jd_key(layout.MAX_JD)}
        rows = client.scan(layout.ALERTS, columns=[b"d:candid"], include_timestamp=True, **bounds)
        for key, cells in rows.items():
            jd, name = layout.split_alert_key(key)
            if name in wanted:
                found[name][jd] = cells
    return found
