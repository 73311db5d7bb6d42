"""A paged catalog under two seasons of Rubin nights, one call each. It takes hours, and can be resumed."""

from __future__ import annotations

import json
import shutil
import statistics
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import two_seasons
from benchmarks.common import ROOT, SCRATCH, Cost, fink_fat, fresh_folder, linked_copy, referee, report
from fink_fat_module.catalog.paged.sky import directions_at

_FOLDER = SCRATCH / "store"
_CATALOG, _COSTS = _FOLDER / "catalog", _FOLDER / "costs.json"
_RUBIN = ("--config", ROOT / "conf/rubin.conf", "--threads", 1)
_SMALL_CALL, _REPEATS = 300, 5
_BEFORE_SMALL_CALLS, _COMPARED = (1, 10, 30), 5  # nights; the latter at the end of each season
_FEWEST_ALERTS, _FEWEST_NIGHTS = 6, 3  # for a body to be detectable; and the latter, to be seen in a season


def _warm_up() -> None:
    alerts, folder = pd.read_csv(ROOT / "data/alerts.csv"), fresh_folder("warm-up")
    (folder / "small.conf").write_text("[catalog]\nalerts_in_memory = 1000\n")
    alerts.to_parquet(folder / "alerts.parquet")
    fink_fat(
        "link", folder / "alerts.parquet", "--out", folder / "catalog", "--config", folder / "small.conf"
    )


def _link(alerts: Path, catalog: Path) -> Cost:
    return fink_fat("link", alerts, "--out", catalog, *_RUBIN)


def _kept_after(count: int) -> Path:
    return _FOLDER / f"after-{count}"


def _take_night(count: int, nights: list[int]) -> list[Cost]:
    """A night that ends the second season has its twin of the first linked again beside it, on another core.

    So whatever slows the machine falls on both. Returns the cost of each.
    """
    jobs, half = [(nights[count - 1], _CATALOG)], len(nights) // 2
    if count > len(nights) - _COMPARED:
        jobs.append((nights[count - 1 - half], _kept_after(half - _COMPARED)))

    def link_a_copy(job: tuple[int, Path]) -> Cost:
        """So that a night which is stopped is timed in full on resuming, and not as a repeat."""
        return _link(two_seasons.files_of(job[0])[0], linked_copy(job[1], job[1].with_suffix(".next")))

    with ThreadPoolExecutor(len(jobs)) as pool:
        costs = list(pool.map(link_a_copy, jobs))
    for _, folder in jobs:
        shutil.rmtree(folder)
        folder.with_suffix(".next").rename(folder)
    if count in (*_BEFORE_SMALL_CALLS, half - _COMPARED):
        linked_copy(_CATALOG, _kept_after(count))
    return costs


def night_by_night(nights: list[int]) -> list[list[Cost]]:
    stored = json.loads(_COSTS.read_text()) if _COSTS.exists() else []
    costs = [[Cost(*each) for each in night] for night in stored]
    for count in range(1, len(nights) + 1):
        if count > len(costs):
            costs.append(_take_night(count, nights))
            _COSTS.write_text(json.dumps(costs))
        report(f"night {count}", "; beside it ".join(map(str, costs[count - 1])))
    return costs


def _small_call(night: int) -> Path:
    """The alerts of that night around the middle of its sky."""
    alerts = pd.read_parquet(two_seasons.files_of(night)[0])
    directions = directions_at(alerts["ra"].to_numpy(), alerts["dec"].to_numpy())
    nearest = np.argsort(-directions @ directions.mean(axis=0))[:_SMALL_CALL]
    alerts.iloc[np.sort(nearest)].to_parquet(path := _FOLDER / f"small-{night}.parquet")
    return path


def small_calls(nights: list[int]) -> None:
    given = {count: _small_call(nights[count]) for count in _BEFORE_SMALL_CALLS}
    rounds = [
        [_link(path, linked_copy(_kept_after(count), _FOLDER / "trial")) for count, path in given.items()]
        for _ in range(_REPEATS)
    ]
    costs = [Cost(*map(statistics.median, zip(*own))) for own in zip(*rounds)]
    for count, cost in zip(given, costs):
        report(f"{_SMALL_CALL} alerts after night {count}", cost)
    few, many = costs[0], costs[-1]
    ratios = f"{many.cpu_s / few.cpu_s:.2f}, {many.peak_mib / few.peak_mib:.2f}"
    report("  the last over the first: CPU, memory", ratios, "1.3")


def _sightings(labels: pd.DataFrame, flat: Path) -> tuple[pd.DataFrame, np.ndarray]:
    """The body, night and orbit of each labelled alert; and how many alerts each orbit has."""
    links = pd.read_parquet(
        flat / "trajectory_orb.parquet", columns=["candid", "ssoCandId"], read_dictionary=["ssoCandId"]
    )
    places = pd.Index(links["candid"]).get_indexer(labels["candid"])
    seen = pd.DataFrame(
        {
            "body": pd.factorize(labels["name"])[0],
            "night": labels["night"],
            "orbit": np.where(places >= 0, links["ssoCandId"].cat.codes.to_numpy()[places], -1),
        }
    )
    return seen, np.bincount(links["ssoCandId"].cat.codes)


def _report_by_pairs(seen: pd.DataFrame, orbit_sizes: np.ndarray) -> None:
    """By the referee's rules with `--any-gap`."""
    held = seen[seen["orbit"] >= 0].groupby(["body", "orbit"]).size().reset_index(name="n_alerts")
    is_pure = (held["n_alerts"] == orbit_sizes[held["orbit"]]) & (held["n_alerts"] >= _FEWEST_ALERTS)
    bodies = seen.groupby("body")["night"].agg(["size", "nunique"])
    bodies = bodies[(bodies["size"] >= _FEWEST_ALERTS) & (bodies["nunique"] >= _FEWEST_NIGHTS)]
    is_found, n_pairs = bodies.index.isin(held["body"][is_pure]), bodies["size"] - bodies["nunique"]
    for what, is_chosen in (
        ("no", n_pairs == 0),
        ("one or two", n_pairs.between(1, 2)),
        ("more", n_pairs > 2),
    ):
        found = is_found[is_chosen.to_numpy()]
        report(f"bodies seen twice on {what} nights", f"{found.mean():.2%} of {len(found):,}")


def _report_picked_up(seen: pd.DataFrame) -> None:
    """Of the bodies that have an orbit in the first season, and are seen in the second."""
    usual_orbits = []
    for _, season in seen.groupby(seen["night"] > seen["night"].max() / 2):
        season = season[season.groupby("body")["night"].transform("nunique") >= _FEWEST_NIGHTS]
        counts = season.groupby(["body", "orbit"]).size().sort_values(kind="stable").reset_index()
        usual_orbits.append(counts.drop_duplicates("body", keep="last").set_index("body")["orbit"])
    first, second = usual_orbits[0][usual_orbits[0] >= 0].align(usual_orbits[1], join="inner")
    report("orbits picked up in the second season", f"{(first == second).mean():.2%} of {len(first):,}")


def scores(nights: list[int]) -> None:
    report(
        "export of the flat files",
        fink_fat("export", _CATALOG, "--format", "flat-files", "-o", flat := _FOLDER / "flat"),
    )
    labels = pd.concat(
        [pd.read_parquet(two_seasons.files_of(night)[1]).assign(night=night) for night in nights],
        ignore_index=True,
    )
    seen, orbit_sizes = _sightings(labels, flat)
    _report_picked_up(seen)
    _report_by_pairs(seen, orbit_sizes)
    labels.drop(columns="night").to_parquet(_FOLDER / "labels.parquet")
    del labels, seen
    # Without `--any-gap`, a body of both seasons would not count.
    score = referee(flat, _FOLDER / "labels.parquet", "--any-gap")
    report(
        "efficiency, purity",
        f"{score['efficiency']:.2%} of {score['detectable']:,}, {score['purity']:.3%}",
        "98%",
    )
    report(
        "  orbits, second ones, alerts in main",
        f"{score['orbits']:,}, {score['duplicate_orbits']:,}, {score['arc_completeness']:.2%}",
    )


def main() -> None:
    nights = list(two_seasons.NIGHTS)
    two_seasons.simulate()
    _CATALOG.mkdir(parents=True, exist_ok=True)
    _warm_up()
    costs = night_by_night(nights)
    second, first = (statistics.mean(cost.cpu_s for cost in own) for own in zip(*costs[-_COMPARED:]))
    report(
        "a season's last five nights",
        f"{first:.0f}, then {second:.0f} CPU-s: {second / first:.2f} times",
        "1.15",
    )
    report("the most memory", f"{max(night[0].peak_mib for night in costs):,.0f} MiB", "4,096 MiB")
    files = [path.stat().st_size for path in _CATALOG.rglob("*") if path.is_file()]
    report("the folder", f"{len(files):,} files, {sum(files) / 2**30:.1f} GiB")
    small_calls(nights)
    scores(nights)


if __name__ == "__main__":
    main()
