"""What is found in one field at other cadences than a wide survey's, and what that costs."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from benchmarks import cases
from benchmarks.common import MONTH, SHARED, Cost, fink_fat, fresh_folder, report, warm_up
from fink_fat_module import link, read_alerts, screen, tracklets, undo
from fink_fat_module.alerts import night_date

DEEP_DRILLING = {
    "exposures": 130,
    "nights": "0,1,2,4,5",
    "radius_deg": 1.75,
    "false": 500,
    "bodies_per_deg2": 100,
}
ONE_BODY = {
    "exposures": 1000,
    "gap_s": 20,
    "false": 0,
    "bodies_per_deg2": 0,
    "near_earth": 1,
    "radius_deg": 3,
    "seed": 3,
}
RANDOM_POINTS = {"exposures": 300, "false": 50, "bodies_per_deg2": 0, "near_earth": 0}
_SEEDS = range(1, 6)


def _saved(alerts: pd.DataFrame) -> Path:
    alerts.to_parquet(path := fresh_folder("cadence") / "alerts.parquet")
    return path


def _linked(case: str, **changes: object) -> tuple[dict[str, int], Cost]:
    alerts, labels = cases.one_field(case, **changes)
    path = _saved(alerts)
    cost = fink_fat("link", path, "--out", path.parent / "catalog", "--threads", 1)
    return cases.one_field_verdict(path.parent / "catalog", labels), cost


def _listed(case: str, **changes: object) -> dict[str, int]:
    alerts, labels = cases.one_field(case, **changes)
    tracklets(alerts).to_parquet(path := fresh_folder("cadence") / "tracklets.parquet")
    return cases.one_field_verdict(path, labels)


def _in_words(verdict: dict[str, int] | pd.Series) -> str:
    return ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in verdict.items())


def _orbits() -> None:
    for case in ("hardly_overlapping", "noise", "copies", "two_sites", "ghosts"):
        total = pd.DataFrame([_linked(case, seed=seed)[0] for seed in _SEEDS]).sum()
        report(f"{case}, {len(_SEEDS)} seeds", _in_words(total), "97% found, 1% false or second")
    report("ten stars in 600 exposures", _linked("light_curves")[1], "5 CPU-s")
    report("one body in 1,000 exposures", _linked("long_night", **ONE_BODY)[1], "5 CPU-s")


def _tracklets() -> None:
    total = pd.DataFrame([_listed("long_night", seed=seed) for seed in _SEEDS]).sum()
    report(
        f"long_night, {len(_SEEDS)} seeds", _in_words(total), "97% found, 2% false, 80% of near ones notable"
    )
    points = cases.one_field("long_night", **RANDOM_POINTS)[0]
    verdicts, n_notable = screen(points), tracklets(points)["notable"].sum()
    shares = (verdicts["reason"] == "tracklet").mean(), (verdicts["moving_probability"] > 0.5).mean()
    report(
        "random points", f"{n_notable} notable; {shares[0]:.1%} in tracklets, {shares[1]:.1%} move", "1; 5%"
    )
    for name, target in (("deep_field_no_movers", "none"), ("slow_movers", "8")):
        table = tracklets(SHARED / f"data/field/{name}.csv")
        report(
            name,
            f"{(table['real_probability'] > 0.5).sum()} probable, {table['notable'].sum()} notable",
            target,
        )


def _undone_copy() -> None:
    strip = pd.read_parquet(MONTH).query("18 < ra < 22")
    first = strip["candid"][strip["nid"] == strip["nid"].min()]
    wanted, copy = first[first.isin(link(strip).alerts["candid"])], cases.early_copy(strip)
    spoiled = link([strip, copy], folder := fresh_folder("cadence"))
    mended = undo(folder, night_date(read_alerts(copy)["nid"][0]))
    before, after = (wanted.isin(each.alerts["candid"]).sum() for each in (spoiled, mended))
    report(
        "a night's linked alerts, with an early copy", f"{before} of {len(wanted)}; {after} after undo", "97%"
    )


def main() -> None:
    warm_up()
    _orbits()
    _tracklets()
    _undone_copy()
    month = fink_fat("link", MONTH, "--out", fresh_folder("cadence"), "--threads", 1)
    verdict, cost = _linked("deep", **DEEP_DRILLING)
    report("five nights of 130 Rubin visits", _in_words(verdict), "98% found, 0.3% false or second")
    report("  on one thread", f"{cost}; {cost.cpu_s / month.cpu_s:.2f} times the month", "4 times")


if __name__ == "__main__":
    main()
