"""How time and memory grow: ten times the month's alerts in one call, in two ways."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import pandas as pd

from benchmarks.common import MONTH, SCRATCH, Cost, fink_fat, fresh_folder, referee, report, warm_up
from fink_fat_module.evaluation.survey import SURVEYS, observe


def _nights(count: int) -> tuple[int, ...]:
    """Four in five are clear, as in the paper's month."""
    return tuple(night + night // 4 for night in range(count))


# It has the real month's number of alerts, and its mean of 17 to a square degree and night.
_LIKE_THE_MONTH = replace(
    SURVEYS["ztf"],
    nights=_nights(24),
    width_deg=119.0,
    height_deg=35.0,
    field_share=0.45,
    bodies_per_deg2=15.0,
    false_per_real=0.0,
)
SCALED = {
    "wider": replace(_LIKE_THE_MONTH, nights=_nights(96), width_deg=189.0, height_deg=49.0),
    "denser": replace(_LIKE_THE_MONTH, bodies_per_deg2=150.0),
}


def simulated(name: str) -> tuple[Path, Path]:
    """The files of alerts and of labels, which are made once and kept."""
    paths = SCRATCH / f"{name}-alerts.parquet", SCRATCH / f"{name}-labels.parquet"
    if not paths[-1].exists():
        SCRATCH.mkdir(parents=True, exist_ok=True)
        for table, path in zip(observe(SCALED[name], seed=0), paths):
            table.to_parquet(path)
    return paths


def _report_score(folder: Path, labels: Path) -> None:
    score = referee(folder, labels)
    report("  efficiency, purity", f"{score['efficiency']:.2%}, {score['purity']:.3%} of {score['orbits']:,}")


def tenfold(name: str, month: Cost, most_times: int) -> None:
    alerts, labels = simulated(name)
    cost = fink_fat("link", alerts, "--out", folder := fresh_folder("scale"))
    report(f"{name}: {len(pd.read_parquet(alerts, columns=['jd'])):,} alerts", cost, "8,192 MiB")
    report("  times the month's CPU time", f"{cost.cpu_s / month.cpu_s:.1f}", str(most_times))
    _report_score(folder, labels)


def main() -> None:
    warm_up()
    month = fink_fat("link", MONTH, "--out", fresh_folder("scale"))
    report("the paper's month", month)
    tenfold("wider", month, 12)
    tenfold("denser", month, 30)


if __name__ == "__main__":
    main()
