"""Chooses whether a run holds its catalog whole, or in pages."""

from __future__ import annotations

import logging

import pandas as pd

from fink_fat_module.alerts import empty_alerts, night_date
from fink_fat_module.alerts.load import AlertSources
from fink_fat_module.catalog.folder import OUTPUTS, Folder
from fink_fat_module.catalog.manifest import Manifest
from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.workers import Workers
from fink_fat_module.errors import InputError
from fink_fat_module.observed.exposures import NO_FOOTPRINTS
from fink_fat_module.observed.visits import read_visits
from fink_fat_module.settings import Config

from .link_job import LinkJob
from .mending import Mending
from .whole_job import WholeJob

log = logging.getLogger(__name__)


def visits_for(linker: str, exposures: AlertSources | None, given: pd.DataFrame) -> Array:
    """The FOOTPRINTs of a table of exposures, if there is one."""
    if exposures is not None and linker != "orbit":
        raise InputError(f"the {linker} linker has no use for a table of exposures")
    return read_visits(exposures, given)


def _n_alerts_after(manifest: Manifest, given: pd.DataFrame) -> int:
    """It is the same for a run that was interrupted, and is given its nights again."""
    counts = {date: night["alerts"] for date, night in manifest.nights.items()}
    for number, count in given["nid"].value_counts().items():
        date = night_date(number).isoformat()
        counts[date] = max(counts.get(date, 0), count)
    return sum(counts.values())


def open_job(
    folder: Folder,
    given: pd.DataFrame,
    config: Config,
    workers: Workers,
    mending: Mending | None = None,
    visits: Array = NO_FOOTPRINTS,
) -> LinkJob:
    """A folder is paged once it has no flat files or outgrows the memory, and stays so."""
    manifest, storage = folder.manifest, config.catalog
    wants_pages = not storage.flat_files or _n_alerts_after(manifest, given) > storage.most_alerts
    if manifest.kind != "orbit" and not storage.flat_files:
        log.warning("flat_files under [catalog] has no effect on the %s linker", manifest.kind)
    if manifest.kind != "orbit" or not (manifest.is_paged or wants_pages):
        return WholeJob(folder, given, config, workers, mending=mending, visits=visits)
    from .paged.job import PagedJob

    if not manifest.revision and any((folder.path / name).exists() for name in OUTPUTS):
        WholeJob(folder, empty_alerts(), config, workers).run()  # takes the original's files over
    return PagedJob(folder, given, config, workers, mending, visits)
