"""Paged catalogs on threads and on Spark, which must all write the same pages."""

from __future__ import annotations

import sys
import threading
import time
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks import cases, two_seasons
from benchmarks.common import ROOT, SCRATCH, Cost, fink_fat, fresh_folder, linked_copy, measure, report
from tests.servers.spark_standalone import StandaloneCluster

_FOLDER = SCRATCH / "cluster"
_RUBIN = ("--config", ROOT / "conf/rubin.conf")
_FIELD = {"nights": "0,2,4,6,8", "exposures": 2, "gap_s": 1800, "radius_deg": 8, "false": 5000}
_N_FIELDS, _APART_DEG, _IDS_PER_FIELD = 7, 20, 10_000_000
_NIGHTS_BEFORE = 3
_KILLED_AFTER_S = 30

# Spark's Java and its executors are other processes, so this is the CPU time of the driver's Python alone.
_TIMED = """
import atexit, pathlib, sys, time
from fink_fat_module.cli.main import main

record = pathlib.Path(sys.argv.pop(1))
atexit.register(lambda: record.write_text(str(time.process_time())))
main()
"""


class _Run(NamedTuple):
    cost: Cost
    driver_cpu_s: float
    pages: bytes  # their table, which has the checksum of every file


def _link(alerts: Path, start: Path | None, *options: object, **environment: str) -> _Run:
    folder, record = fresh_folder("cluster/trial"), _FOLDER / "cpu_s"
    if start:
        linked_copy(start, folder)
    arguments = (record, "link", alerts, "--out", folder, *_RUBIN, *options)
    cost = measure(sys.executable, "-c", _TIMED, *arguments, **{"SPARK_LOCAL_IP": "127.0.0.1", **environment})
    return _Run(cost, float(record.read_text()), next(folder.glob("store/*/pages.parquet")).read_bytes())


def _compare(what: str, run: _Run, on_threads: _Run) -> None:
    verdict = "the same pages" if run.pages == on_threads.pages else "DIFFERENT"
    report(what, f"{run.cost.wall_s:.1f} s; {verdict}")
    share = run.driver_cpu_s / on_threads.cost.cpu_s
    report("  the driver's CPU, over that on threads", f"{run.driver_cpu_s:.1f} s: {share:.0%}", "20%")


def _seven_fields() -> Path:
    if not (path := _FOLDER / "seven-fields.parquet").exists():
        fields = []
        for k in range(_N_FIELDS):
            ra_deg = _APART_DEG * (k - _N_FIELDS // 2)
            alerts = cases.one_field("deep", ra_deg=ra_deg, start_s=60 * k, seed=k, **_FIELD)[0]
            fields.append(alerts.assign(candid=alerts["candid"] + _IDS_PER_FIELD * k))
        path.parent.mkdir(parents=True, exist_ok=True)
        pd.concat(fields).to_parquet(path, index=False)
    return path


def _kill_a_worker_midway(cluster: StandaloneCluster) -> None:
    while not cluster.status()["activeapps"]:
        time.sleep(1)
    time.sleep(_KILLED_AFTER_S)
    cluster.workers[0].kill()
    report("  killed a worker, with runs in progress", len(cluster.status()["activeapps"]), "1")


def wide_fields() -> None:
    alerts = _seven_fields()
    _link(alerts, None)  # so that every kernel is compiled
    on_threads = _link(alerts, None, "--threads", 2)
    report("five nights of seven fields, on two threads", on_threads.cost)
    _compare("on local[2]", _link(alerts, None, "--spark", "local[2]"), on_threads)
    with StandaloneCluster(fresh_folder("standalone")) as cluster:
        killer = threading.Thread(target=_kill_a_worker_midway, args=[cluster], daemon=True)
        killer.start()
        on_cluster = _link(alerts, None, "--spark", cluster.url, **cluster.environment)
        killer.join()
    _compare("on a standalone cluster of two workers", on_cluster, on_threads)


def rubin_night() -> None:
    before = fresh_folder("cluster/before")
    two_seasons.simulate(_NIGHTS_BEFORE + 1)
    *earlier, alerts = (two_seasons.files_of(night)[0] for night in two_seasons.NIGHTS[: _NIGHTS_BEFORE + 1])
    for night in earlier:
        fink_fat("link", night, "--out", before, *_RUBIN)
    on_threads = _link(alerts, before, "--threads", 2)
    report(f"Rubin's night {_NIGHTS_BEFORE + 1}, on two threads", on_threads.cost)
    _compare("on local[2]", on_spark := _link(alerts, before, "--spark", "local[2]"), on_threads)
    report("  times as long", f"{on_spark.cost.wall_s / on_threads.cost.wall_s:.2f}", "1.3")


if __name__ == "__main__":
    wide_fields()
    rubin_night()
