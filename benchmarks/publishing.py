"""Publishing to servers on this machine: the paper's month, and a night that adds to long orbits."""

from __future__ import annotations

import sys
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.common import (
    MONTH,
    ROOT,
    SCRATCH,
    Cost,
    fresh_folder,
    last_release,
    measure,
    month_catalog,
    released_fink_fat,
    report,
)
from fink_fat_module import link
from fink_fat_module.evaluation.survey import SURVEYS, observe_sky, populate
from fink_fat_module.jobs.paged import reach
from fink_fat_module.publishing.hbase.publish import publish_hbase
from fink_fat_module.publishing.kafka.livestream import publish_kafka
from fink_fat_module.settings import HBaseSettings, KafkaSettings
from tests.servers.hbase import HBaseServer
from tests.servers.kafka import KafkaServer

_PUBLISH = """
import sys
from fink_fat_module import open_catalog
from fink_fat_module.{package}.hbase.publish import publish_hbase
from fink_fat_module.settings import HBaseSettings

folder, host, port, database, ledger = sys.argv[1:]
publish_hbase(open_catalog(folder), HBaseSettings(host=host, port=int(port), database=database), ledger)
"""
# With Java's optimising compiler, as a real server runs. The tests' servers do without, to start sooner.
_JAVA_OPTIONS = "-XX:+UseSerialGC"
_BAND = replace(
    SURVEYS["rubin"], width_deg=60.0, height_deg=20.0, field_deg=10.0, bodies_per_deg2=1.5, false_per_real=0.0
)
_NIGHTS = (12, 110)
_PAGED = {"catalog": {"flat_files": False}}


def _publishing(hbase: HBaseServer, database: str, catalog: Path, package: str, code: Path) -> Cost:
    arguments = catalog, hbase.host, hbase.port, database, SCRATCH / "publishing/ledgers"
    return measure(sys.executable, "-c", _PUBLISH.format(package=package), *arguments, cwd=code)


def _after_a_night(n_nights: int, hbase: HBaseServer, kafka: KafkaServer) -> None:
    """The bodies have had two visits on each of so many nights, and one more night is published."""
    survey, folder = replace(_BAND, nights=tuple(range(n_nights))), fresh_folder(f"publishing/{n_nights}")
    sky = populate(survey, rng := np.random.default_rng(0))
    early = observe_sky(survey, sky, rng).alerts
    late = observe_sky(replace(survey, nights=(n_nights,)), sky, rng).alerts
    tables = HBaseSettings(host=hbase.host, port=hbase.port, database=f"nights{n_nights}")
    topic, cpu_s = KafkaSettings(servers=kafka.servers, topic=f"nights{n_nights}"), {}
    for alerts in (early, late.assign(candid=late["candid"] + len(early))):
        with patch.multiple(reach, _LEAST_ALLOWANCE=0, _ALLOWANCE_PER_ALERT=0):  # as in a large catalog
            catalog = link(alerts, folder / "catalog", config=_PAGED)
        for publish, settings in ((publish_hbase, tables), (publish_kafka, topic)):
            started_s = time.process_time()
            publish(catalog, settings, folder)
            cpu_s[publish] = time.process_time() - started_s
    sizes = catalog.alerts_among(alerts["candid"].to_numpy()).groupby("ssoCandId")["n_alerts"].first()
    what = f"{len(sizes):,} orbits of {sizes.mean():.0f} alerts gain a night"
    report(what, "HBase {:.2f} CPU-s, Kafka {:.2f}".format(*cpu_s.values()))


def growing_orbits() -> None:
    hbase, kafka = (
        HBaseServer(fresh_folder("publishing/hbase")),
        KafkaServer(fresh_folder("publishing/kafka")),
    )
    with ExitStack() as servers:
        for server in (hbase, kafka):
            servers.callback(server.stop)
            server.start()
        for n_nights in _NIGHTS:
            _after_a_night(n_nights, hbase, kafka)


def month() -> None:
    if not ((released := SCRATCH / "month-released") / "catalog.json").exists():
        released_fink_fat("link", MONTH, "--out", released)
    hbase, now = HBaseServer(fresh_folder("publishing"), _JAVA_OPTIONS), (month_catalog(), "publishing", ROOT)
    try:
        hbase.start()
        report("to a server that has just started", _publishing(hbase, "first", *now))
        report("to one that is warm", ours := _publishing(hbase, "ours", *now))
        report(
            "the last release, likewise",
            theirs := _publishing(hbase, "theirs", released, "catalog", last_release()),
        )
    finally:
        hbase.stop()
    report("  our time over its", f"{ours.wall_s / theirs.wall_s:.2f}", "0.33")
    report("  our CPU time over its, without the server's", f"{ours.cpu_s / theirs.cpu_s:.2f}")


if __name__ == "__main__":
    month()
    growing_orbits()
