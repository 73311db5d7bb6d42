"""The paper's month, from the command's start to its finish, beside heliolinx."""

from __future__ import annotations

import statistics
from pathlib import Path

import numpy as np

from benchmarks.common import (
    MONTH,
    MONTH_LABELS,
    fink_fat,
    fresh_folder,
    measure,
    peer,
    referee,
    report,
    warm_up,
)

_ROUNDS = 3
_STAT, _TICKS = Path("/proc/stat"), np.zeros(8)


def _stolen_share() -> float:
    """Of the cores' time since the last call, what a virtual machine's host kept for others."""
    ticks = np.array(_STAT.read_text().split()[1:9], float) if _STAT.exists() else np.zeros(8)
    passed, _TICKS[:] = ticks - _TICKS, ticks
    return passed[-1] / max(passed.sum(), 1)


def main() -> None:
    warm_up()
    _stolen_share()
    costs = {1: [], 2: []}
    for _ in range(_ROUNDS):  # in turn, so that a slow spell of the machine falls on both
        for threads, runs in costs.items():
            runs.append(
                fink_fat("link", MONTH, "--out", folder := fresh_folder("month"), "--threads", threads)
            )
    for threads, runs in costs.items():
        report(f"{threads} thread(s), median run", sorted(runs)[_ROUNDS // 2], "45 CPU-s, 1,024 MiB")
    speedups = [one.wall_s / two.wall_s for one, two in zip(*costs.values())]
    report("two threads against one", f"{statistics.median(speedups):.2f} times as fast", "1.7")
    report("  time taken by the host meanwhile", f"{_stolen_share():.0%}", "none, for that figure to hold")

    score = referee(folder, MONTH_LABELS)
    report("efficiency, purity", f"{score['efficiency']:.2%}, {score['purity']:.3%}", "99.0%, 99.95%")
    report("orbits, and duplicates among them", f"{score['orbits']:,}, {score['duplicate_orbits']}", "0.1%")
    report("alerts in two orbits", score["alerts_in_two_orbits"], "0")
    for group, (n_found, n_detectable) in score["groups"].items():
        report(f"  {group}", f"{n_found:,} of {n_detectable:,}")

    if command := peer("heliolinx_link.py", "heliolinx"):
        report("heliolinx, 6 hypotheses", measure(*command, MONTH, folder := fresh_folder("heliolinx")))
        score = referee(folder, MONTH_LABELS)
        report("  efficiency, purity", f"{score['efficiency']:.2%}, {score['purity']:.3%}")


if __name__ == "__main__":
    main()
