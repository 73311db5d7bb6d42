"""Questions to a snapshot that read no more of a paged catalog than they must."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from fink_fat_module.compute.compiled import Array

from .paged.snapshot import PagedSnapshot
from .store import Snapshot, SnapshotStore


def as_paged(snapshot: Snapshot) -> PagedSnapshot | None:
    return snapshot if isinstance(snapshot, PagedSnapshot) and snapshot.outputs is not None else None


def names_in(snapshot: Snapshot) -> list[str]:
    """Those of its orbits, in any order."""
    return paged.names() if (paged := as_paged(snapshot)) else snapshot.orbits["ssoCandId"].tolist()


def with_orbits(snapshot: Snapshot, orbits: pd.DataFrame) -> Snapshot:
    """The same orbits, with other columns."""
    return paged.with_orbits(orbits) if (paged := as_paged(snapshot)) else replace(snapshot, orbits=orbits)


def alerts_of(snapshot: Snapshot, names: Collection[str]) -> pd.DataFrame:
    if paged := as_paged(snapshot):
        return paged.alerts_of(names)
    return snapshot.alerts[snapshot.alerts["ssoCandId"].isin(names)].reset_index(drop=True)


def linked_columns(
    snapshot: Snapshot, columns: list[str], nights: Array | None = None
) -> Iterator[pd.DataFrame]:
    """Of the linked alerts, in pieces of whole orbits. Those not seen on `nights` may be absent."""
    return (
        paged.columns(columns, nights)
        if (paged := as_paged(snapshot))
        else iter([snapshot.alerts.reindex(columns=columns)])
    )


def alerts_among(snapshot: Snapshot, candids: Array) -> pd.DataFrame:
    """The `candid` and `ssoCandId` of those that are linked, and the `n_alerts` of that orbit."""

    def among(alerts: pd.DataFrame) -> pd.DataFrame:
        owners = pd.factorize(alerts["ssoCandId"])[0]
        is_wanted = wanted.get_indexer(alerts["candid"]) >= 0
        return (
            alerts[is_wanted]
            .astype({"ssoCandId": object})
            .assign(n_alerts=np.bincount(owners)[owners[is_wanted]])
        )

    wanted = pd.Index(np.unique(candids))
    return pd.concat(map(among, linked_columns(snapshot, ["candid", "ssoCandId"])), ignore_index=True)


def pieces_of(snapshot: Snapshot) -> Iterator[Snapshot]:
    """Snapshots that fit in memory. Each orbit is in one of them, with all its alerts."""
    return paged.pieces(paged.pages) if (paged := as_paged(snapshot)) else iter([snapshot])


class FolderStore(SnapshotStore):
    """It reads a paged catalog's alerts from disk as they are asked for."""

    def _own_alerts(self, snapshot: Snapshot, name: str) -> pd.DataFrame:
        return (
            paged.alerts_of([name]) if (paged := as_paged(snapshot)) else super()._own_alerts(snapshot, name)
        )

    def _alerts_around(
        self, snapshot: Snapshot, start_jd: float, stop_jd: float, limit: int | None
    ) -> pd.DataFrame:
        return (
            paged.alerts_between(start_jd, stop_jd, limit)
            if (paged := as_paged(snapshot))
            else snapshot.alerts
        )
