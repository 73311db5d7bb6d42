"""identities.parquet: what `identify` last found, kept in the catalog's folder beside its commits."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fink_fat_module.catalog.store import Snapshot
from fink_fat_module.errors import InputError
from fink_fat_module.followup.formats.files import write_whole

IDENTITIES = "identities.parquet"
FORMAT_VERSION = 1
_KEY = b"fink_fat"
SCHEMA = pa.schema(
    {
        "ssoCandId": pa.string(),
        "identity": pa.string(),
        "designation": pa.string(),
        "n_checked": pa.int64(),
        "n_matched": pa.int64(),
        "n_bodies": pa.int64(),
        "separation_arcsec": pa.float64(),
        "mag_difference": pa.float64(),
    }
)
_NOT_CHECKED = {"identity": "", "designation": "", "n_checked": 0, "n_matched": 0}


def save_identities(
    folder: Path, identities: pd.DataFrame, catalog: Snapshot, how: Mapping[str, object]
) -> None:
    facts = {"format_version": FORMAT_VERSION, "catalog_id": catalog.catalog_id, "revision": catalog.revision}
    table = pa.Table.from_pandas(identities, SCHEMA, preserve_index=False)
    sink = pa.BufferOutputStream()
    pq.write_table(table.replace_schema_metadata({_KEY: json.dumps({**facts, **how})}), sink)
    write_whole(folder / IDENTITIES, sink.getvalue().to_pybytes())


def load_identities(folder: Path, catalog_id: str) -> pd.DataFrame | None:
    """None if this catalog has not been identified."""
    path = folder / IDENTITIES
    try:
        table = pq.ParquetFile(pa.BufferReader(path.read_bytes())).read(use_threads=False)
        facts = json.loads(table.schema.metadata[_KEY])
        if facts["format_version"] <= FORMAT_VERSION:
            return table.select(SCHEMA.names).to_pandas() if facts["catalog_id"] == catalog_id else None
    except FileNotFoundError:
        return None
    except (OSError, pa.ArrowException, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: is damaged; run identify again") from error
    raise InputError(f"{path}: has a newer format than this release reads; upgrade fink_fat_module")


def joined(orbits: pd.DataFrame, identities: pd.DataFrame | None) -> pd.DataFrame:
    """The orbits with their identities. That of a candidate found since the check is empty."""
    if identities is None:
        return orbits
    found = identities.set_index("ssoCandId")[list(_NOT_CHECKED)].reindex(
        orbits["ssoCandId"].to_numpy(object)
    )
    return orbits.assign(
        **{
            name: found[name].fillna(blank).to_numpy(int if blank == 0 else object)
            for name, blank in _NOT_CHECKED.items()
        }
    )


def with_identities(catalog: Snapshot, folder: Path | None) -> pd.DataFrame:
    return joined(catalog.orbits, None if folder is None else load_identities(folder, catalog.catalog_id))
