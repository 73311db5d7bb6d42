"""How kernels are compiled and cached.

Kernels release the interpreter lock, so plain threads run them in parallel. They are built
without numba's memory runtime: they cannot allocate, and so never count references on the
arrays that threads share. Their callers hand them every buffer. They use no fast-math, so a
result does not depend on what the compiler chose to inline.
"""

from __future__ import annotations

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

Record = Any  # one element of a structured array, which a kernel receives by reference
Array = np.ndarray

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PACKAGES_WITH_KERNELS = ("orbits", "linking")
_OPTIONS: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}


def _source_digest() -> str:
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__} {sys.version}".encode())
    for package in _PACKAGES_WITH_KERNELS:
        for path in sorted((Path(__file__).parents[1] / package).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def cache_folder() -> Path | None:
    """Where machine code is kept between runs, or None if nowhere is writable.

    Numba checks only a kernel's own file for changes, not the files of the kernels it calls,
    so the folder is named after all of them.
    """
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in (os.environ.get("NUMBA_CACHE_DIR"), user_cache, Path(__file__).parent / "__pycache__"):
        if parent and Path(parent).is_absolute():
            folder = Path(parent) / "fink_fat" / f"kernels-{_source_digest()}"
            if _is_writable(folder):
                return folder
    return None


def kernel(function: _Function) -> _Function:
    """Let other kernels call `function`. It is compiled into them; Python still sees plain Python."""
    return register_jitable(**_OPTIONS)(function)


def entry_point(function: _Function) -> _Function:
    """A kernel that Python calls. It is compiled on first use, and cached."""
    folder = cache_folder()
    config: Any = numba.config
    hosts_folder = config.CACHE_DIR
    config.CACHE_DIR = str(folder or "")  # read once, by the decorator below
    try:
        compiled: Any = numba.njit(nogil=True, cache=folder is not None, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = hosts_folder
    return compiled
