"""Runs steps of linking and fitting on Spark. A task takes a part of a catalog, or a slice of a step."""

from __future__ import annotations

import functools
import logging
import math
import os
import pickle
import re
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from fink_fat_module import __version__
from fink_fat_module.compute.workers import slices_of
from fink_fat_module.errors import FinkFatError
from fink_fat_module.extras import broker_extra
from fink_fat_module.settings import SparkSettings

with broker_extra("Linking on Spark"):
    from py4j.protocol import Py4JError
    from pyspark import SparkConf, SparkContext, TaskContext
    from pyspark.errors import PySparkException

from .shipping import PROTOCOL, Shipment, Shipper

_Result = TypeVar("_Result")
_ITEMS_PER_JOB = 400_000  # so that a job's results stay under Spark's limit of 1 GB
_NEW_CONTEXT = {"spark.app.name": "fink_fat", "spark.ui.showConsoleProgress": "false"}
_ON_THIS_MACHINE = {
    "spark.driver.host": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.broadcast.compress": "false",
}
# Spark's own settings override these. A driver that runs out of heap hangs, unless it is told to exit.
_ENVIRONMENT = {
    "PYSPARK_PYTHON": sys.executable,
    "SPARK_DRIVER_MEMORY": "4g",
    "SPARK_SUBMIT_OPTS": "-XX:+ExitOnOutOfMemoryError -XX:+DisplayVMOutputToStderr",
}
_LAST_BREATH_S = 1.0  # a dying driver closes its sockets a moment before it ends

log = logging.getLogger(__name__)


def _check_version(version: str) -> None:
    if version != __version__:
        raise FinkFatError(f"the driver has fink_fat_module {version}, and this executor {__version__}")


def _work_on_item(version: str, order: bytes) -> bytes:
    """What an executor does for `each`."""
    _check_version(version)
    function, item = pickle.loads(order)
    task = TaskContext.get()
    return pickle.dumps(function(item, task.cpus() if task else 1), PROTOCOL)


def _work_on(version: str, shipment: Shipment, items: slice) -> bytes:
    """And for `in_slices`."""
    _check_version(version)
    function, shared = shipment.unpacked()
    return pickle.dumps(function(shared, items), PROTOCOL)


def _driver_has_ended() -> bool:
    """Known only of one that this process started, not of `spark-submit`'s."""
    java = getattr(SparkContext._gateway, "proc", None)
    with suppress(subprocess.TimeoutExpired):
        return java is not None and java.wait(_LAST_BREATH_S) is not None
    return False


def _cause(error: Exception) -> str:
    if _driver_has_ended():
        return "its driver has ended; if that was for lack of heap, raise spark.driver.memory"
    text = str(getattr(error, "java_exception", error)).strip()
    causes = re.findall(r"^[\w.]+(?:Error|Exception): .*", text, re.MULTILINE) or text.splitlines()[:1]
    return "".join(causes[-1:])[:300]


@contextmanager
def in_one_line(lead: str) -> Iterator[None]:
    """Replaces a failure of Spark, which comes with pages of traceback, by `lead` and its cause."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pyspark")  # one repeats a failure's whole traceback
            yield
    except (Py4JError, PySparkException, RuntimeError, ConnectionError) as error:
        raise FinkFatError(f"{lead}: {_cause(error)}") from error


class SparkCluster:
    """Starts Spark when it is first needed, unless a session is running."""

    def __init__(self, settings: SparkSettings, threads: int | None) -> None:
        self._settings, self.smallest_job = settings, settings.smallest_job
        self._failed = f"Spark ({settings.master}) failed"
        self._context: Any = None
        self._shipper, self._is_ours = Shipper(threads), False
        self._n_jobs = self._n_tasks = 0

    def _spark(self) -> Any:
        if self._context is None:
            master, running = self._settings.master, SparkContext._active_spark_context
            if running and master not in ("auto", running.master):
                log.warning("Spark is already running on %s, so that is used", running.master)
            settings = {**_NEW_CONTEXT, **({} if master == "auto" else {"spark.master": master})}
            if master.startswith("local"):
                settings.update(_ON_THIS_MACHINE)
            for name, value in _ENVIRONMENT.items():
                os.environ.setdefault(name, value)
            self._context = running or SparkContext(conf=SparkConf().setAll(list(settings.items())))
            self._is_ours = not running
        return self._context

    def _jobs(self, n_items: int) -> Iterator[list[slice]]:
        for job in slices_of(n_items, math.ceil(n_items / _ITEMS_PER_JOB)):
            size = job.stop - job.start
            n_tasks = max(self._spark().defaultParallelism, math.ceil(size / self._settings.items_per_task))
            yield [slice(job.start + each.start, job.start + each.stop) for each in slices_of(size, n_tasks)]

    def in_slices(
        self, function: Callable[[Any, slice], _Result], shared: Any, n_items: int
    ) -> list[_Result]:
        results: list[_Result] = []
        with in_one_line(self._failed):
            work = functools.partial(
                _work_on, __version__, self._shipper.ship(self._spark(), (function, shared))
            )
            for tasks in self._jobs(n_items):
                self._n_jobs, self._n_tasks = self._n_jobs + 1, self._n_tasks + len(tasks)
                results += map(pickle.loads, self._spark().parallelize(tasks, len(tasks)).map(work).collect())
        return results

    def each(self, function: Callable[[Any, int], _Result], items: Sequence[Any]) -> list[_Result]:
        self._n_jobs, self._n_tasks = self._n_jobs + 1, self._n_tasks + len(items)
        orders = [pickle.dumps((function, item), PROTOCOL) for item in items]
        with in_one_line(self._failed):
            tasks = self._spark().parallelize(orders, len(orders))
            return [*map(pickle.loads, tasks.map(functools.partial(_work_on_item, __version__)).collect())]

    def close(self) -> None:
        if self._n_jobs:
            log.info("Spark ran %d parcels in %d jobs", self._n_tasks, self._n_jobs)
        with suppress(Py4JError, ConnectionError):  # it has died, and that was reported
            if self._is_ours:
                self._context.stop()
            else:
                self._shipper.keep_only(())
