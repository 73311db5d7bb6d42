"""The three-year candidate stream: its cost in all, and whether a night's cost grows with the catalog."""

from __future__ import annotations

import time

import pandas as pd

from benchmarks.common import CANDIDATES, fink_fat, fresh_folder, report, warm_up
from fink_fat_module import open_catalog, read_alerts
from fink_fat_module.compute.workers import Workers
from fink_fat_module.jobs.whole_job import WholeJob
from fink_fat_module.settings import Config

_NIGHTS_COMPARED = 200
_SIZES = (100, 250, 500, 1000)  # alerts in a night


def _seconds_by_night() -> pd.DataFrame:
    job, marks = WholeJob(None, read_alerts(CANDIDATES), Config(), Workers(1)), []
    job.run(lambda night: marks.append((night.n_alerts, time.process_time())))
    nights = pd.DataFrame(marks, columns=["n_alerts", "seconds"])
    return nights.assign(seconds=nights["seconds"].diff())


def main() -> None:
    warm_up()
    report(
        "the whole stream",
        fink_fat("link", CANDIDATES, "--out", folder := fresh_folder("stream")),
        "20 CPU-s",
    )
    orbits = open_catalog(folder).orbits
    report("orbits with errors", f"{(orbits['rms_a'] > 0).sum():,}", "1,370")
    report("moons", orbits["moon_of"].value_counts().to_dict())

    nights = _seconds_by_night()
    nights["size"] = pd.cut(nights["n_alerts"], _SIZES)
    first, last = (
        part.groupby("size", observed=False)["seconds"].median() * 1000
        for part in (nights[:_NIGHTS_COMPARED], nights[-_NIGHTS_COMPARED:])
    )
    for size in first.index:
        figure = f"first {first[size]:.1f} ms, last {last[size]:.1f} ms"
        report(f"nights of {size.left} to {size.right} alerts", figure, "last no slower")


if __name__ == "__main__":
    main()
