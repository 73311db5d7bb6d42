"""The classic linker on the paper's month, on the candidate stream, and in crowded fields; and its tools.

python -m benchmarks.classic
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from fink_fat_module import evaluate, open_catalog, simulate

from .common import CANDIDATES, MONTH, MONTH_LABELS, Cost, fink_fat, fresh_folder, referee, report

_CROWD_SIDE_DEG, _CROWD_NIGHTS = 1.0, 6


def link(alerts: Path, folder: Path) -> Cost:
    return fink_fat("link", alerts, "--out", folder, "--linker", "classic")


def warm_up() -> None:
    folder, (alerts, labels) = fresh_folder("classic-warm-up"), simulate(bodies_per_deg2=0.5)
    alerts.to_parquet(folder / "alerts.parquet")
    link(folder / "alerts.parquet", folder / "catalog")
    evaluate(folder / "catalog", labels)


def month() -> None:
    print("The paper's month, with the paper's settings")
    folder = fresh_folder("classic-month")
    report("link", link(MONTH, folder), "under 60 CPU-s")
    score, figures = referee(folder, MONTH_LABELS), evaluate(folder, MONTH_LABELS)
    report("efficiency, by the referee", f"{score['efficiency']:.2%}", "24.5% or more")
    report("purity, by the referee", f"{score['purity']:.2%}", "97.0% or more")
    report("objects, by evaluate", f"{figures['objects']:,}", "87,076")
    report("detectable, by evaluate", f"{figures['detectable']:,}", "43,919")
    report("evaluate", fink_fat("evaluate", folder, "--labels", MONTH_LABELS))
    report("tune", fink_fat("tune", MONTH, "--labels", MONTH_LABELS))
    report("stats", fink_fat("stats", folder))


def candidate_stream() -> None:
    print("The candidate stream")
    folder = fresh_folder("classic-candidates")
    report("link", link(CANDIDATES, folder))
    catalog = open_catalog(folder)
    report("orbits", len(catalog.orbits))
    papers = pd.read_parquet(CANDIDATES.with_name("paper_trajectories.parquet"))
    given, linked = (
        papers["d:candid"].isin(alerts["candid"]).groupby(papers["d:ssoCandId"]).mean()
        for alerts in (pd.read_parquet(CANDIDATES), catalog.alerts)
    )
    report(
        "the paper's trajectories, mostly linked",
        f"{(linked[given == 1] > 0.5).sum()} of {(given == 1).sum()}",
    )


def crowd(per_exposure: int) -> pd.DataFrame:
    """False alerts of one magnitude, on a patch that is seen twice a night."""
    jd = np.repeat(
        [2459110.85 + n + hours / 24 for n in range(_CROWD_NIGHTS) for hours in (0, 1)], per_exposure
    )
    ra, dec = np.random.default_rng(0).uniform(0, _CROWD_SIDE_DEG, (2, len(jd)))
    return pd.DataFrame({"jd": jd, "ra": ra, "dec": dec, "magpsf": 19.0, "sigmapsf": 0.1, "fid": 2})


def crowded_fields() -> None:
    print(f"False alerts in a patch {_CROWD_SIDE_DEG:g} degree wide, for {_CROWD_NIGHTS} nights")
    for per_exposure in (625, 2_500, 10_000):
        folder = fresh_folder("classic-crowd")
        crowd(per_exposure).to_parquet(folder / "alerts.parquet")
        cost = link(folder / "alerts.parquet", folder / "catalog")
        n_orbits = len(open_catalog(folder / "catalog").orbits)
        report(f"{2 * per_exposure:,} a night: {n_orbits:,} false orbits", cost, "at most linear")


if __name__ == "__main__":
    warm_up()
    month()
    candidate_stream()
    crowded_fields()
