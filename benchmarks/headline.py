"""The figures of the README and the head of the performance page, each beside the last release."""

from __future__ import annotations

import statistics
from pathlib import Path

import pandas as pd

from benchmarks.common import (
    CANDIDATES,
    MONTH,
    MONTH_LABELS,
    ROOT,
    SCRATCH,
    SHARED,
    fink_fat,
    fresh_folder,
    referee,
    released_fink_fat,
    report,
)
from benchmarks.near_earth import denser
from fink_fat_module import link, read_alerts

DECADES = SHARED / "data/surveys/mpc_decades"
_ROUNDS = 2


def _in_turn(what: str, alerts: Path, target: str) -> Path:
    """On one thread, so that a slow spell of the machine falls on both. Returns our catalog."""
    ours, theirs = [], []
    for _ in range(_ROUNDS):
        ours.append(fink_fat("link", alerts, "--out", folder := fresh_folder("headline"), "--threads", 1))
        theirs.append(released_fink_fat("link", alerts, "--out", fresh_folder("released"), "--threads", 1))
    ratios = " and ".join(f"{new.cpu_s / old.cpu_s:.2f}" for new, old in zip(ours, theirs))
    report(what, min(ours))
    report("  the last release", min(theirs))
    report("  our CPU time over its", ratios, target)
    return folder


def _report_score(folder: Path, labels: Path, *flags: str) -> None:
    for what, catalog in (("efficiency, purity", folder), ("  the last release's", SCRATCH / "released")):
        score = referee(catalog, labels, *flags)
        report(f"  {what}", f"{score['efficiency']:.2%}, {score['purity']:.3%} of {score['orbits']:,}")


def _compiling() -> None:
    sample, costs = ROOT / "data/alerts.csv", []
    for run in (fink_fat, released_fink_fat):
        cache = str(fresh_folder("cold-cache"))
        costs.append(run("link", sample, "--out", fresh_folder("headline"), NUMBA_CACHE_DIR=cache).cpu_s)
    report("the first link, which compiles", f"{costs[0]:.0f} CPU-s; the last release {costs[1]:.0f}", "45")


def _warm_up() -> None:
    """Parts of the stream and of a close pass reach the kernels that the sample does not."""
    alerts = pd.read_parquet(CANDIDATES)
    alerts[alerts["jd"] < alerts["jd"].min() + 100].to_parquet(early := fresh_folder("warm-up") / "a.parquet")
    for run in (fink_fat, released_fink_fat):
        run("link", early, SHARED / "data/bodies/2008TC3.obs", "--out", fresh_folder("headline"))


def _two_threads() -> None:
    def seconds(threads: int) -> float:
        return fink_fat("link", MONTH, "--out", fresh_folder("headline"), "--threads", threads).wall_s

    report(
        "two threads against one",
        f"{statistics.mean(seconds(1) / seconds(2) for _ in range(_ROUNDS)):.2f}",
        "1.8",
    )


def _tenfold(name: str) -> None:
    alerts = read_alerts(path := SHARED / "data/bodies" / name)
    denser(alerts, link(alerts).orbits, 10).to_parquet(many := SCRATCH / "denser.parquet")
    costs = [
        fink_fat("link", each, "--out", fresh_folder("headline"), "--threads", 1) for each in (path, many)
    ]
    n_orbits = len(pd.read_parquet(SCRATCH / "headline/orbital.parquet"))
    figure = f"{costs[1].cpu_s:.1f} CPU-s, {costs[1].cpu_s / costs[0].cpu_s:.1f} times; {n_orbits} orbit"
    report(f"ten times the positions of {name}", figure, "10 times; 1")


def main() -> None:
    _compiling()
    _warm_up()
    _report_score(_in_turn("the month", MONTH, "0.75"), MONTH_LABELS)
    _two_threads()
    catalogs = _in_turn("the candidate stream", CANDIDATES, "0.35"), SCRATCH / "released"
    counts = [len(pd.read_parquet(folder / "orbital.parquet")) for folder in catalogs]
    report("  orbits", f"{counts[0]:,}; the last release {counts[1]:,}")
    folder = _in_turn("the MPC's positions over decades", DECADES / "alerts.parquet", "0.35")
    _report_score(folder, DECADES / "labels.parquet", "--any-gap", "--all")
    _tenfold("apophis_2004_2020.obs")
    _tenfold("2024MK.obs")


if __name__ == "__main__":
    main()
