"""Kills and full disks while a paged catalog is committed, compacted, mended or migrated."""

import json
import shutil

import pandas as pd
import pytest

from fink_fat_module import link, open_catalog, undo, verify
from fink_fat_module.catalog.folder import OUTPUTS
from fink_fat_module.catalog.reading import read_revision
from tests.bodies import alerts_of, body
from tests.catalog.test_formats import LAST_STORED_JD, STORED, sample
from tests.catalogs import copies_at_each_disk_operation, failures_on_a_full_disk

pytestmark = pytest.mark.slow
PAGED = {"catalog": {"flat_files": False}}


def n_pages(folder):
    return len(list(folder.glob("store/pages/*-alerts.arrow")))


def commit_with_compaction(folder):
    alerts = alerts_of(body())
    link(alerts[:6], folder, config=PAGED)
    strays = [pd.DataFrame({"jd": [2459000.85 + k], "ra": [90.0 + 20 * k], "dec": [20.0]}) for k in range(9)]
    for stray in strays[:-1]:
        link(stray, folder, config=PAGED)
    assert n_pages(folder) == 9

    def act(where):
        link([strays[-1], alerts[6:]], where, config=PAGED)
        assert n_pages(where) == 2

    return act


def undoing(folder):
    link(alerts_of(body()), folder, config=PAGED)

    def act(where):
        undo(where, "2020-09-20")
        assert len(open_catalog(where).alerts) == 6

    return act


def migration(folder):
    shutil.unpack_archive(STORED / "1.tar.xz", folder.parent, "xztar")
    (folder.parent / "orbit").rename(folder)
    later = sample().query(f"{LAST_STORED_JD} < jd < {LAST_STORED_JD + 3}")
    return lambda where: link(later, where, config=PAGED)


def contents(folder):
    assert verify(folder).empty
    manifest = json.loads((folder / "catalog.json").read_text())
    tables = {name: table.to_pandas().to_csv() for name, table in read_revision(folder, *OUTPUTS)[1].items()}
    files = sorted(str(path.relative_to(folder)) for path in folder.rglob("*"))
    return manifest, tables, files


@pytest.fixture(scope="module", params=[commit_with_compaction, undoing, migration])
def case(request, tmp_path_factory):
    """A folder, something to do to it, and what it holds once that is done undisturbed."""
    start = tmp_path_factory.mktemp("case") / "start"
    with pytest.MonkeyPatch.context() as patch:  # so that each stray alert is given a page of its own
        patch.setattr("fink_fat_module.jobs.paged.reach._LEAST_ALLOWANCE", 0)
        act = request.param(start)
        act(done := shutil.copytree(start, start.with_name("done")))
        yield start, act, contents(done)


@pytest.mark.parametrize("stride", [4, pytest.param(1, marks=pytest.mark.long)], ids=["some", "all"])
def test_a_run_stopped_at_any_disk_operation_is_completed_by_the_next(case, stride, tmp_path, monkeypatch):
    start, act, expected = case
    folder, states = shutil.copytree(start, tmp_path / "catalog"), {len(open_catalog(start).alerts)}
    with copies_at_each_disk_operation(folder, monkeypatch) as copies:
        act(folder)
    states.add(len(open_catalog(folder).alerts))
    assert len(copies) > 15
    for stopped in copies[::stride]:
        seen = open_catalog(stopped)
        assert len(seen.alerts) == seen.orbits["n_alerts"].sum() in states
        act(stopped)
        link([], stopped, config=PAGED)  # a refused `undo` clears no debris
        assert contents(stopped) == expected


def test_a_disk_that_fills_at_any_point_loses_nothing(case, tmp_path, monkeypatch):
    start, act, expected = case
    for folder in failures_on_a_full_disk(start, act, tmp_path, monkeypatch, step=4):
        assert n_pages(folder) in (n_pages(start), sum("-alerts." in name for name in expected[-1]))
        act(folder)
        assert contents(folder) == expected
