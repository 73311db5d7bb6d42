"""Who does the work: threads here, or a cluster. The result never depends on it."""

from __future__ import annotations

import functools
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any, NamedTuple, Protocol, TypeVar

_Result = TypeVar("_Result")
_SMALLEST_JOB, _SMALLEST_BATCH = 400, 60  # waking a thread has its cost, and so has each call


class Cluster(Protocol):
    #: In linking, fewer items than this are not worth sending.
    smallest_job: int

    def in_slices(
        self, function: Callable[[Any, slice], _Result], shared: Any, n_items: int
    ) -> list[_Result]:
        """Call a module's function elsewhere, on a copy of `shared` and each of some consecutive slices."""

    def each(self, function: Callable[[Any, int], _Result], items: Sequence[Any]) -> list[_Result]:
        """Call a module's function elsewhere, on a copy of each item and the number of threads it may use."""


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


def _drained(waiting: deque[_Result]) -> Iterator[_Result]:
    """Several threads may drain one queue."""
    with suppress(IndexError):
        while True:
            yield waiting.popleft()


def in_threads(work: Callable[[Any], _Result], items: Sequence[Any], threads: int | None) -> list[_Result]:
    """`work` gains from threads as far as it runs in kernels, numpy or Arrow.

    The calling thread is one of them, so a job never waits for another to wake.
    """
    threads = threads or available_threads()
    if threads == 1 or len(items) <= 1:
        return [work(item) for item in items]
    waiting, results = deque(enumerate(items)), {}

    def take_turns() -> None:
        try:
            for place, item in _drained(waiting):
                results[place] = work(item)
        finally:
            waiting.clear()

    others = [_pool(threads - 1, os.getpid()).submit(take_turns) for _ in range(1, min(threads, len(items)))]
    try:
        take_turns()
    finally:  # after a failure, nothing may still be at work
        started = wait([other for other in others if not other.cancel()]).done
    for other in started:
        other.result()
    return [results[place] for place in range(len(items))]


def in_batches(work: Callable[[slice], _Result], n_items: int, threads: int | None) -> list[_Result]:
    """Call `work` on consecutive slices of `n_items`, and return the results in their order.

    Items differ in cost, so the slices shrink as they go, and the threads finish together.
    """
    threads, edges = threads or available_threads(), [0]
    is_shared = threads > 1 and n_items >= _SMALLEST_JOB
    while is_shared and (n_left := n_items - edges[-1]) >= 2 * _SMALLEST_BATCH:
        edges.append(edges[-1] + max(n_left // (2 * threads), _SMALLEST_BATCH))
    return in_threads(work, list(map(slice, edges, [*edges[1:], n_items])), threads)
