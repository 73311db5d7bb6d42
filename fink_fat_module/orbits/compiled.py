"""How kernels are compiled and cached.

Kernels release the interpreter lock, so plain threads run them in parallel. They are built
without numba's memory runtime: they cannot allocate, and so never count references on the
arrays that threads share. Their callers hand them every buffer. They use no fast-math, so a
result does not depend on what the compiler chose to inline.
"""

from __future__ import annotations

import functools
import hashlib
import logging
import os
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.core.typing.templates import infer_global

Record = Any  # one element of a structured array, which a kernel receives by reference
Array = np.ndarray
# Widens a stored 32-bit index, so that a kernel is not compiled once for each width.
as_index: Callable[[Any], Any] = np.int64

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
_KEPT_ALIVE: list[Any] = []  # numba refers to a kernel weakly


class _Announcer(event.Listener):
    """Explains the pause of a first run."""

    has_spoken = False

    def on_start(self, started: event.Event) -> None:
        is_ours = started.data["dispatcher"].py_func.__module__.startswith(__name__.partition(".")[0])
        if is_ours and not self.has_spoken:
            self.has_spoken = True
            logging.getLogger(__name__).info("compiling: this takes up to a minute, on the first run only")

    def on_end(self, ended: event.Event) -> None:
        """Nothing to say."""


event.register("numba:compile", _Announcer())


def _source_digest(package: str) -> str:
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__} {sys.version}".encode())
    for name in ("orbits", package):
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
    so the folder is named after all of them: the package's own, and those of `orbits`.
    """
    for parent in _cache_parents():
        if parent and Path(parent).is_absolute():
            folder = Path(parent) / "fink_fat" / f"{package}-{_source_digest(package)}"
            if _is_writable(folder):
                return folder
    return None


def _registered(function: _Function, **options: Any) -> _Function:
    """Like numba's `register_jitable`, but compiled once, whatever its callers' options and constants."""
    options["no_cpython_wrapper"] = True
    compiled: Any = numba.njit(**_OPTIONS, **options)(function)
    template_for = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: template_for(tuple(map(numba.types.unliteral, args)), kws)
    infer_global(function, numba.typeof(compiled))
    _KEPT_ALIVE.append(compiled)
    return function


def kernel(function: _Function) -> _Function:
    """Let other kernels call `function`. It is compiled into them; Python still sees plain Python."""
    return _registered(function)


def hot_kernel(function: _Function) -> _Function:
    """A kernel of an inner loop, to be inlined whatever its size: a call would cost a fifth of its time."""
    return _registered(function, forceinline=True)


def spliced_kernel(function: _Function) -> _Function:
    """A kernel with one caller and many callees, whose source is spliced into that caller.

    A kernel that is compiled on its own brings a copy of all below it, which costs over a second.
    """
    compiled: Any = numba.njit(inline="always", **_OPTIONS)(function)
    return compiled


def entry_point(function: _Function) -> _Function:
    """A kernel that Python calls. It is compiled on first use, and cached."""
    folder = cache_folder(function.__module__.split(".")[1])
    config: Any = numba.config
    hosts_folder = config.CACHE_DIR
    config.CACHE_DIR = str(folder or "")  # read once, by the decorator below
    try:
        compiled: Any = numba.njit(nogil=True, cache=folder is not None, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = hosts_folder
    return compiled


def take_records(records: Array, which: Array) -> Array:
    """`records[which]`, as plain bytes: numpy copies a structured array field by field."""
    return records.view(np.dtype((np.void, records.itemsize)))[which].view(records.dtype)
