"""A value that is computed again only when what it depends on has changed."""

from __future__ import annotations

import threading
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

_Value = TypeVar("_Value")


class Latest(Generic[_Value]):
    """Threads that ask at once share one computation."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._held: tuple[object, _Value] | None = None

    def get(self, version: object, compute: Callable[[], _Value]) -> _Value:
        with self._lock:
            if self._held is None or self._held[0] != version:
                self._held = version, compute()
            return self._held[1]


def file_version(path: Path) -> tuple[int, ...] | None:
    """Changes whenever the file is replaced or written. None if it cannot be seen."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size
