"""How well and how fast `match` places a middle night of the paper's month on a catalog of the others."""

from __future__ import annotations

import datetime
import time
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.common import MONTH, MONTH_LABELS, report
from fink_fat_module import link, match, read_alerts
from fink_fat_module.alerts import night_number
from fink_fat_module.catalog.store import Snapshot

HELD_OUT_NIGHT = night_number(datetime.date(2020, 9, 18))
N_REPEATS = 5


class Accuracy(NamedTuple):
    n_catalogued: int  # alerts of objects that have an orbit
    right: float  # share of those
    wrong: float  # alerts of any object that got another's orbit, over the same count


def objects_of(catalog: Snapshot, names: pd.Series) -> pd.Series:
    """For each orbit, the label of most of its alerts. `names` gives the label of each candid."""
    members = catalog.alerts[["ssoCandId"]].astype(str).assign(name=catalog.alerts["candid"].map(names))
    return members.value_counts().reset_index().drop_duplicates("ssoCandId").set_index("ssoCandId")["name"]


def names_by_candid(labels: pd.DataFrame) -> pd.Series:
    return labels.set_index("candid")["name"].astype(str)


def accuracy(catalog: Snapshot, night: pd.DataFrame, labels: pd.DataFrame) -> Accuracy:
    found, names = match(catalog, night), names_by_candid(labels)
    objects = objects_of(catalog, names)
    truth, given = found["candid"].map(names), found["ssoCandId"].map(objects)
    n_catalogued, n_right = int(truth.isin(objects).sum()), int((given == truth).sum())
    return Accuracy(n_catalogued, n_right / n_catalogued, (given.notna().sum() - n_right) / n_catalogued)


def cpu_seconds(catalog: Snapshot, night: pd.DataFrame) -> float:
    start = time.process_time()
    match(catalog, night, threads=1)
    return time.process_time() - start


def main() -> None:
    alerts = read_alerts(MONTH)
    is_held_out = alerts["nid"] == HELD_OUT_NIGHT
    catalog, night = link(alerts[~is_held_out]), alerts[is_held_out]
    result = accuracy(catalog, night, pd.read_parquet(MONTH_LABELS))
    print(f"Matching {len(night):,} alerts of 2020-09-18 to {len(catalog.orbits):,} orbits")
    report("alerts of catalogued objects", f"{result.n_catalogued:,}")
    report("given their orbit", f"{result.right:.2%}", "99% or more")
    report("given a wrong one", f"{result.wrong:.3%}", "under 0.1%")
    # Moved by a tenth of a degree, the alerts stand for transients in the same crowded fields.
    moved = match(catalog, night.assign(dec=np.minimum(night["dec"] + 0.1, 90)))
    report("transients vetoed by chance", f"{moved['ssoCandId'].notna().mean():.3%}")
    seconds = np.median([cpu_seconds(catalog, night) for _ in range(N_REPEATS)])
    report("alerts per CPU-second, indexing included", f"{len(night) / seconds:,.0f}", "20,000 or more")


if __name__ == "__main__":
    main()
