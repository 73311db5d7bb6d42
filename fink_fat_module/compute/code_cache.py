"""Where machine code is kept between runs."""

from __future__ import annotations

import functools
import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numba
import numpy as np

_SHARED_KERNELS = ("compute", "orbits")
_FURTHER_KERNELS = {"linking": ("observed",), "tonight": ("observed",)}  # that a package's kernels call


@functools.cache
def source_digest(*packages: str) -> str:
    """It changes with the code of some packages or of the kernels that all share, and with the compiler."""
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__} {sys.version}".encode())
    for name in dict.fromkeys((*_SHARED_KERNELS, *packages)):
        for path in sorted((Path(__file__).parents[1] / name).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private_temporary_folder() -> Path | None:
    """For a user with no home, as a Spark executor may be. The cache holds code, so it must be ours alone."""
    try:
        folder = Path(tempfile.gettempdir()) / f"fink_fat-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    return folder if status.st_uid == os.getuid() and status.st_mode == stat.S_IFDIR | 0o700 else None


def _cache_parents() -> Iterator[Path | str | None]:
    yield os.environ.get("NUMBA_CACHE_DIR")
    yield os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    yield Path(__file__).parent / "__pycache__"
    yield _private_temporary_folder()


@functools.cache
def cache_folder(package: str) -> Path | None:
    """Where a package's machine code is kept between runs, or None if nowhere is writable.

    Numba checks only a kernel's own file for changes, not the files of the kernels it calls,
    so the folder is named after all of them: the package's own, and the shared ones.
    """
    for parent in _cache_parents():
        if parent and Path(parent).is_absolute():
            folder = (
                Path(parent)
                / "fink_fat"
                / f"{package}-{source_digest(package, *_FURTHER_KERNELS.get(package, ()))}"
            )
            if _is_writable(folder):
                return folder
    return None
