"""All that one revision of a catalog folder holds."""

from __future__ import annotations

import dataclasses
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fink_fat_module.alerts import COLUMNS
from fink_fat_module.catalog.folder import LINKED_ALERTS, read_table
from fink_fat_module.catalog.manifest import Manifest
from fink_fat_module.catalog.reading import of_latest_revision, paged_outputs, read_output, snapshot_at
from fink_fat_module.catalog.store import Snapshot
from fink_fat_module.catalog.tables import TEXT_COLUMNS, alerts_from
from fink_fat_module.errors import InputError
from fink_fat_module.settings import Settings


class CatalogContents(NamedTuple):
    manifest: Manifest
    catalog: Snapshot
    alerts: pd.DataFrame  # linked or not, each once

    @property
    def settings(self) -> Settings:
        known = {field.name for field in dataclasses.fields(Settings)}
        return Settings(**{key: value for key, value in self.manifest.settings.items() if key in known})


def checked_folder(folder: str | os.PathLike[str]) -> Path:
    if not isinstance(folder, (str, os.PathLike)):
        raise InputError(f"the catalog must be the path of its folder, not a {type(folder).__name__}")
    return Path(folder)


def _stored_alerts(folder: Path, manifest: Manifest) -> pd.DataFrame:
    if manifest.kind == "fit":
        return alerts_from([read_output(folder, manifest, LINKED_ALERTS)]).drop_duplicates(
            "candid", ignore_index=True
        )
    if not manifest.is_paged:
        return alerts_from(
            [read_table(folder, manifest, name, TEXT_COLUMNS) for name in manifest.alert_files]
        )
    outputs = paged_outputs(folder, manifest)
    tables = [outputs.reader.table(page, "alerts", TEXT_COLUMNS, [*COLUMNS, "row"]) for page in outputs.pages]
    rows = np.concatenate([np.empty(0, np.int64), *(table["row"].to_numpy() for table in tables)])
    return alerts_from(tables).take(np.argsort(rows)).reset_index(drop=True)


def read_contents(folder: str | os.PathLike[str]) -> CatalogContents:
    path = checked_folder(folder)
    return of_latest_revision(
        path,
        lambda manifest: CatalogContents(
            manifest, snapshot_at(path, manifest), _stored_alerts(path, manifest)
        ),
    )
