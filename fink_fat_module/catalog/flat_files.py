"""Writes orbital.parquet and the other files of a whole catalog, on request."""

from __future__ import annotations

import functools
import os
import tempfile
from pathlib import Path

from fink_fat_module.errors import InputError
from fink_fat_module.paths import refuse_uri

from .folder import COPIED, OUTPUTS, PROVISIONAL, read_checked, revision_file, write_file
from .manifest import MANIFEST, Manifest
from .paged.provisional import paged_provisional
from .paged.segments import read_index
from .reading import of_latest_revision, paged_outputs


def _stage(folder: Path, manifest: Manifest, staging: Path) -> list[str]:
    outputs, names = paged_outputs(folder, manifest) if manifest.is_paged else None, []
    for name in COPIED:
        if outputs and name in OUTPUTS:
            write_file(staging / name, outputs.batches(name))
        elif outputs and name == PROVISIONAL:
            index = functools.partial(read_index, folder, manifest)
            write_file(staging / name, paged_provisional(folder, outputs, index)(None)[name])
        elif (relative := revision_file(manifest, name)) in manifest.checksums:
            write_file(staging / name, read_checked(folder, relative, manifest.checksums[relative]))
        else:
            continue
        names.append(name)
    return names


def write_flat_files(folder: Path, target: Path) -> None:
    """All of one revision, and without holding the catalog in memory."""
    refuse_uri(target)
    if (target / MANIFEST).exists():
        raise InputError(
            f"{target}: is a catalog, where the files would go stale unnoticed; give another folder"
        )
    try:
        target.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".export-", dir=target) as staging:
            for name in of_latest_revision(folder, lambda manifest: _stage(folder, manifest, Path(staging))):
                os.replace(Path(staging) / name, target / name)
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror or error}") from error
