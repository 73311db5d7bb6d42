"""Six years in one paged catalog, each with two weeks of other bodies in the same field."""

from __future__ import annotations

import statistics
from pathlib import Path

import pandas as pd

from benchmarks import cases
from benchmarks.common import ROOT, SCRATCH, Cost, fink_fat, fresh_folder, linked_copy, report

_N_YEARS, _NIGHTS = 6, range(0, 14, 2)
_FIELD = {"exposures": 2, "gap_s": 1800, "radius_deg": 8, "false": 5000}
_IDS_PER_YEAR, _ROUNDS = 10_000_000, 5
_FOLDER = SCRATCH / "years"


def _season(year: int) -> tuple[Path, Path]:
    """Its files of alerts and labels are made once, and kept."""
    paths = _FOLDER / f"alerts-{year}.parquet", _FOLDER / f"labels-{year}.parquet"
    if not paths[1].exists():
        _FOLDER.mkdir(parents=True, exist_ok=True)
        nights = ",".join(str(365 * year + night) for night in _NIGHTS)
        alerts, labels = cases.one_field("deep", nights=nights, seed=1 + year, **_FIELD)
        for table, path in zip((alerts, labels.assign(name=f"{year} " + labels["name"])), paths):
            table.assign(candid=table["candid"] + _IDS_PER_YEAR * year).to_parquet(path)
    return paths


def _link(year: int, catalog: Path) -> Cost:
    return fink_fat(
        "link", _season(year)[0], "--out", catalog, "--config", ROOT / "conf/rubin.conf", "--threads", 1
    )


def _last_over_first(before_the_last: Path) -> float:
    """In turn, so that a slow spell of the machine falls on both."""
    first = _link(0, fresh_folder("years-linked/trial"))
    return (
        _link(_N_YEARS - 1, linked_copy(before_the_last, SCRATCH / "years-linked/trial")).cpu_s / first.cpu_s
    )


def main() -> None:
    folder = fresh_folder("years-linked")
    for year in range(2):  # so that every kernel is compiled
        _link(year, folder / "warm-up")
    for year in range(_N_YEARS):
        if year == _N_YEARS - 1:
            linked_copy(folder / "catalog", folder / "before-the-last")
        report(f"year {year + 1}", _link(year, folder / "catalog"))
    ratios = sorted(_last_over_first(folder / "before-the-last") for _ in range(_ROUNDS))
    figure = f"{statistics.median(ratios):.2f}, from {ratios[0]:.2f} to {ratios[-1]:.2f}"
    report("  times the first year's CPU", figure, "1.3")
    fink_fat("export", folder / "catalog", "--format", "flat-files", "-o", folder / "flat")
    labels = pd.concat([pd.read_parquet(_season(year)[1]) for year in range(_N_YEARS)])
    report("the orbits", cases.one_field_verdict(folder / "flat", labels))


if __name__ == "__main__":
    main()
