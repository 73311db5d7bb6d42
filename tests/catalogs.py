"""Looks at catalog folders from the outside."""

import errno
import functools
import importlib.util
import itertools
import os
import shutil
import threading
from contextlib import contextmanager

import pandas as pd

from fink_fat_module import FinkFatError
from tests.shared_data import shared

OUTPUTS = ("orbital", "trajectory_orb", "trajectory_df", "old_obs")


def files_of(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_same_outputs(folder, other, to_the_byte=True):
    for name in OUTPUTS:
        pd.testing.assert_frame_equal(
            *(pd.read_parquet(path / f"{name}.parquet") for path in (folder, other)), check_exact=True
        )
        if to_the_byte:
            assert (folder / f"{name}.parquet").read_bytes() == (other / f"{name}.parquet").read_bytes()


@contextmanager
def copies_at_each_disk_operation(folder, monkeypatch):
    """A kill leaves the folder as it is at that moment, so a copy made at each moment stands for one."""
    copies, is_copying, lock = [], [], threading.RLock()

    def after_a_copy(operation, *arguments, **keywords):
        with lock:
            if folder.exists() and not is_copying:
                is_copying.append(True)
                copies.append(shutil.copytree(folder, folder.with_name(f"stopped-{len(copies)}")))
                is_copying.clear()
            return operation(*arguments, **keywords)

    with monkeypatch.context() as patch:
        for name in ("fsync", "replace", "mkdir", "unlink", "rmdir"):
            patch.setattr(os, name, functools.partial(after_a_copy, getattr(os, name)))
        yield copies


def failures_on_a_full_disk(start, act, scratch, monkeypatch, step=1):
    """Copies of a folder on which `act` failed as the disk filled at one sync after another."""
    for n_allowed in itertools.count(step=step):
        folder, calls = shutil.copytree(start, scratch / str(n_allowed)), itertools.count()

        def fsync(_, calls=calls, n_allowed=n_allowed):
            if next(calls) >= n_allowed:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", fsync)
            try:
                act(folder)
                break
            except FinkFatError as error:
                message = str(error)
        assert "No space left on device" in message
        yield folder
    assert n_allowed > 10


def shared_module(name):
    spec = importlib.util.spec_from_file_location(name, shared(f"{name}.py"))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def referee_score(folder, labels):
    referee = shared_module("score")
    return referee.score(referee.read_links(folder), labels)


def settings_file(folder, line):
    (path := folder / "settings.conf").write_text(f"[linking]\n{line}\n")
    return path
