"""Files on S3 and HDFS, through fsspec. Their paths are URIs that have been through `pathlib`."""

from __future__ import annotations

import errno
import functools
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from fink_fat_module.errors import FinkFatError, InputError
from fink_fat_module.extras import MissingExtraError
from fink_fat_module.paths import shown

# Not hdfs://: pyarrow's client deletes a file that is in the way of a rename, so two writers could both win.
_S3, _HDFS = "s3:", "webhdfs:"
_GONE = "no such file; if a run has committed since the catalog was opened, open it again"


@functools.cache
def _connection(server: Path, process: int) -> tuple[Any, str]:
    """To a bucket or a name node. fsspec would make one for each thread; a forked process needs its own."""
    from fsspec.core import url_to_fs

    return url_to_fs(shown(server), use_listings_cache=False)


@contextmanager
def _reaching(path: Path) -> Iterator[tuple[Any, str]]:
    """Its file system and its name there. Only a missing file is an `OSError`: an outage is no damage."""
    if path.parts[0] not in (_S3, _HDFS):
        raise InputError(f"{shown(path)}: is a URI, but a catalog's must start with {_S3}// or {_HDFS}//")
    try:
        files, root = _connection(Path(*path.parts[:2]), os.getpid())
        yield files, "/".join([root.rstrip("/"), *path.parts[2:]])
    except ImportError as error:
        raise MissingExtraError(
            f"{shown(path)}: a catalog at a URI needs fink_fat_module's 'remote' extra: {error}"
        ) from error
    except FileNotFoundError as error:
        raise FileNotFoundError(errno.ENOENT, _GONE) from error
    except FinkFatError:
        raise
    except Exception as error:  # each client has exceptions of its own, with no common base
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise FinkFatError(f"{shown(path)}: the server cannot be reached, or refuses: {cause}") from error


def read(path: Path) -> bytes:
    with _reaching(path) as (files, name):
        return files.cat_file(name)


@contextmanager
def opened(path: Path, mode: str) -> Iterator[IO[bytes]]:
    with _reaching(path) as (files, name), files.open(name, mode) as file:
        yield file


def names_in(folder: Path) -> list[str]:
    with suppress(FileNotFoundError), _reaching(folder) as (files, name):
        return [each.rstrip("/").rpartition("/")[2] for each in files.ls(name, detail=False)]
    return []


def remove(path: Path) -> None:
    """A file, or a folder with all that it holds, if it is there."""
    with suppress(FileNotFoundError), _reaching(path) as (files, name):
        files.rm_file(name) if path.suffix else files.rm(name, recursive=True)


@contextmanager
def replaced(path: Path, draft: Path) -> Iterator[IO[bytes]]:
    """Write over a file that another run may be writing too. No other run may use that draft.

    S3 stores a file in one step. HDFS creates it and appends to it, so two writers would break each other's.
    """
    with opened(path if path.parts[0] == _S3 else draft, "wb") as file:
        yield file
    if path.parts[0] == _HDFS:
        remove(path)
        with _reaching(path) as (files, name), _reaching(draft) as (_, draft_name):
            files.mv(draft_name, name)
        remove(draft)  # which is left if the other's came first


def create(path: Path, content: bytes) -> bool:
    """Make a file, whole or not at all, unless there is one. Returns whether it now has that content.

    The answer is read back, since a client that repeats a request is refused by its own first success.
    """
    with _reaching(path) as (files, name):
        if path.parts[0] == _S3:
            try:
                files.pipe_file(name, content, mode="create")  # a PUT with If-None-Match
            except OSError:  # which one s3fs raises for a file that exists depends on the server
                if not files.isfile(name):
                    raise
        else:  # HDFS shows a file while it is written, but renames atomically, and never over another file
            files.pipe_file(draft := f"{name}.{uuid.uuid4().hex}", content)
            files.mv(draft, name)
            files.rm(draft)
    with suppress(FileNotFoundError):
        return read(path) == content
    return False
