"""The paper's month, from the command's start to its finish, beside the last release and heliolinx."""

from __future__ import annotations

import statistics
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import (
    MONTH,
    MONTH_LABELS,
    Cost,
    fink_fat,
    fresh_folder,
    measure,
    month_catalog,
    peer,
    referee,
    released_fink_fat,
    report,
    warm_up,
)

_QUIET_ROUNDS, _MOST_ROUNDS = 5, 15
_QUIET_SHARE = 0.02  # of the cores' time, taken by the host
_STAT, _TICKS = Path("/proc/stat"), np.zeros(8)


def _stolen_share() -> float:
    """Of the cores' time since the last call, what a virtual machine's host kept for others."""
    ticks = np.array(_STAT.read_text().split()[1:9], float) if _STAT.exists() else np.zeros(8)
    passed, _TICKS[:] = ticks - _TICKS, ticks
    return passed[-1] / max(passed.sum(), 1)


class Round(NamedTuple):
    """One thread and two in turn, so that a slow spell of the machine falls on both."""

    one: Cost
    two: Cost
    released: Cost  # on one thread
    pair_s: float  # for two separate runs on one thread each, at once: the most that two threads could gain
    is_quiet: bool  # whether both runs really had the machine's cores


def _round() -> Round:
    costs, stolen = [], []
    for threads in (1, 2):
        _stolen_share()
        costs.append(fink_fat("link", MONTH, "--out", fresh_folder("month"), "--threads", threads))
        stolen.append(_stolen_share())
    costs.append(released_fink_fat("link", MONTH, "--out", fresh_folder("month-released"), "--threads", 1))
    with ThreadPoolExecutor(2) as pool:
        folders = map(fresh_folder, ("month-left", "month-right"))
        pair = pool.map(lambda folder: fink_fat("link", MONTH, "--out", folder, "--threads", 1), folders)
        pair_s = statistics.mean(cost.wall_s for cost in pair)
    return Round(*costs, pair_s, max(stolen) < _QUIET_SHARE)


def _spread(ratios: list[float]) -> str:
    return (
        f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})" if ratios else "unknown"
    )


def _speedup(rounds: list[Round]) -> str:
    return _spread([each.one.wall_s / each.two.wall_s for each in rounds])


def _report_costs() -> None:
    rounds: list[Round] = []
    while len(rounds) < _MOST_ROUNDS and sum(each.is_quiet for each in rounds) < _QUIET_ROUNDS:
        rounds.append(_round())
    quiet = [each for each in rounds if each.is_quiet]
    ones, twos, *_ = zip(*(quiet or rounds))
    report("one thread, median run", statistics.median_low(ones), "45 CPU-s, 1,024 MiB")
    report("two threads, median run", statistics.median_low(twos), "45 CPU-s, 1,024 MiB")
    report("the last release, one thread", statistics.median_low(each.released for each in rounds))
    ratios = [each.one.cpu_s / each.released.cpu_s for each in rounds]
    report("  our CPU time over its", _spread(ratios), "0.75")
    report(f"times as fast, in {len(quiet)} quiet rounds", _speedup(quiet), "1.8")
    report(f"  in all {len(rounds)} rounds", _speedup(rounds))
    report("  two separate runs at once", _spread([2 * each.one.wall_s / each.pair_s for each in rounds]))


def main() -> None:
    warm_up()
    released_fink_fat("demo", "--out", fresh_folder("warm-up") / "demo")
    _report_costs()
    score = referee(month_catalog(), MONTH_LABELS)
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
