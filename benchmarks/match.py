"""How well and how fast `match` places one night's alerts on a catalog of the nights around it.

    python benchmarks/match.py ALERTS LABELS [--night 2020-09-18] [--catalog DIR]

LABELS gives the true `name` of each `candid`. An orbit stands for the object that most of its alerts
belong to. The catalog is linked from every other night, unless DIR holds it from an earlier run.
"""

from __future__ import annotations

import argparse
import datetime
import time

import numpy as np
import pandas as pd

from fink_fat_module import link, read_alerts
from fink_fat_module.alerts import night_number
from fink_fat_module.broker.veto import match
from fink_fat_module.catalog.store import Snapshot


def print_accuracy(catalog: Snapshot, found: pd.DataFrame, names: pd.Series) -> None:
    members = catalog.alerts[["ssoCandId"]].astype(str).assign(name=catalog.alerts["candid"].map(names))
    object_of = (
        members.value_counts().reset_index().drop_duplicates("ssoCandId").set_index("ssoCandId")["name"]
    )
    truth, given = found["candid"].map(names), found["ssoCandId"].map(object_of)
    is_catalogued, is_wrong = truth.isin(object_of), given.notna() & (given != truth)
    print(f"{len(catalog.orbits):,} orbits; {len(found):,} alerts, {is_catalogued.sum():,} of their objects")
    print(f"  given their orbit   {(given == truth)[is_catalogued].mean():8.3%}")
    print(f"  given a wrong one   {is_wrong[is_catalogued].mean():8.3%}")
    print(f"  others given one    {is_wrong[~is_catalogued].mean():8.3%}")


def print_chance(catalog: Snapshot, alerts: pd.DataFrame) -> None:
    """Moved by a tenth of a degree, the alerts stand for transients in the same crowded fields."""
    moved = match(catalog, alerts.assign(dec=np.minimum(alerts["dec"] + 0.1, 90)))
    print(f"  transients vetoed   {moved['ssoCandId'].notna().mean():8.3%}")


def print_speed(catalog: Snapshot, alerts: pd.DataFrame, repeats: int) -> None:
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        match(catalog, alerts, threads=1)
        seconds.append(time.process_time() - start)
    print(f"{len(alerts) / np.median(seconds):,.0f} alerts per CPU-second, with the orbits' indexing")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("alerts")
    parser.add_argument("labels")
    parser.add_argument("--night", type=datetime.date.fromisoformat, default="2020-09-18")
    parser.add_argument("--catalog", metavar="DIR", help="a folder to keep the catalog in")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    alerts = read_alerts(arguments.alerts)
    is_held_out = alerts["nid"] == night_number(arguments.night)
    catalog, night = link(alerts[~is_held_out], arguments.catalog), alerts[is_held_out]
    if night.empty or catalog.alerts["candid"].isin(night["candid"]).any():
        raise SystemExit("The night must have alerts, and none of them may be in the catalog.")
    names = pd.read_parquet(arguments.labels).set_index("candid")["name"]
    print_accuracy(catalog, match(catalog, night), names)
    print_chance(catalog, night)
    print_speed(catalog, night, arguments.repeats)


if __name__ == "__main__":
    main()
