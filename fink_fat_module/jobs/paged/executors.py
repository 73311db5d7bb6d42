"""Runs branches of a store on a cluster's executors; or here, if there are none that reach its folder."""

from __future__ import annotations

import functools
import logging
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

from fink_fat_module.catalog.folder import Folder, read_file, remove_file, write_file
from fink_fat_module.catalog.page_files import PAGES
from fink_fat_module.catalog.paged.branches import Branch, Changes
from fink_fat_module.compute.workers import Workers
from fink_fat_module.errors import FinkFatError
from fink_fat_module.paths import shown

_Result = TypeVar("_Result")
_PACKAGE = __name__.partition(".")[0]

log = logging.getLogger(__name__)


class _Parcel(NamedTuple):
    work: Callable[[Branch, Any], Any]
    branch: Branch
    order: Any


class _Reply(NamedTuple):
    outcome: tuple[Changes, Any] | Exception
    notes: list[tuple[str, int, str]]  # the logger, level and text of each


@contextmanager
def _taking_notes() -> Iterator[list[tuple[str, int, str]]]:
    """Holds the package's log back: an executor's is not shown, and the parts of a night say much alike."""
    notes, logger = [], logging.getLogger(_PACKAGE)

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            notes.append((record.name, record.levelno, record.getMessage()))

    handlers, propagates, level = logger.handlers, logger.propagate, logger.level
    logger.handlers, logger.propagate = [Collector()], False
    logger.setLevel(logging.INFO)
    try:
        yield notes
    finally:
        logger.handlers, logger.propagate = handlers, propagates
        logger.setLevel(level)


def _run(parcel: _Parcel, workers: Workers) -> _Reply:
    work, branch, order = parcel
    branch.workers, branch.threads = workers, workers.threads
    with _taking_notes() as notes:
        try:
            result = work(branch, order)
        except (
            FinkFatError,
            OSError,
        ) as error:  # such as a damaged page, which the user must hear of as it is
            return _Reply(error, notes)
    return _Reply((branch.changes(), result), notes)


def _on_executor(token: str, parcel: _Parcel, threads: int) -> _Reply | None:
    """None unless it sees the file `token`, and can write beside it: its folder may be a namesake."""
    path = parcel.branch.folder.path / token
    answer = path.with_name(f"{path.name}.{uuid.uuid4().hex}")
    try:
        write_file(answer, read_file(path))
        remove_file(answer)
    except (OSError, FinkFatError):
        return None
    return _run(parcel, Workers(threads))


class Executors:
    """A `Runner`."""

    def __init__(self, folder: Folder, workers: Workers) -> None:
        self._folder, self._workers, self._cluster = folder, workers, workers.cluster
        self._said: set[str] = set()

    def _sent(self, parcels: list[_Parcel], n_alerts: float) -> list[_Reply | None]:
        if not self._cluster or n_alerts < self._cluster.smallest_job:
            return [None] * len(parcels)
        # Named as a page that no commit has, so that the next clears it away if this run is killed.
        write_file(self._folder.path / (token := f"{PAGES}/0-{uuid.uuid4().hex}"), b"")
        replies = self._cluster.each(functools.partial(_on_executor, token), parcels)
        self._folder.discard(token)
        if not all(replies):
            self._cluster = None
            log.warning(
                "%s: some executors cannot read and write it, so the driver does, which is slower",
                shown(self._folder.path),
            )
        return replies

    def __call__(
        self, work: Callable[[Branch, Any], _Result], jobs: Sequence[tuple[Branch, Any]], n_alerts: float
    ) -> list[tuple[Changes, _Result]]:
        parcels, results = [_Parcel(work, *job) for job in jobs], []
        for parcel, reply in zip(parcels, self._sent(parcels, n_alerts)):
            outcome, notes = reply or _run(parcel, self._workers)
            for name, level, text in notes:
                if level > logging.INFO or text not in self._said:
                    logging.getLogger(name).log(level, "%s", text)
                self._said.add(text)
            if isinstance(outcome, Exception):
                raise outcome
            results.append(outcome)
        return results
