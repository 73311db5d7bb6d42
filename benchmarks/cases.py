"""Harder versions of a table of alerts, for the benchmarks and the tests of the linker."""

from __future__ import annotations

import dataclasses
import runpy
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import SHARED
from fink_fat_module.alerts import get_site, utc_jd_to_tt_mjd
from fink_fat_module.evaluation.populations import Patch, draw_bodies
from fink_fat_module.orbits.constants import GM_SUN
from fink_fat_module.orbits.motion.observers import observer_states
from fink_fat_module.orbits.results.prediction import BODY, predict

_SITE_CODES = """703 G96 F51 F52 T05 T08 691 291 D29 W68 M22 P07 I52 H21 807
W84 568 J04 Z84 K88 L01 C95 204 033 Q62 W88 474 E10 V00 G40"""
_SITES = _SITE_CODES.split()


def with_noise(alerts: pd.DataFrame) -> pd.DataFrame:
    """One false detection for each real alert."""
    return runpy.run_path(str(SHARED / "add_noise.py"))["add_noise"](alerts, ratio=1.0, seed=0)


def every_second_night(alerts: pd.DataFrame) -> pd.DataFrame:
    return alerts[alerts["nid"].isin(np.unique(alerts["nid"])[::2])]


def scrambled(alerts: pd.DataFrame, widest_deg: float = 360.0) -> pd.DataFrame:
    """Each night turned about the pole by its own angle, so that any orbit across nights is chance."""
    nights, night_of = np.unique(alerts["nid"], return_inverse=True)
    angles_deg = np.random.default_rng(0).uniform(0, widest_deg, len(nights))
    return alerts.assign(ra=(alerts["ra"] + angles_deg[night_of]) % 360)


def _displaced(alerts: pd.DataFrame, east_arcsec: np.ndarray, north_arcsec: np.ndarray) -> pd.DataFrame:
    ra = alerts["ra"] + east_arcsec / 3600 / np.cos(np.radians(alerts["dec"]))
    return alerts.assign(ra=ra % 360, dec=alerts["dec"] + north_arcsec / 3600)


def with_scatter(alerts: pd.DataFrame, arcsec: float) -> pd.DataFrame:
    """That much more error on each axis, of which the alerts say nothing."""
    return _displaced(alerts, *np.random.default_rng(0).normal(0, arcsec, (2, len(alerts))))


def with_wrong_clock(alerts: pd.DataFrame, nid: int, seconds: float) -> pd.DataFrame:
    return alerts.assign(jd=alerts["jd"] + (alerts["nid"] == nid) * seconds / 86_400)


def _seen(bodies: np.ndarray, which: np.ndarray, jd: np.ndarray, site: str) -> pd.DataFrame:
    places = predict(bodies, which, utc_jd_to_tt_mjd(jd), site)[["ra", "dec"]]
    return places.assign(obsTime=jd, stn=site, name=[f"S{k}" for k in which])


def _split(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Alerts and labels."""
    rows = rows.sort_values("obsTime").assign(candid=1 + np.arange(len(rows)))
    labels = rows[["candid", "obsTime", "name"]].rename(columns={"obsTime": "jd"}).dropna()
    return rows.drop(columns="name"), labels


def mixed_sites(n_bodies: int = 4000, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A month of tracklets from 30 sites, with no magnitudes, and unstated errors of 0.1 to 1 arcsec.

    A fifth of the bodies are seen on one night, and half of the others on two. A quarter of each site's
    variance is shared within a tracklet, and its clock errs by 2 s from night to night.
    """
    rng, first_jd = np.random.default_rng(seed), 2_460_290
    bodies, _ = draw_bodies(n_bodies, Patch(80.0, 120.0, 40.0), first_jd - 2_399_985.0, rng)
    n_nights = rng.choice([1, 2, 3, 4, 5, 6], len(bodies), p=[0.2, 0.4, 0.2, 0.1, 0.05, 0.05])
    body = np.repeat(np.arange(len(bodies)), n_nights)
    night = np.concatenate([rng.choice(30, n, replace=False) for n in n_nights])
    shares = 1 / np.arange(2, len(_SITES) + 2)
    site_of, parts = rng.choice(len(_SITES), len(body), p=shares / shares.sum()), []
    for k, (site, arcsec) in enumerate(zip(_SITES, rng.permutation(np.geomspace(0.1, 1, len(_SITES))))):
        here = np.flatnonzero(site_of == k)
        tracklet = np.repeat(np.arange(len(here)), counts := rng.integers(3, 5, len(here)))
        turn = np.arange(len(tracklet)) - np.repeat(np.cumsum(counts) - counts, counts)
        start = night[here] + 0.5 - get_site(site).longitude_deg / 360 + rng.uniform(-0.15, 0.1, len(here))
        jd = first_jd + start[tracklet] + turn * rng.uniform(5, 20, len(here))[tracklet] / 1440
        errors = rng.normal(0, 0.87, (2, len(jd))) + rng.normal(0, 0.5, (2, len(here)))[:, tracklet]
        seen = _displaced(_seen(bodies, body[here][tracklet], jd, site), *(arcsec * errors))
        parts.append(seen.assign(obsTime=jd + rng.normal(0, 2, 30)[night[here][tracklet]] / 86_400))
    return _split(pd.concat(parts))


def short_seasons(n_bodies: int = 300, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each body is seen in pairs on three nights within ten, at three oppositions out of twelve years'."""
    rng, first_jd = np.random.default_rng(seed), 2_457_000.8
    bodies, _ = draw_bodies(n_bodies, Patch(80.0, 120.0, 40.0), first_jd - 2_400_000.5, rng)
    which, jd = np.divmod(np.arange(len(bodies) * 146), 146)
    jd = first_jd + 30.0 * jd
    places = predict(bodies, which, utc_jd_to_tt_mjd(jd), "F51")
    is_in_view = (places["sun_distance_au"] - places["distance_au"]).to_numpy() > 0.8  # near opposition
    months = pd.DataFrame({"body": which, "jd": jd})[is_in_view].sample(frac=1, random_state=seed)
    months = (
        months[~months.assign(year=months["jd"] // 500).duplicated(["body", "year"])].groupby("body").head(3)
    )
    nights = np.sort([rng.choice(10, 3, replace=False) for _ in range(len(months))])
    jd = (months["jd"].to_numpy()[:, None, None] + nights[..., None] + [0.0, 0.03]).ravel()
    seen = _seen(bodies, np.repeat(months["body"].to_numpy(), 6), jd, "F51")
    return _split(_displaced(seen, *rng.normal(0, 0.15, (2, len(jd)))))


def star_field(n_distant: int = 0, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The shared field of stars, and bodies from 30 to 80 au that are detected as seldom as each star is."""
    rng, script = np.random.default_rng(seed), runpy.run_path(str(SHARED / "star_field.py"))
    places = rng.uniform((186.1, 6.7), (188.7, 9.3), (2000, 2))
    stars = script["star_field"](pd.DataFrame(places, columns=["ra", "dec"]), seed).drop(columns="candid")
    jd = np.unique(stars["obsTime"])
    bodies = np.zeros(n_distant, BODY)
    bodies["epoch_mjd_tt"] = epoch = utc_jd_to_tt_mjd(jd[len(jd) // 2 :][:1])
    ra, dec = np.radians(rng.uniform((186.5, 7.0), (188.3, 9.0), (n_distant, 2))).T
    sight = np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=1)
    distance_au = rng.uniform(30, 80, (n_distant, 1))
    bodies["position"] = observer_states("X05", epoch)[0] + distance_au * sight
    ahead = np.cross(np.array([0, -0.4, 0.92]) + rng.normal(0, 0.2, (n_distant, 3)), sight)
    speed = np.sqrt(GM_SUN / distance_au) * rng.uniform(0.9, 1.15, (n_distant, 1))
    bodies["velocity"] = speed * ahead / np.linalg.norm(ahead, axis=1, keepdims=True)
    which, visit = np.nonzero(rng.random((n_distant, len(jd))) < script["CHANCE_PER_VISIT"])
    distant = (
        [_displaced(_seen(bodies, which, jd[visit], "X05"), *rng.normal(0, 0.05, (2, len(which))))]
        if n_distant
        else []
    )
    return _split(pd.concat([stars.assign(name=None), *distant]))


def found_share(linked: pd.DataFrame, labels: pd.DataFrame) -> float:
    """Of the bodies that are seen on two nights or more, the share that has a pure orbit."""
    names = (
        linked["candid"].map(labels.set_index("candid")["name"]).groupby(linked["ssoCandId"], observed=True)
    )
    found = names.first()[names.nunique(dropna=False) == 1]
    spans = labels.groupby("name")["jd"].agg(np.ptp)
    return float(spans.index[spans > 0.3].isin(found).mean())


def one_field(case: str, **changes: object) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The alerts and labels of one of the shared cases of a single field."""
    script = runpy.run_path(str(SHARED / "one_field.py"))
    return script["make"](dataclasses.replace(script["CASES"][case], **changes))


def one_field_verdict(result: Path, labels: pd.DataFrame) -> dict[str, int]:
    """What the same script says of a catalog's folder, or of a file of tracklets."""
    script = runpy.run_path(str(SHARED / "one_field.py"))
    return script["judge_orbits" if result.is_dir() else "judge_tracklets"](result, labels)


def early_copy(alerts: pd.DataFrame, days: int = 3) -> pd.DataFrame:
    """The first night again, under other ids and dated some days early. Its alerts pass for stars'."""
    first = alerts[alerts["nid"] == alerts["nid"].min()]
    return first.assign(candid=-1 - np.arange(len(first)), jd=first["jd"] - days, nid=first["nid"] - days)
