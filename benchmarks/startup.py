"""What a user waits for before any work: the help, and the first run's compilation."""

from __future__ import annotations

from benchmarks.common import ROOT, fink_fat, fresh_folder, report

_SAMPLE = ROOT / "data/alerts.csv"


def main() -> None:
    report("--help, median of 9", sorted(fink_fat("--help") for _ in range(9))[4], "0.3 s")
    for command, *options in (["link"], ["fit", "--by", "truth"]):
        cache = str(fresh_folder("cold-cache"))
        for run, target in (("first", "45 s"), ("second", "")):
            cost = fink_fat(
                command, _SAMPLE, *options, "--out", fresh_folder("startup"), NUMBA_CACHE_DIR=cache
            )
            report(f"{command} of the sample, {run} run", cost, target)


if __name__ == "__main__":
    main()
