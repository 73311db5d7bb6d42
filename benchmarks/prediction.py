"""How well orbits predict real alerts a week ahead, and whether their error ellipses are honest.

    python benchmarks/prediction.py MONTH [--catalog DIR]

MONTH holds alerts.parquet and labels.parquet of September 2020. The nights up to the 22nd are linked.
Each orbit then predicts the later alerts of the body that most of its own alerts are labelled as.
The ellipses are the predictions' alone: the scatter of the alerts themselves is not added to them.
"""

from __future__ import annotations

import argparse
import datetime
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from fink_fat_module import link, read_alerts
from fink_fat_module.alerts import night_number, tt_mjd_to_utc_jd
from fink_fat_module.catalog.store import Snapshot
from fink_fat_module.followup.ephemerides import ephemeris
from fink_fat_module.followup.sky import directions, east_and_north

LAST_NIGHT = night_number(datetime.date(2020, 9, 22))
AHEAD_DAYS = (6.0, 8.5)


def later_alerts(catalog: Snapshot, alerts: pd.DataFrame, labels: pd.DataFrame) -> pd.DataFrame:
    names = labels[["candid", "name"]].astype({"name": str})
    linked = catalog.alerts[["candid", "ssoCandId", "jd"]].astype({"ssoCandId": str}).merge(names)
    votes = linked.groupby(["ssoCandId", "name"]).size().sort_values(kind="stable").reset_index()
    bodies = votes.drop_duplicates("ssoCandId", keep="last")[["ssoCandId", "name"]]
    bodies["last_jd"] = bodies["ssoCandId"].map(linked.groupby("ssoCandId")["jd"].max())
    later = alerts[alerts["nid"] > LAST_NIGHT].merge(names).merge(bodies)
    return later[(later["jd"] - later["last_jd"]).between(*AHEAD_DAYS)].reset_index(drop=True)


def misses(catalog: Snapshot, later: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """How far each alert is from its prediction: in arcseconds, and in units of the ellipse."""
    at = pd.DataFrame({"ssoCandId": later["ssoCandId"], "jd": tt_mjd_to_utc_jd(later["mjd_tt"])})
    seen = ephemeris(catalog, at)
    observed = directions(later["ra"], later["dec"])
    east, north = (
        np.degrees((observed * axis).sum(axis=1)) * 3600 for axis in east_and_north(seen["ra"], seen["dec"])
    )
    angle = np.radians(seen["position_angle_deg"].to_numpy())
    along, across = east * np.sin(angle) + north * np.cos(angle), east * np.cos(angle) - north * np.sin(angle)
    sigmas = np.hypot(along / seen["sigma_major_arcsec"], across / seen["sigma_minor_arcsec"])
    return np.hypot(east, north), sigmas.to_numpy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("month", type=Path)
    parser.add_argument("--catalog", type=Path, help="keep the catalog here, so that a second run is quick")
    arguments = parser.parse_args()
    alerts = read_alerts(arguments.month / "alerts.parquet")
    with tempfile.TemporaryDirectory() as scratch:
        catalog = link(alerts[alerts["nid"] <= LAST_NIGHT], arguments.catalog or scratch)
    later = later_alerts(catalog, alerts, pd.read_parquet(arguments.month / "labels.parquet"))
    arcsec, sigmas = misses(catalog, later)
    print(f"{len(later):,} alerts of {later['ssoCandId'].nunique():,} orbits, 6 to 8.5 days ahead")
    print(f"error: median {np.median(arcsec):.2f} arcsec, 90% within {np.quantile(arcsec, 0.9):.2f}")
    for n in (1, 2, 3):
        print(f"inside {n} sigma: {np.mean(sigmas <= n):.1%} (a Gaussian: {1 - np.exp(-n * n / 2):.1%})")


if __name__ == "__main__":
    main()
