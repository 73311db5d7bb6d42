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
from numba.core import compiler, event
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

Record = Any  # one element of a structured array, which a kernel receives by reference
Records = Any  # a structured array, whose fields a kernel takes as attributes
Array = np.ndarray
# Widens a stored 32-bit index, so that a kernel is not compiled once for each width.
as_index: Callable[[Any], Any] = np.int64

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}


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


@functools.cache
def source_digest(package: str) -> str:
    """It changes with the code of a package or of `orbits`, and with what compiles it."""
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
            folder = Path(parent) / "fink_fat" / f"{package}-{source_digest(package)}"
            if _is_writable(folder):
                return folder
    return None


def _compiled_part(function: Any, kinds: tuple[Any, ...], is_hot: bool) -> Any:
    """Numba would optimise each kernel with all below it, and make machine code that nothing runs.

    Here a kernel stays LLVM code, and that is done once, for the entry point.
    """
    flags: Any = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model, flags.forceinline = False, _OPTIONS["error_model"], is_hot
    typing_context, target_context = cpu_target.typing_context, cpu_target.target_context
    library = target_context.codegen().create_library(function.__name__)
    library._optimize_final_module = lambda: None
    library._finalize_final_module = lambda: setattr(library, "_finalized", True)
    return compiler.compile_extra(typing_context, target_context, function, kinds, None, flags, {}, library)


def _registered(function: _Function, is_hot: bool) -> _Function:
    """Like numba's `register_jitable`, but compiled once, whatever its callers' options and constants."""
    compiled_for = functools.cache(lambda kinds: _compiled_part(function, kinds, is_hot))

    class Typing(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, kinds: Any, keywords: Any) -> Any:
            return compiled_for(tuple(map(numba.types.unliteral, kinds))).signature

    @lower_builtin(function, numba.types.VarArg(numba.types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        part = compiled_for(tuple(signature.args))
        context.add_linking_libs([part.library])
        return context.call_internal(builder, part.fndesc, signature, values)

    infer_global(function, numba.types.Function(Typing))
    return function


def kernel(function: _Function) -> _Function:
    """Let other kernels call `function`. It is compiled into them; Python still sees plain Python."""
    return _registered(function, False)


def hot_kernel(function: _Function) -> _Function:
    """A kernel of an inner loop, to be inlined whatever its size: a call would cost a fifth of its time."""
    return _registered(function, True)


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
    # Numba readies its whole compiler before it looks in the cache, which takes half a second.
    compiled._cache.load_overload = getattr(compiled._cache, "_load_overload", compiled._cache.load_overload)
    return compiled
