"""Who does the work: threads here, or a cluster. The result never depends on it."""

from __future__ import annotations

import functools
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple, Protocol, TypeVar

_Result = TypeVar("_Result")
_BATCHES_PER_THREAD = 16  # items differ in cost, so small batches keep every thread busy
_SMALLEST_BATCH = 200
# Waking threads has its cost, so a small job is shared only if its first batch shows it to be slow.
_SURELY_WORTH_SHARING, _LEAST_SHARED_S = 10_000, 0.01


class Cluster(Protocol):
    #: In linking, fewer items than this are not worth sending.
    smallest_job: int

    def n_parcels(self, n_items: int) -> int:
        """Into how many parcels a job is best cut."""

    def map(self, function: Callable[[Any], _Result], parcels: Iterable[Any]) -> Iterator[_Result]:
        """Call a module's function on each parcel, elsewhere, and give the results in the parcels' order."""


class Workers(NamedTuple):
    threads: int | None = None  # all the cores
    cluster: Cluster | None = None


def available_threads() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def slices_of(n_items: int, n_slices: int) -> list[slice]:
    """About that many, of about one size, and none empty."""
    edges = sorted({n_items * k // n_slices for k in range(n_slices + 1)})
    return list(map(slice, edges, edges[1:]))


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Starting threads costs more than a small step. A forked process needs its own."""
    return ThreadPoolExecutor(threads)


def in_threads(work: Callable[[Any], _Result], items: Sequence[Any], threads: int | None) -> list[_Result]:
    """`work` gains from threads as far as it runs in kernels, numpy or Arrow."""
    threads = threads or available_threads()
    if min(threads, len(items)) <= 1:
        return list(map(work, items))
    futures = [_pool(threads, os.getpid()).submit(work, item) for item in items]
    try:
        return [future.result() for future in futures]
    finally:  # after a failure, nothing may still be at work
        wait([future for future in futures if not future.cancel()])


def in_batches(work: Callable[[slice], _Result], n_items: int, threads: int | None) -> list[_Result]:
    """Call `work` on consecutive slices of `n_items`, and return the results in their order."""
    threads = threads or available_threads()
    n_batches = min(threads * _BATCHES_PER_THREAD, n_items // _SMALLEST_BATCH)
    if threads == 1 or n_batches <= 1:
        return [work(slice(0, n_items))]
    first, *others = slices_of(n_items, n_batches)
    if n_items > _SURELY_WORTH_SHARING:
        return in_threads(work, [first, *others], threads)
    started, results = time.thread_time(), [work(first)]
    if (time.thread_time() - started) * len(others) < _LEAST_SHARED_S:
        return [*results, work(slice(first.stop, n_items))]
    return results + in_threads(work, others, threads)
