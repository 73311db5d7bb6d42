"""Impactors, close passers and an interstellar comet; the MOID; and the month's approaches for ten years."""

from __future__ import annotations

import numba
import numpy as np
import pandas as pd
from scipy.optimize import minimize

from benchmarks.common import SCRATCH, SHARED, fink_fat, fresh_folder, month_catalog, report, warm_up
from fink_fat_module import approaches, open_catalog, read_alerts
from fink_fat_module.alerts import utc_jd_to_tt_mjd
from fink_fat_module.followup.formats.instants import iso_times
from fink_fat_module.followup.known_bodies.known_orbits import read_known_orbits
from fink_fat_module.orbits.constants import GM_SUN
from fink_fat_module.orbits.results.moid import moid_au
from fink_fat_module.orbits.results.prediction import bodies_of, predict_alerts

BODIES = {
    "2008TC3.obs": "02:45:30, 21.1 N, 30.5 E",
    "2014AA.obs": "probability over 0.9",
    "2024MK.obs": "295,000 km",
    "apophis_2004_2020.obs": "38,000 km",
    "2023QR6.obs": "31 positions",
    "3I.csv": "e = 6.139",
}
_EARTH = (1.00000261, 0.01671123, 0.0, 0.0, 102.93768193)  # a, e, i, node and argument of perihelion
_ELEMENTS = ["a", "e", "i", "Node", "Peri"]
_moid_au = numba.njit(moid_au)


def denser(alerts: pd.DataFrame, orbit: pd.DataFrame, times: int) -> pd.DataFrame:
    """That many copies of one body's alerts, each a little earlier along its orbit, with its own noise."""
    rng, which = np.random.default_rng(0), np.zeros(len(alerts) * times, int)
    copies = pd.concat([alerts] * times, ignore_index=True)
    copies["jd"] -= rng.uniform(0, 120, len(copies)) / 86_400
    copies["mjd_tt"] = utc_jd_to_tt_mjd(copies["jd"])
    seen, noise_deg = (
        predict_alerts(bodies_of(orbit), which, copies),
        rng.normal(0, 0.7 / 3600, (2, len(copies))),
    )
    places = {"ra": (seen["ra"] + noise_deg[0]) % 360, "dec": seen["dec"] + noise_deg[1]}
    return pd.DataFrame({"obsTime": copies["jd"], "stn": copies["site"], **places})


def _axes(a, e, *angles_deg):
    """The ellipse's centre, and its two half axes as vectors."""
    (cos_i, cos_n, cos_w), (sin_i, sin_n, sin_w) = (
        np.cos(np.radians(angles_deg)),
        np.sin(np.radians(angles_deg)),
    )
    node, ahead = np.array([cos_n, sin_n, 0]), np.array([-sin_n * cos_i, cos_n * cos_i, sin_i])
    major, minor = a * (cos_w * node + sin_w * ahead), a * np.sqrt(1 - e * e) * (cos_w * ahead - sin_w * node)
    return -e * major, major, minor


def _points(axes, anomalies):
    return (
        axes[0]
        + np.multiply.outer(np.cos(anomalies), axes[1])
        + np.multiply.outer(np.sin(anomalies), axes[2])
    )


def _perihelion_state(elements, gm=GM_SUN):
    (a, e), (centre, major, minor) = elements[:2], _axes(*elements)
    return tuple(centre + major), tuple(minor / np.linalg.norm(minor) * np.sqrt(gm * (1 + e) / (a * (1 - e))))


def brute_moid_au(elements) -> float:
    """Every dip on a grid of both anomalies is polished by a general minimiser."""
    body, earth, grid = _axes(*elements), _axes(*_EARTH), np.linspace(0, 2 * np.pi, 360, endpoint=False)
    ours, theirs = _points(body, grid), _points(earth, grid)
    squares = (ours**2).sum(axis=1)[:, None] + (theirs**2).sum(axis=1) - 2 * ours @ theirs.T
    least = squares.min(axis=1)
    dips = np.flatnonzero(
        (least <= np.roll(least, 1)) & (least <= np.roll(least, -1)) & (least < least.min() + 0.01)
    )

    def square(pair):
        offset = _points(body, pair[0]) - _points(earth, pair[1])
        slopes = (_points(axes, angle + np.pi / 2) - axes[0] for axes, angle in zip((body, earth), pair))
        return offset @ offset, 2 * np.array([offset @ slope for slope in slopes]) * [1, -1]

    starts = ([grid[k], grid[squares[k].argmin()]] for k in dips)
    return min(minimize(square, start, jac=True, method="BFGS", tol=1e-11).fun for start in starts) ** 0.5


def moid_errors_au(every: int) -> np.ndarray:
    known = pd.concat(read_known_orbits(SHARED / "data/mpc/NEA.txt.gz"))[_ELEMENTS].to_numpy()[::every]
    earth = _perihelion_state(_EARTH, GM_SUN * (1 + 1 / 328_900.56))
    return np.array([_moid_au(*_perihelion_state(each), *earth) - brute_moid_au(each) for each in known])


def _report_body(name: str, target: str) -> None:
    path, folder = SHARED / "data/bodies" / name, fresh_folder("body")
    cost = fink_fat("link", path, "--out", folder, "--threads", 1)
    orbits, alerts = open_catalog(folder).orbits, read_alerts(path)
    report(name, f"{orbits['n_alerts'].tolist()} of {len(alerts)} positions, {cost.cpu_s:.1f} CPU-s")
    report("  e", f"{orbits['e'][0]:.4f} +- {orbits['rms_e'][0]:.4f}", target if name == "3I.csv" else "")
    for each in approaches(folder).nsmallest(1, "distance_km").itertuples():
        report("  nearest", f"{iso_times(np.array([each.jd]), 1)[0]}, {each.distance_km:,.0f} km", target)
        report(
            "  impact", f"{each.impact_probability:.3f} at {each.latitude_deg:.2f}, {each.longitude_deg:.2f}"
        )
    if len(alerts) > 500:
        denser(alerts, orbits, 10).to_parquet(path := SCRATCH / "denser.parquet")
        cost = fink_fat("link", path, "--out", folder := fresh_folder("body"), "--threads", 1)
        report(
            "  ten times as many",
            f"{open_catalog(folder).orbits['n_alerts'].tolist()}, {cost.cpu_s:.1f} CPU-s",
        )


def main() -> None:
    warm_up()
    # Close passes have kernels of their own to compile.
    fink_fat("link", SHARED / "data/bodies/2008TC3.obs", "--out", fresh_folder("body"))
    for name, target in BODIES.items():
        _report_body(name, target)
    window, output = ("--start", "2020-10-01", "--stop", "2030-10-01"), SCRATCH / "approaches.parquet"
    report(
        "the month's approaches, ten years",
        fink_fat("approaches", month_catalog(), *window, "-o", output),
        "60 s",
    )
    report("  rows", pd.read_parquet(output)["status"].value_counts().to_dict())
    errors_au = np.abs(moid_errors_au(1))
    report(
        f"MOID of {len(errors_au):,} orbits, against brute force",
        f"{errors_au.max():.1e} au at worst",
        "1e-6",
    )


if __name__ == "__main__":
    main()
