"""How kernels are compiled.

Kernels release the interpreter lock, so plain threads run them in parallel. They never allocate:
their callers hand them every buffer. They use no fast-math, so a result does not depend on what
the compiler chose to inline.
"""

from __future__ import annotations

import functools
import gc
import importlib
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from fink_fat_module.errors import FinkFatError

from .code_cache import cache_folder

Record = Any  # one element of a structured array, which a kernel receives by reference
Records = Any  # a structured array, whose fields a kernel takes as attributes
Array = np.ndarray
# Widens a stored 32-bit index, so that a kernel is not compiled once for each width.
as_index: Callable[[Any], Any] = np.int64

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
_CONFIG: Any = numba.config

log = logging.getLogger(__name__)


class _Announcer(event.Listener):
    """Explains the pause of a first run."""

    has_spoken = has_left_garbage = False

    def on_start(self, started: event.Event) -> None:
        is_ours = started.data["dispatcher"].py_func.__module__.startswith(__name__.partition(".")[0])
        if is_ours and not self.has_spoken:
            self.has_spoken = True
            log.info("compiling: this takes a minute or two, on the first run only")

    def on_end(self, ended: event.Event) -> None:
        self.has_left_garbage = True


event.register("numba:compile", _announcer := _Announcer())


def free_compiler_garbage() -> None:
    """The compiler leaves cycles that hold its callers' frames, and so all their arrays, until collected."""
    if _announcer.has_left_garbage:
        _announcer.has_left_garbage = False
        gc.collect()


@functools.cache
def _hooks() -> Any:
    """The module `numba_hooks`, or None if this numba does not work with it. One probe serves later runs."""
    folder = cache_folder("compute")
    try:
        hooks = importlib.import_module(f"{__package__}.numba_hooks")
        if not (folder and (folder / "hooks-work").exists()):
            hooks.probe()
    except Exception as error:  # A private interface can break in any way.
        log.warning(
            "numba %s lacks the private hooks that the kernels are compiled with (%s), so its public "
            "interface is used: the results are the same, but they take longer",
            numba.__version__,
            type(error).__name__,
        )
        return None
    if folder:
        with suppress(OSError):
            (folder / "hooks-work").touch()
    return hooks


def _registered(function: _Function, is_hot: bool) -> _Function:
    if _CONFIG.DISABLE_JIT:
        return function
    if hooks := _hooks():
        hooks.register(function, is_hot)
    else:
        register_jitable(**_OPTIONS)(function)
    return function


def _refuse(*arguments: object) -> None:
    raise FinkFatError("NUMBA_DISABLE_JIT is set, but the kernels work only when they are compiled: unset it")


def kernel(function: _Function) -> _Function:
    """Let other kernels call `function`. It is compiled into them; Python still sees plain Python."""
    return _registered(function, False)


def hot_kernel(function: _Function) -> _Function:
    """A kernel of an inner loop, to be inlined whatever its size: a call would cost a fifth of its time."""
    return _registered(function, True)


def entry_point(function: _Function) -> _Function:
    """A kernel that Python calls. It is compiled on first use, and cached."""
    compiled: Any = _refuse
    if _CONFIG.DISABLE_JIT:
        return compiled
    hooks, folder = _hooks(), cache_folder(function.__module__.split(".")[1])
    options = {**_OPTIONS, **(hooks.OPTIONS if hooks else {})}
    hosts_folder = _CONFIG.CACHE_DIR
    # Read once, by the decorator below.
    _CONFIG.CACHE_DIR = str((folder if hooks else folder / "public") if folder else "")
    try:
        compiled = numba.njit(nogil=True, cache=folder is not None, **options)(function)
    finally:
        _CONFIG.CACHE_DIR = hosts_folder
    if hooks:
        hooks.load_sooner(compiled)
    return compiled
