"""What a catalog holds, night by night."""

from __future__ import annotations

import datetime
import os
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from fink_fat_module.alerts import night_date, night_number
from fink_fat_module.catalog.manifest import Manifest
from fink_fat_module.catalog.reading import of_latest_revision, snapshot_at

from .contents import checked_folder


def _nights_of(folder: Path, manifest: Manifest) -> pd.DataFrame:
    snapshot = snapshot_at(folder, manifest)
    records = {
        night_number(datetime.date.fromisoformat(date)): record for date, record in manifest.nights.items()
    }
    n_linked, n_seen = Counter[int](), Counter[int]()
    for linked in snapshot.alert_columns(["nid", "candid", "ssoCandId"]):
        n_linked.update(linked.drop_duplicates("candid")["nid"].value_counts().to_dict())
        n_seen.update(linked.drop_duplicates(["nid", "ssoCandId"])["nid"].value_counts().to_dict())
    nights = sorted({*records, *n_linked})
    in_orbits = np.array([n_linked[night] for night in nights], np.int64)

    def recorded(key: str) -> np.ndarray:
        return np.array([records.get(night, {}).get(key, 0) for night in nights], np.int64)

    n_alerts = in_orbits if manifest.kind == "fit" else recorded("alerts")
    return pd.DataFrame(
        {
            "night": pd.Series([night_date(night).isoformat() for night in nights], dtype=object),
            "alerts": n_alerts,
            "in_orbits": in_orbits,
            "unlinked": n_alerts - in_orbits,
            "set_aside": recorded("set_aside"),
            "orbits_seen": np.array([n_seen[night] for night in nights], np.int64),
            "new_orbits": recorded("new_orbits"),
        }
    )


def stats(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """One row for each night that the catalog in `folder` has taken. docs/evaluating.md gives the columns."""
    path = checked_folder(folder)
    return of_latest_revision(path, lambda manifest: _nights_of(path, manifest))
