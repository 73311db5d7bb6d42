"""How well orbits predict real alerts a week ahead, and whether their error ellipses are honest.

The paper's month is linked up to 22 September. Each orbit then predicts the later alerts of the body
that most of its own alerts are labelled as.
The ellipses are the predictions' alone: the scatter of the alerts themselves is not added to them.
"""

from __future__ import annotations

import datetime

import numpy as np
import pandas as pd

from benchmarks.common import MONTH, MONTH_LABELS, report
from benchmarks.match import names_by_candid, objects_of
from fink_fat_module import ephemeris, link, read_alerts
from fink_fat_module.alerts import night_number, tt_mjd_to_utc_jd
from fink_fat_module.catalog.store import Snapshot
from fink_fat_module.followup.predicting.sky import directions, east_and_north

LAST_NIGHT = night_number(datetime.date(2020, 9, 22))
AHEAD_DAYS = (6.0, 8.5)


def later_alerts(catalog: Snapshot, alerts: pd.DataFrame, labels: pd.DataFrame) -> pd.DataFrame:
    names = names_by_candid(labels)
    bodies = objects_of(catalog, names).reset_index()
    last_jd = catalog.alerts.astype({"ssoCandId": str}).groupby("ssoCandId")["jd"].max()
    bodies["last_jd"] = bodies["ssoCandId"].map(last_jd)
    later = alerts[alerts["nid"] > LAST_NIGHT].merge(names.reset_index()).merge(bodies)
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
    alerts = read_alerts(MONTH)
    catalog = link(alerts[alerts["nid"] <= LAST_NIGHT])
    later = later_alerts(catalog, alerts, pd.read_parquet(MONTH_LABELS))
    arcsec, sigmas = misses(catalog, later)
    print(f"Predicting {len(later):,} alerts of {later['ssoCandId'].nunique():,} orbits, 6 to 8.5 days ahead")
    report("median error", f"{np.median(arcsec):.2f} arcsec", "0.5 or less")
    report("90th percentile", f"{np.quantile(arcsec, 0.9):.2f} arcsec")
    for n, target in ((1, "30 to 50%"), (2, ""), (3, "98% or more")):
        report(
            f"inside {n} sigma",
            f"{np.mean(sigmas <= n):.1%} (a Gaussian: {1 - np.exp(-n * n / 2):.1%})",
            target,
        )


if __name__ == "__main__":
    main()
