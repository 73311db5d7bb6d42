"""Progress and notes go to standard error, as a bar on a terminal and as plain lines elsewhere."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fink_fat_module.errors import InputError

log = logging.getLogger(__name__)


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "note: " if record.levelno >= logging.WARNING else ""
        with suppress(OSError):  # a full log must not cost the night
            print(prefix + record.getMessage(), file=sys.stderr, flush=True)  # a live bar replaces sys.stderr


@contextmanager
def logging_to_stderr(logger: logging.Logger) -> Iterator[None]:
    handler, level = _Lines(), logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def progress(title: str) -> Iterator[Callable[[float, str], None]]:
    """Gives a function to call with the share that is done and a line about it."""
    if not sys.stderr.isatty():
        yield lambda share, line: log.info("%s", line)
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    columns = (
        title,
        BarColumn(bar_width=20),
        "{task.percentage:3.0f}%",
        TimeElapsedColumn(),
        "{task.description}",
    )
    with Progress(*columns, console=Console(stderr=True), refresh_per_second=4) as bar:
        task = bar.add_task("", total=1.0)
        yield lambda share, line: bar.update(task, completed=share, description=line)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def check_table_output(output: Path, inputs: Iterable[str | Path]) -> None:
    """Before any work is done."""
    from fink_fat_module.followup.formats.tabular import table_format

    table_format(output)
    if output.exists() and any(Path(path).exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output}: holds the alerts, and is left untouched; choose another name")
