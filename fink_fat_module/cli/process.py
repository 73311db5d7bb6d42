"""Sets a command's own process up for speed. A program that imports the package is left as it is."""

from __future__ import annotations

import ctypes
import gc
import os
import sys

_MIB = 2**20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # of glibc's malloc.h


def _share_one_heap() -> None:
    """What numpy, Arrow or one thread has freed then serves the others, with no new pages from the system."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_THRESHOLD, 32 * _MIB)
        mallopt(_M_TRIM_THRESHOLD, 256 * _MIB)


def prepare_process() -> None:
    """To be called before numpy or Arrow is imported."""
    # Nothing here needs a parallel BLAS, whose idle threads would spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing makes a million lasting objects, which the collector would go over again and again.
    gc.set_threshold(2_000_000)
    _share_one_heap()
