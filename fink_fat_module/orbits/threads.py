"""Runs a kernel over batches of items on several threads."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Result = TypeVar("_Result")
_BATCHES_PER_THREAD = 8  # items differ in cost, so small batches keep every thread busy
_SMALLEST_BATCH = 200


def available_threads() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_batches(work: Callable[[slice], _Result], n_items: int, threads: int | None) -> list[_Result]:
    """Call `work` on consecutive slices of `n_items`, and return the results in their order."""
    threads = threads or available_threads()
    n_batches = min(threads * _BATCHES_PER_THREAD, n_items // _SMALLEST_BATCH)
    if threads == 1 or n_batches <= 1:
        return [work(slice(0, n_items))]
    edges = [n_items * k // n_batches for k in range(n_batches + 1)]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, map(slice, edges, edges[1:])))
