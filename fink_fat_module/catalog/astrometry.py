"""astrometry.parquet, the errors and clocks with which a catalog's alerts are fitted; and notes on them."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from fink_fat_module.alerts import night_date
from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.records import sample_of
from fink_fat_module.orbits.fitting.assumed_errors import ErrorSource, years_of
from fink_fat_module.orbits.fitting.calibration import Calibration, Fault, SiteNight, site_of, source_of
from fink_fat_module.orbits.fitting.observations import site_code

_MAG_STEP, _N_MAG_STEPS = 2, 16
_TALLY_KEYS = ["site", "night", "year", "source", "mag_step"]
_FAR_RATIO = 2.0  # of errors
_MOST_NOTES = 5  # of each kind
_AMPLE_FOR_A_MEDIAN = 20_000
_ORIGINS = {
    ErrorSource.STATED: "that they state",
    ErrorSource.PHOTOMETRIC: "that their sigmapsf implies",
    ErrorSource.PUBLISHED: "assumed for that site",
}

log = logging.getLogger(__name__)


def error_tallies(observations: Array, calibration: Calibration, rows: slice) -> pd.DataFrame:
    """Counts and sums of log variances, by site, night, year, source of errors and range of magnitudes."""
    seen = observations[rows]
    mag_steps = np.nan_to_num(np.clip(seen["v_mag"] / _MAG_STEP, 1, _N_MAG_STEPS - 1)).astype(np.int64)
    first_night = int(seen["night"].min(initial=0))
    years = years_of(seen["mjd_tt"]).astype(np.int64)
    keys = (seen["site"], seen["night"] - first_night, years, seen["error_source"], mag_steps)
    shape = (2**16, 2**24, 2**14, len(ErrorSource), _N_MAG_STEPS)
    group, distinct = pd.factorize(np.ravel_multi_index(keys, shape), sort=True)
    tallies = pd.DataFrame(dict(zip(_TALLY_KEYS, np.unravel_index(distinct, shape))))
    return tallies.assign(
        night=tallies["night"] + first_night,
        n_alerts=np.bincount(group),
        starting=np.bincount(group, np.log(calibration.starting_variance(rows))).astype(float),
        learned=np.bincount(group, np.log(calibration.variance(rows))).astype(float),
    )


def changed_tallies(tallies: pd.DataFrame, removed: pd.DataFrame, added: pd.DataFrame) -> pd.DataFrame:
    """Alerts that are removed are taken to have been typical of their group."""
    n_removed = tallies[_TALLY_KEYS].merge(removed, how="left")["n_alerts"].fillna(0).to_numpy(np.int64)
    n_left = np.maximum(tallies["n_alerts"].to_numpy() - n_removed, 0)
    share = n_left / tallies["n_alerts"].to_numpy()
    left = tallies.assign(
        n_alerts=n_left, starting=tallies["starting"] * share, learned=tallies["learned"] * share
    )
    return pd.concat([left[n_left > 0], added]).groupby(_TALLY_KEYS, as_index=False).sum()[added.columns]


def merged_tallies(before: pd.DataFrame, copies: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """With the alerts that have been added to each of some copies."""
    changed = [tallies for tallies in copies if not tallies.equals(before)]
    if not changed:
        return before
    surplus = before.assign(
        **{name: (1 - len(changed)) * before[name] for name in before.columns.difference(_TALLY_KEYS)}
    )
    return pd.concat([surplus, *changed]).groupby(_TALLY_KEYS, as_index=False).sum()[before.columns]


def astrometry_table(tallies: pd.DataFrame, faults: Mapping[SiteNight, Fault]) -> pa.Table:
    """A row for each site, year, source of errors and range of magnitudes. An off night has its own."""
    periods = {where: 10_000 + k for k, where in enumerate(sorted(faults))}  # after any year
    by_period = {period: faults[where] for where, period in periods.items()}
    wheres = map(SiteNight, tallies["site"].tolist(), tallies["night"].tolist())
    period = np.array([*map(periods.get, wheres, tallies["year"].tolist())], np.int64)
    groups = tallies.assign(period=period).groupby(["site", "period", "source", "mag_step"])
    rows, nights = groups[["n_alerts", "starting", "learned"]].sum().reset_index(), groups["night"]
    each_fault = [by_period.get(period, Fault()) for period in rows["period"].tolist()]
    texts = {
        "site": map(site_code, rows["site"].tolist()),
        "first_night": (night_date(night).isoformat() for night in nights.min().tolist()),
        "last_night": (night_date(night).isoformat() for night in nights.max().tolist()),
        "source": (ErrorSource(source).name.lower() for source in rows["source"].tolist()),
    }
    mag_steps, n_alerts = rows["mag_step"].to_numpy(np.int64), rows["n_alerts"].to_numpy(np.int64)
    return pa.table(
        {
            **{name: pa.array(list(values), pa.string()) for name, values in texts.items()},
            "mag": np.where(mag_steps > 0, _MAG_STEP * (mag_steps + 0.5), np.nan),
            "n_alerts": n_alerts,
            "starting_arcsec": np.exp(0.5 * rows["starting"].to_numpy(float) / n_alerts),
            "learned_arcsec": np.exp(0.5 * rows["learned"].to_numpy(float) / n_alerts),
            "is_off_night": np.isin(rows["period"].to_numpy(), list(by_period)),
            "clock_offset_s": np.array([fault.clock_offset_s for fault in each_fault], float),
            "timing_s": np.array([fault.timing_s for fault in each_fault], float),
        }
    )


def _note_some(lines: list[str], kind: str) -> None:
    for line in lines[:_MOST_NOTES]:
        log.warning("%s", line)
    if len(lines) > _MOST_NOTES:
        log.warning(
            "%d more %s are in astrometry.parquet, and `stats` shows them", len(lines) - _MOST_NOTES, kind
        )


def note_errors(calibration: Calibration, rows: Array) -> None:
    """Say where those alerts' errors are far above their starting ones, the largest series first."""
    lines = []
    for key, some in sorted(calibration.by_series(rows), key=lambda each: -len(each[1])):
        sample = sample_of(some, _AMPLE_FOR_A_MEDIAN)
        starting = np.median(calibration.starting_variance(sample)) ** 0.5
        learned = np.median(calibration.variance(sample)) ** 0.5
        if learned >= _FAR_RATIO * starting:
            lines.append(
                f"site {site_code(site_of(key))}: {len(some):,} alerts err by about {learned:.2f} arcsec, "
                f"not the {starting:.2f} {_ORIGINS[source_of(key)]}; they are weighed accordingly"
            )
    _note_some(lines, "such sites")


def note_off_nights(faults: Mapping[SiteNight, Fault], known: Mapping[SiteNight, Fault]) -> None:
    """Say which nights have been found off since `known`."""
    clocks, others = [], []
    for where in sorted({*faults, *known}):
        fault, old = faults.get(where, Fault()), known.get(where, Fault())
        place = f"{night_date(where.night)}, site {site_code(where.site)}"
        if fault.clock_offset_s != old.clock_offset_s:
            way = "late" if fault.clock_offset_s < 0 else "early"
            clocks.append(
                f"{place}: the clock is off: its times are {abs(fault.clock_offset_s):.0f} s too {way}; "
                "the orbits allow for that, and the alerts keep their stated times"
                if fault.clock_offset_s
                else f"{place}: later alerts show that its clock was right"
            )
        if fault.timing_s > old.timing_s:
            clocks.append(f"{place}: the clock may be {fault.timing_s:.0f} s off; its times count for less")
        if fault.added_variance > old.added_variance:
            others.append(f"{place}: the positions are worse than on other nights, and count for less")
    _note_some(clocks, "wrong clocks")
    _note_some(others, "bad nights")
