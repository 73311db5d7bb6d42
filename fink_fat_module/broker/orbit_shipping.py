"""Carries a catalog's orbits from Spark's driver to its executors, which need not see the folder.

A running query keeps its UDF, and so would keep a broadcast. But an executor fetches each file added
to the context once, before its next task, so the driver adds one file for each revision.
"""

from __future__ import annotations

import functools
import logging
import tempfile
import threading
import time
import uuid
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fink_fat_module.catalog.reading import current_manifest
from fink_fat_module.catalog.store import Snapshot
from fink_fat_module.errors import FinkFatError
from fink_fat_module.extras import broker_extra
from fink_fat_module.followup.predicting.matching import CatalogSource, checked_catalog, orbits_of

with broker_extra("Matching on Spark"):
    from pyspark import SparkContext, SparkFiles

log = logging.getLogger(__name__)


class _Shipper:
    def __init__(self, context: SparkContext) -> None:
        self.prefix = f"fink_fat-orbits-{uuid.uuid4().hex}"
        self._context = context
        # Spark serves each file from where it is, to executors that may join at any time.
        self._staging = tempfile.TemporaryDirectory(prefix="fink_fat-")
        self._lock = threading.Lock()
        self._n_shipped = 0
        self._version: tuple[str, int] | None = None

    def ship(self, orbits: pd.DataFrame) -> None:
        sink = pa.BufferOutputStream()
        pq.write_table(pa.Table.from_pandas(orbits, preserve_index=False), sink)
        content = sink.getvalue()
        # The size in the name tells a task whether the copy that it sees is complete.
        path = Path(self._staging.name) / f"{self.prefix}-{self._n_shipped:09d}-{content.size}"
        path.write_bytes(content)
        self._context.addFile(str(path))
        self._n_shipped += 1

    def refresh(self, folder: Path) -> None:
        with self._lock:
            manifest = current_manifest(folder)
            if (version := (manifest.catalog_id, manifest.revision)) != self._version:
                self.ship(orbits_of(folder))
                self._version = version

    def follow(self, folder: Path, refresh_s: float) -> None:
        """Until the context stops. A folder that cannot be read leaves the last catalog in use."""
        complaint = ""
        while True:
            time.sleep(refresh_s)
            if self._context._jsc is None:
                return
            try:
                self.refresh(folder)
                complaint = ""
            except Exception as error:  # Whatever it is, the thread must live to try again.
                if complaint != (complaint := str(error)):
                    log.warning("matching goes on with the catalog that it has: %s", error)


@functools.cache
def _shipper_of(context: SparkContext, catalog: Snapshot | Path, refresh_s: float) -> _Shipper:
    shipper = _Shipper(context)
    if isinstance(catalog, Path):
        shipper.refresh(catalog)
        threading.Thread(target=shipper.follow, args=(catalog, refresh_s), daemon=True).start()
    else:
        shipper.ship(catalog.orbits)
    return shipper


def ship(catalog: CatalogSource, context: SparkContext, refresh_s: float) -> str:
    """Sends the orbits, and from a folder every later revision. Gives the argument for `newest_file`."""
    source = checked_catalog(catalog)
    shipper = _shipper_of(context, source, refresh_s)
    if isinstance(source, Path):
        shipper.refresh(source)
    return shipper.prefix


def newest_file(prefix: str) -> Path:
    """On an executor: the latest orbits that have arrived, as Parquet."""
    for path in sorted(Path(SparkFiles.getRootDirectory()).glob(f"{prefix}-*"), reverse=True):
        if path.name.endswith(f"-{path.stat().st_size}"):
            return path
    raise FinkFatError("the catalog has not reached this executor: it belongs to another Spark context")
