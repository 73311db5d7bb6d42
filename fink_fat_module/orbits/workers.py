"""Who does the work: threads here, or a cluster. The result never depends on it."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol, TypeVar

_Result = TypeVar("_Result")
_BATCHES_PER_THREAD = 16  # items differ in cost, so small batches keep every thread busy
_SMALLEST_BATCH = 200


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


def in_threads(work: Callable[[Any], _Result], items: Sequence[Any], threads: int | None) -> list[_Result]:
    """`work` gains from threads as far as it runs in kernels, numpy or Arrow."""
    threads = min(threads or available_threads(), len(items))
    if threads <= 1:
        return list(map(work, items))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def in_batches(work: Callable[[slice], _Result], n_items: int, threads: int | None) -> list[_Result]:
    """Call `work` on consecutive slices of `n_items`, and return the results in their order."""
    threads = threads or available_threads()
    n_batches = min(threads * _BATCHES_PER_THREAD, n_items // _SMALLEST_BATCH)
    if threads == 1 or n_batches <= 1:
        return [work(slice(0, n_items))]
    return in_threads(work, slices_of(n_items, n_batches), threads)
