"""The kernels under a numba that is not the one they were written for."""

import os
import subprocess
import sys
from unittest.mock import Mock

import numba
import pandas as pd
import pytest

from fink_fat_module import ephemeris, link
from fink_fat_module.compute.compiled import free_compiler_garbage
from tests.bodies import START_JD, alerts_of, body
from tests.shared_data import ROOT

# Numba itself holds what it has imported, so these spoil only what this package would get.
MISSING = "import numba.core.codegen as c; del c.CPUCodeLibrary"
CHANGED = "import numba.core.compiler as c; numba_only = c.compile_extra; c.compile_extra = spoiled"
SPOILED = """
def spoiled(*arguments, **options):
    if len(arguments) > 7:
        raise TypeError("compile_extra() takes 7 positional arguments")
    return numba_only(*arguments, **options)
"""
COMMAND = "from fink_fat_module.cli.main import main; main()"


def fink_fat(preamble, *arguments, **environment):
    command = [sys.executable, "-c", f"{SPOILED}\n{preamble}\n{COMMAND}", *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text=True, cwd=ROOT, env={**os.environ, **environment}
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "preamble", [pytest.param(MISSING, marks=pytest.mark.long), CHANGED], ids=["missing", "changed"]
)
def test_without_the_private_hooks_it_says_so_and_gives_the_same(preamble, tmp_path, tmp_path_factory):
    catalog = link(alerts_of(body()), tmp_path / "catalog")
    at = pd.DataFrame({"ssoCandId": catalog.orbits["ssoCandId"][0], "jd": [START_JD + 9, START_JD + 400]})
    at.to_parquet(tmp_path / "at.parquet")
    arguments = [
        "ephemeris",
        tmp_path / "catalog",
        "--at",
        tmp_path / "at.parquet",
        "-o",
        tmp_path / "seen.parquet",
    ]
    done = fink_fat(preamble, *arguments, NUMBA_CACHE_DIR=str(tmp_path_factory.getbasetemp() / "public"))
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("its public interface is used") == 1
    columns = ["ra", "dec", "sigma_major_arcsec"]
    assert pd.read_parquet(tmp_path / "seen.parquet")[columns].equals(ephemeris(catalog, at)[columns])


def test_without_the_compiler_it_refuses_in_one_line(tmp_path):
    done = fink_fat("", "link", ROOT / "data/alerts.csv", "--out", tmp_path, NUMBA_DISABLE_JIT="1")
    assert done.returncode == 1
    assert done.stderr.splitlines() == [
        "error: NUMBA_DISABLE_JIT is set, but the kernels work only when they are compiled: unset it"
    ]


def test_garbage_is_collected_after_a_compilation_and_only_then(monkeypatch):
    free_compiler_garbage()
    monkeypatch.setattr("gc.collect", collect := Mock())
    free_compiler_garbage()
    assert collect.call_count == 0
    numba.njit(lambda: 1)()
    free_compiler_garbage()
    free_compiler_garbage()
    assert collect.call_count == 1
