"""A seeded survey simulator: made-up bodies, seen with a real survey's cadence, among false detections."""

from __future__ import annotations

import dataclasses
import datetime
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fink_fat_module.alerts import BANDS, get_site, night_number, utc_jd_to_tt_mjd
from fink_fat_module.alerts.times import NIGHT_ZERO_JD
from fink_fat_module.compute.compiled import Array
from fink_fat_module.errors import InputError
from fink_fat_module.orbits.constants import DEGREE, SECOND_DAY
from fink_fat_module.orbits.motion.observers import observer_states
from fink_fat_module.orbits.photometry import V_MINUS_BAND
from fink_fat_module.orbits.results.prediction import predict

from .populations import TO_ECLIPTIC, Patch, draw_bodies

_FIRST_NIGHT = datetime.date(2025, 9, 10)
_OBSERVING_HOURS = 5.0  # around midnight
_COUNT_SLOPE = 0.35  # bodies get this many dex more numerous per magnitude
_BELT_DRIFT_DEG_DAY = 0.25
_FIVE_SIGMA_MAG = 0.217
_WILD_SHARE, _WILD_FACTOR = 0.02, 2.5  # real astrometry has a tail


@dataclass(frozen=True)
class Survey:
    """A patch on the ecliptic, at opposition in mid-survey, tiled with square fields."""

    site: str
    nights: tuple[int, ...]  # after the first
    width_deg: float
    height_deg: float
    field_deg: float
    field_share: float  # of the fields, observed on each night
    revisit_share: float  # of those, observed a second time
    revisit_minutes: tuple[float, float]
    jd_to_midpoint_s: float  # ZTF's `jd` is the start of the exposure
    limiting_mag: float
    best_error_arcsec: float
    faint_error_arcsec: float  # added in quadrature at the limiting magnitude
    states_errors: bool
    bodies_per_deg2: float  # down to just beyond the limiting magnitude
    false_per_real: float
    n_visits: int = 2  # of a field that is revisited, evenly spaced


SURVEYS = {
    "ztf": Survey(
        site="I41",
        nights=(0, 1, 2, 4, 5, 8, 9, 10, 12, 14, 15, 16, 19, 20),
        width_deg=28.0,
        height_deg=21.0,
        field_deg=7.0,
        field_share=0.7,
        revisit_share=0.75,
        revisit_minutes=(30.0, 150.0),
        jd_to_midpoint_s=15.0,
        limiting_mag=20.5,
        best_error_arcsec=0.035,
        faint_error_arcsec=0.15,
        states_errors=False,
        bodies_per_deg2=6.0,
        false_per_real=0.5,
    ),
    "rubin": Survey(
        site="X05",
        nights=(0, 2, 4, 7, 9, 11, 13),
        width_deg=5.0,
        height_deg=5.0,
        field_deg=2.5,
        field_share=1.0,
        revisit_share=1.0,
        revisit_minutes=(20.0, 20.0),
        jd_to_midpoint_s=0.0,
        limiting_mag=24.2,
        best_error_arcsec=0.1,
        faint_error_arcsec=0.0,
        states_errors=True,
        bodies_per_deg2=65.0,
        false_per_real=4.0,
    ),
}
# One field, at which the telescope stares for 40 minutes a night.
SURVEYS["deep"] = dataclasses.replace(
    SURVEYS["rubin"],
    nights=(0, 1, 2, 4),
    width_deg=1.2,
    height_deg=1.2,
    field_deg=1.2,
    revisit_minutes=(2 / 3, 2 / 3),
    n_visits=60,
    best_error_arcsec=0.02,
    faint_error_arcsec=0.1,
    false_per_real=0.5,
)


class Simulation(NamedTuple):
    alerts: pd.DataFrame
    #: `candid`, `jd`, `name` and `group` of the real alerts. The false ones have no label.
    labels: pd.DataFrame


class _Fields:
    def __init__(self, survey: Survey, longitude_deg: float) -> None:
        self.shape = tuple(
            max(1, round(size / survey.field_deg)) for size in (survey.width_deg, survey.height_deg)
        )
        self.size_deg = np.array([survey.width_deg, survey.height_deg]) / self.shape
        self.centre_deg = np.array([longitude_deg, 0.0])
        self.count = int(np.prod(self.shape))

    def at(self, ra: Array, dec: Array) -> Array:
        """The field of each position, or -1."""
        ra, dec = ra * DEGREE, dec * DEGREE
        x, y, z = TO_ECLIPTIC @ np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
        offsets = (
            np.stack([np.arctan2(y, x), np.arcsin(z)], axis=1) / DEGREE - self.centre_deg + 180
        ) % 360 - 180
        cells = np.floor(np.nan_to_num(offsets, nan=180) / self.size_deg + np.divide(self.shape, 2)).astype(
            int
        )
        is_inside = ((cells >= 0) & (cells < self.shape)).all(axis=1)
        return np.where(is_inside, cells[:, 0] * self.shape[1] + cells[:, 1], -1)

    def scatter(self, fields: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A random position in each of these fields."""
        cells = np.stack(np.divmod(fields, self.shape[1]), axis=1) + rng.random((len(fields), 2))
        longitude, latitude = (
            ((cells - np.divide(self.shape, 2)) * self.size_deg + self.centre_deg) * DEGREE
        ).T
        x, y, z = TO_ECLIPTIC.T @ np.array(
            [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
        )
        return (np.arctan2(y, x) / DEGREE) % 360, np.arcsin(z) / DEGREE


def _midnight_jd(survey: Survey, night: float) -> float:
    return (
        NIGHT_ZERO_JD + night_number(_FIRST_NIGHT) + night + 0.5 - get_site(survey.site).longitude_deg / 360
    )


def _schedule(survey: Survey, night: int, n_fields: int, rng: np.random.Generator) -> Array:
    """For each visit, each field's `jd`; NaN for none."""
    hours = (np.arange(n_fields) / n_fields - 0.6) * _OBSERVING_HOURS + rng.uniform(-0.5, 0.5)
    first = np.where(
        rng.random(n_fields) < survey.field_share, _midnight_jd(survey, night) + hours / 24, np.nan
    )
    minutes = rng.uniform(*survey.revisit_minutes, n_fields) * np.arange(1, survey.n_visits)[:, None]
    return np.vstack(
        [first, np.where(rng.random(n_fields) < survey.revisit_share, first + minutes / 1440, np.nan)]
    )


def _detect(
    survey: Survey,
    fields: _Fields,
    bodies: Array,
    field_of: Array,
    field_jd: Array,
    fid: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The true positions and magnitudes of what one round of visits detects."""
    which = np.flatnonzero((field_of >= 0) & np.isfinite(field_jd[field_of]))
    jd = field_jd[field_of[which]]
    seen = predict(bodies, which, utc_jd_to_tt_mjd(jd + survey.jd_to_midpoint_s * SECOND_DAY), survey.site)
    mag = seen["mag"] - V_MINUS_BAND[fid] + rng.normal(0, 0.12, len(which))  # rotation
    depth = survey.limiting_mag + rng.normal(0, 0.2, fields.count)[field_of[which]]
    is_detected = rng.random(len(which)) < 0.95 / (1 + np.exp(np.minimum((mag - depth) / 0.12, 50)))
    is_detected &= fields.at(seen["ra"].to_numpy(), seen["dec"].to_numpy()) == field_of[which]
    columns = {"jd": jd, "ra": seen["ra"], "dec": seen["dec"], "magpsf": mag, "fid": fid}
    return pd.DataFrame({**columns, "field": field_of[which], "body": which})[is_detected]


def _false_detections(
    survey: Survey, fields: _Fields, real: pd.DataFrame, rng: np.random.Generator
) -> pd.DataFrame:
    """Each takes the exposure and the magnitude of a real one, so that neither gives it away."""
    false = real.iloc[rng.integers(max(len(real), 1), size=round(survey.false_per_real * len(real)))]
    ra, dec = fields.scatter(false["field"].to_numpy(), rng)
    return false.assign(ra=ra, dec=dec, body=-1)


def _measure(survey: Survey, truth: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    faintness = np.minimum(10 ** (0.4 * (truth["magpsf"].to_numpy() - survey.limiting_mag)), 1.0)
    sigmapsf = np.hypot(0.02, _FIVE_SIGMA_MAG * faintness)
    sigma_arcsec = np.hypot(survey.best_error_arcsec, survey.faint_error_arcsec * faintness)
    scale_deg = sigma_arcsec / 3600 * np.where(rng.random(len(truth)) < _WILD_SHARE, _WILD_FACTOR, 1.0)
    alerts = truth[["jd", "fid"]].assign(
        ra=(truth["ra"] + rng.normal(0, scale_deg) / np.cos(truth["dec"] * DEGREE)) % 360,
        dec=truth["dec"] + rng.normal(0, scale_deg),
        magpsf=truth["magpsf"] + rng.normal(0, sigmapsf),
        sigmapsf=sigmapsf,
        site=pd.Categorical.from_codes(np.zeros(len(truth), int), [survey.site]),
    )
    return (
        alerts.assign(sigma_ra_arcsec=sigma_arcsec, sigma_dec_arcsec=sigma_arcsec)
        if survey.states_errors
        else alerts
    )


class Sky(NamedTuple):
    fields: _Fields
    bodies: Array  # at an epoch in mid-survey
    groups: pd.Categorical


def populate(survey: Survey, rng: np.random.Generator) -> Sky:
    first, last = survey.nights[0], survey.nights[-1]
    mjd_tt = utc_jd_to_tt_mjd(np.array([_midnight_jd(survey, (first + last) / 2)]))
    x, y, _ = TO_ECLIPTIC @ observer_states("500", mjd_tt)[0][0]
    margin_deg = _BELT_DRIFT_DEG_DAY * (last - first)  # for those that drift in and out
    patch = Patch(
        np.arctan2(y, x) / DEGREE, survey.width_deg + margin_deg, survey.height_deg + margin_deg / 3
    )
    count = round(survey.bodies_per_deg2 * patch.width_deg * patch.height_deg)
    bodies, groups = draw_bodies(count, patch, mjd_tt[0], rng)
    v_mag = survey.limiting_mag + 0.4 - rng.exponential(1 / (_COUNT_SLOPE * np.log(10)), len(bodies))
    at_h_zero = predict(bodies, np.arange(len(bodies)), np.repeat(mjd_tt, len(bodies)), survey.site)
    bodies["h_mag"] = v_mag - at_h_zero["mag"]
    return Sky(_Fields(survey, patch.longitude_deg), bodies, groups)


def observe(survey: Survey, seed: int) -> Simulation:
    rng = np.random.default_rng(seed)
    return observe_sky(survey, populate(survey, rng), rng)


def observe_sky(survey: Survey, sky: Sky, rng: np.random.Generator) -> Simulation:
    (fields, bodies, groups), parts = sky, []
    for night in survey.nights:
        midnight = utc_jd_to_tt_mjd(np.array([_midnight_jd(survey, night)]))
        where = predict(bodies, np.arange(len(bodies)), np.repeat(midnight, len(bodies)), survey.site)
        field_of = fields.at(where["ra"].to_numpy(), where["dec"].to_numpy())
        for band, field_jd in zip(itertools.cycle("rg"), _schedule(survey, night, fields.count, rng)):
            real = _detect(survey, fields, bodies, field_of, field_jd, BANDS.index(band), rng)
            parts += [real, _false_detections(survey, fields, real, rng)]
    truth = pd.concat(parts).sort_values(["jd", "ra"], ignore_index=True)
    alerts = _measure(survey, truth, rng)
    alerts.insert(0, "candid", np.arange(1, len(alerts) + 1))
    body = truth["body"].to_numpy()
    labels = alerts.loc[body >= 0, ["candid", "jd"]].reset_index(drop=True)
    body = body[body >= 0]
    names = np.array([f"S{number:07d}" for number in range(len(bodies))], object)
    return Simulation(alerts, labels.assign(name=names[body], group=np.asarray(groups)[body]))


def simulate(
    survey: str = "ztf",
    *,
    seed: int = 0,
    bodies_per_deg2: float | None = None,
    false_per_real: float | None = None,
) -> Simulation:
    """Made-up alerts and their labels, of which one seed always gives the same.

    The survey is "ztf" or "rubin", with two visits a night, or "deep", with 60 of one field.
    """
    if survey not in SURVEYS:
        raise InputError(f"the survey must be {' or '.join(SURVEYS)}, not {survey!r}")
    given = {"seed": seed, "bodies_per_deg2": bodies_per_deg2, "false_per_real": false_per_real}
    changes = {name: value for name, value in given.items() if value is not None}
    for name, value in changes.items():
        if not 0 <= value < np.inf:
            raise InputError(f"{name} must be 0 or more, not {value}")
    del changes["seed"]
    return observe(dataclasses.replace(SURVEYS[survey], **changes), seed)  # type: ignore[arg-type]
