"""A catalog on real S3 and HDFS servers, under kills and rival runs."""

import functools
import itertools
import os
import shutil
import signal
import subprocess
import sys
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

from fink_fat_module import (
    FinkFatError,
    InputError,
    designate,
    export,
    link,
    match,
    open_catalog,
    undo,
    verify,
)
from fink_fat_module.catalog import remote
from fink_fat_module.catalog.folder import OUTPUTS
from fink_fat_module.catalog.reading import read_revision
from fink_fat_module.web.server import open_served
from tests.bodies import alerts_of, body
from tests.broker.nights import fink_fat
from tests.catalog.test_formats import LAST_STORED_JD, STORED, sample

pytestmark = pytest.mark.slow
PAGED = {"catalog": {"flat_files": False}}
_EAGER_LINK = """
import sys
from fink_fat_module import link
from fink_fat_module.jobs import link_job

link_job._SECONDS_PER_COMMIT = link_job._WORK_PER_COMMIT = 0.0
link(*sys.argv[1:], config={"catalog": {"flat_files": False, "alerts_in_memory": 2000}})
"""


@pytest.fixture(params=["s3", pytest.param("hdfs", marks=pytest.mark.long)])
def server(request):
    server = request.getfixturevalue(f"{request.param}_server")
    server.start()
    return server


@pytest.fixture
def uri(server):
    return f"{server.uri}/{uuid.uuid4().hex}"


@pytest.fixture(scope="module")
def alerts():
    return alerts_of(body())


def files_at(uri):
    import fsspec

    return fsspec.core.url_to_fs(uri, use_listings_cache=False)


def names_at(uri):
    files, root = files_at(uri)
    return sorted(name[len(root) + 1 :] for name in files.find(root))


def upload(folder, uri):
    files, root = files_at(uri)
    for path in filter(Path.is_file, folder.rglob("*")):
        files.pipe_file(f"{root}/{path.relative_to(folder)}", path.read_bytes())


def download(uri, folder):
    for name in names_at(uri):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(remote.read(Path(uri) / name))
    return folder


def contents(place):
    assert verify(place).empty
    return [table.to_pandas().to_csv() for table in read_revision(Path(place), *OUTPUTS)[1].values()]


def assert_sound_but_for_copies(uri):
    assert [problem for problem in verify(uri)["problem"] if "it is a copy" not in problem] == []


def assert_no_debris(uri, twin):
    """It has what a folder on a disk has, with an entry of the log where that has a lock."""
    assert len(names_at(uri)) == sum(path.is_file() for path in twin.rglob("*"))


def before_each_change(patch, act):
    """Call `act` ahead of each request that changes something on the server."""

    def changing(operation, path, *rest):
        if rest != ("rb",):
            act()
        return operation(path, *rest)

    for name in ("opened", "create", "remove"):
        patch.setattr(remote, name, functools.partial(changing, getattr(remote, name)))


@pytest.mark.long
def test_of_writers_that_race_to_create_a_file_one_succeeds(uri):
    assert not remote.names_in(Path(uri))
    with ThreadPoolExecutor(4) as pool:
        for attempt in range(3):
            path = Path(uri) / f"{attempt}.json"
            have_won = list(pool.map(lambda k, path=path: remote.create(path, b"%d" % k * 999), range(4)))
            assert sum(have_won) == 1
            assert remote.read(path) == b"%d" % have_won.index(True) * 999


def test_writers_that_overlap_leave_one_whole_copy(uri):
    path, drafts = Path(uri) / "orbital.parquet", [Path(uri) / f"{k}.copy" for k in range(2)]
    with remote.replaced(path, drafts[0]) as slow:
        slow.write(b"0" * 999)
        slow.flush(force=True)
        with remote.replaced(path, drafts[1]) as quick:
            quick.write(b"1" * 99)
        assert remote.read(path) == b"1" * 99
    assert remote.read(path) in (b"0" * 999, b"1" * 99)  # on S3, the flush was its end
    assert names_at(uri) == ["orbital.parquet"]


@pytest.mark.parametrize("config", [PAGED, pytest.param({}, marks=pytest.mark.long)], ids=["paged", "whole"])
def test_it_holds_what_a_folder_on_a_disk_would(uri, alerts, config, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for place in (uri, tmp_path / "twin"):
        link(alerts[:4], place, config=config)
        assert len(link(alerts[4:], place, config=config).alerts) == len(alerts)
        assert len(undo(place, "2020-09-20").alerts) == 6
    assert contents(uri) == contents(tmp_path / "twin")
    assert_no_debris(uri, tmp_path / "twin")
    assert "6 of them in 1 orbit" in fink_fat(capsys, "stats", uri).out
    assert fink_fat(capsys, "export", uri, "-o", "orbits.csv").status == 0
    assert len(pd.read_csv("orbits.csv")) == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["orbits.csv", "twin"]

    for folder in (download(uri, tmp_path / "copy"), tmp_path / "twin"):
        link(alerts, folder, config=config)
    assert contents(tmp_path / "copy") == contents(tmp_path / "twin")


@pytest.mark.long
@pytest.mark.parametrize(("version", "kind"), [(1, "orbit"), (2, "paged")])
def test_a_released_folder_is_copied_there_and_continued(uri, version, kind, tmp_path):
    shutil.unpack_archive(STORED / f"{version}.tar.xz", tmp_path, "xztar")
    upload(tmp_path / kind, uri)
    assert contents(uri) == contents(tmp_path / kind)
    for place in (uri, tmp_path / kind):
        link(sample().query(f"jd > {LAST_STORED_JD}"), place, config=PAGED)
    assert contents(uri) == contents(tmp_path / kind)
    assert "orbital.parquet" not in names_at(uri)


@pytest.fixture(params=["some", pytest.param("many", marks=pytest.mark.long)])
def stride(request, uri):
    """Between the requests that are tried. One to HDFS takes ten times as long as one to S3."""
    return 15 if request.param == "some" else 1 if uri.startswith("s3") else 7


class Killed(BaseException):
    pass


def test_a_run_stopped_at_any_request_is_completed_by_the_next(uri, alerts, stride, tmp_path, monkeypatch):
    link(alerts[:6], tmp_path / "twin", config=PAGED)
    for n_allowed in itertools.count(1, stride):
        upload(tmp_path / "twin", place := f"{uri}/{n_allowed}")
        requests = itertools.count()

        def die(requests=requests, n_allowed=n_allowed):
            if next(requests) >= n_allowed:
                raise Killed

        with monkeypatch.context() as patch:
            before_each_change(patch, die)
            try:
                link(alerts, place, config=PAGED)
                break
            except Killed:
                pass
        assert_sound_but_for_copies(place)
        assert len(open_catalog(place).alerts) in (6, len(alerts))
        assert len(link(alerts, place, config=PAGED).alerts) == len(alerts)
        assert verify(place).empty
        assert len(names_at(place)) == 1 + sum(path.is_file() for path in (tmp_path / "twin").rglob("*"))
    assert n_allowed > 20


def test_a_run_that_stalls_while_another_commits_harms_nothing(uri, alerts, stride, tmp_path, monkeypatch):
    """The rival comes before each request in turn. Each run brings alerts that the other lacks."""
    link(alerts[:6], tmp_path / "start", config=PAGED)
    for n_allowed in itertools.count(0, stride):
        upload(tmp_path / "start", place := f"{uri}/{n_allowed}")
        requests, rivals = itertools.count(), []

        def stall(requests=requests, n_allowed=n_allowed, place=place, rivals=rivals):
            if next(requests) == n_allowed:
                rivals.append(link(alerts[7:], place, config=PAGED))

        with monkeypatch.context() as patch:
            before_each_change(patch, stall)
            try:
                link(alerts[6:7], place, config=PAGED, threads=1)
                complaint = ""
            except FinkFatError as error:
                complaint = str(error)
        if not rivals:
            break
        assert_sound_but_for_copies(place)
        kept = set(open_catalog(place).alerts["jd"])
        assert kept >= set(alerts["jd"].drop(alerts.index[6]))
        assert "another run has started" in complaint or (not complaint and kept == set(alerts["jd"]))
        assert len(link(alerts[6:7], place, config=PAGED).alerts) == len(alerts)
        assert verify(place).empty
    assert n_allowed > 20


@pytest.mark.long
def test_processes_that_are_killed_or_race_leave_the_catalog_of_one_run(uri, small_survey, tmp_path):
    small_survey.alerts.to_parquet(given := tmp_path / "alerts.parquet")

    def started(place):
        return subprocess.Popen([sys.executable, "-c", _EAGER_LINK, given, place], stderr=subprocess.PIPE)

    def wait_for_a_commit(process):
        def n_nights():
            try:
                return len(read_revision(Path(uri))[0].nights)
            except InputError:
                return 0

        before = n_nights()
        while n_nights() == before:
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.05)

    started(tmp_path / "twin").communicate()
    for delay_s in (0.0, 0.2):
        wait_for_a_commit(process := started(uri))
        time.sleep(delay_s)
        process.kill()
        process.communicate()
        assert_sound_but_for_copies(uri)
    wait_for_a_commit(slow := started(uri))
    slow.send_signal(signal.SIGSTOP)
    try:
        wait_for_a_commit(rival := started(uri))
    finally:
        slow.send_signal(signal.SIGCONT)
    assert b"another run has started" in slow.communicate()[1]
    complaints = rival.communicate()[1]
    assert rival.returncode == 0, complaints.decode()
    assert contents(uri) == contents(tmp_path / "twin")
    assert_no_debris(uri, tmp_path / "twin")


@pytest.mark.long
def test_follow_up_reads_its_records_there_and_refuses_to_write_them(uri, alerts, tmp_path):
    (name,) = link(alerts, folder := tmp_path / "catalog", config=PAGED).names()
    designate(folder, {name: "2020 SA1"})
    upload(folder, uri)
    export(uri, tmp_path / "orbits.csv")
    assert "2020 SA1" in (tmp_path / "orbits.csv").read_text()
    pd.testing.assert_frame_equal(match(uri, alerts), match(folder, alerts))
    with pytest.raises(InputError, match="is a URI"):
        designate(uri, {name: "2020 SB1"})


def test_a_lost_page_is_named(uri, alerts):
    link(alerts, uri, config=PAGED)
    lost = next(name for name in names_at(uri) if name.endswith("-tracks.arrow"))
    remote.remove(Path(uri) / lost)
    assert verify(uri)["file"].tolist() == [lost]


def test_what_is_no_catalog_is_left_untouched(uri, alerts):
    with pytest.raises(InputError, match=f"{uri}: not a catalog"):
        open_catalog(uri)
    remote.create(Path(uri) / "orbital.parquet", b"someone's")
    with pytest.raises(InputError, match=r"holds orbital\.parquet but no catalog\.json"):
        link(alerts, uri)
    assert names_at(uri) == ["orbital.parquet"]


def test_a_server_that_ignores_conditions_is_refused(s3_server, alerts, monkeypatch):
    from s3fs import S3FileSystem

    s3_server.start()
    call = S3FileSystem._call_s3
    monkeypatch.setattr(
        S3FileSystem, "_call_s3", lambda *given, IfNoneMatch=None, **named: call(*given, **named)
    )
    with pytest.raises(InputError, match="ignores conditional writes"):
        link(alerts, f"{s3_server.uri}/{uuid.uuid4().hex}")


@pytest.mark.long
def test_a_wrong_key_is_named(s3_server):
    s3_server.start()
    command = [sys.executable, "-m", "fink_fat_module", "stats", f"{s3_server.uri}/catalog"]
    environment = {**os.environ, "AWS_SECRET_ACCESS_KEY": "wrong"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n"), "signature" in done.stderr) == (1, 1, True)


@pytest.mark.long
def test_the_server_follows_its_commits(uri, alerts):
    link(alerts[:6], uri, config=PAGED)
    served = open_served(Path(uri), None)
    assert served.orbits()["n_alerts"].tolist() == [6]
    link(alerts, uri, config=PAGED)
    assert served.orbits()["n_alerts"].tolist() == [8]


@pytest.mark.long
def test_an_outage_is_not_taken_for_damage(server, uri, alerts):
    link(alerts, uri, config=PAGED)
    opened = open_catalog(uri)
    server.process.kill()
    for act in (lambda: opened.alerts, lambda: verify(uri), lambda: link(alerts, uri)):
        with pytest.raises(FinkFatError, match="cannot be reached") as caught:
            act()
        assert not isinstance(caught.value, InputError)
