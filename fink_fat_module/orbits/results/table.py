"""The table of orbits: the original's columns, then ours. docs/outputs.md describes them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fink_fat_module.compute.compiled import Array
from fink_fat_module.orbits.constants import ARCSEC, DEGREE, MJD_ZERO_JD
from fink_fat_module.orbits.motion.force_laws import ForceLaw
from fink_fat_module.orbits.motion.orbit import NO_HOST
from fink_fat_module.orbits.motion.planets import NAMES

from .appraisal import Status
from .classes import orbit_classes
from .elements import Elements
from .solutions import Solutions

NO_ERROR = -1.0
ARTIFICIAL = "possibly artificial"
FORCE_LAWS = {law.value: law.name.lower().replace("_", " ") for law in ForceLaw if law}
_HAZARDOUS_MOID_AU, _HAZARDOUS_H = 0.05, 22.0
STATE_COLUMNS = ("x", "y", "z", "vx", "vy", "vz")
COVARIANCE_COLUMNS = {
    f"cov_{a}_{b}": (i, j) for i, a in enumerate(STATE_COLUMNS) for j, b in enumerate(STATE_COLUMNS) if i <= j
}
PUSH_TERMS = ("A1", "A2")
PUSH_COVARIANCE_COLUMNS = {
    f"cov_{other}_{term}": (i, j)
    for i, term in enumerate(PUSH_TERMS)
    for j, other in enumerate((*STATE_COLUMNS, *PUSH_TERMS[: i + 1]))
}
_LEAST_RIVAL = 1e-4  # a less probable one is not described
# Column: field of `Elements`, and the column's unit in that field's.
_ELEMENT_COLUMNS = {
    "a": ("a_au", 1.0),
    "e": ("e", 1.0),
    "i": ("inclination_rad", DEGREE),
    "long. node": ("node_rad", DEGREE),
    "arg. peric": ("perihelion_argument_rad", DEGREE),
    "mean anomaly": ("mean_anomaly_rad", DEGREE),
}


def _arc_columns(observations: Array, rows: Array, edges: Array, points: Array) -> dict[str, Array]:
    def total(values: Array) -> Array:
        return np.add.reduceat(values, edges[:-1]) if len(values) else values

    mjd_tt, opens_night = observations["mjd_tt"], np.diff(observations["night"][rows], prepend=0) != 0
    opens_night[edges[:-1]] = True
    squares = np.where(points["is_used"], points["east_rad"] ** 2 + points["north_rad"] ** 2, 0.0).astype(
        "f8"
    )
    n_used = total(points["is_used"].astype("i8"))
    return {
        "n_alerts": np.diff(edges),
        "n_nights": total(opens_night.astype("i8")),
        "arc_days": mjd_tt[rows[edges[1:] - 1]] - mjd_tt[rows[edges[:-1]]],
        "residual_arcsec": np.sqrt(total(squares) / np.where(n_used, n_used, np.nan)) / ARCSEC,
    }


def _moon_columns(solved: Array) -> dict[str, Array]:
    hosts = solved["orbit"]["host"]
    is_moon, has_errors = hosts != NO_HOST, solved["status"] == Status.FITTED
    columns = {"moon_of": np.array([None, *NAMES], object)[(1 + hosts) * is_moon]}
    for k, (name, (_, unit)) in enumerate(_ELEMENT_COLUMNS.items()):
        sigmas = np.where(has_errors, solved["moon_sigmas"][:, k] / unit, NO_ERROR)
        columns[f"moon_{name}"] = np.where(is_moon, solved["moon_elements"][:, k] / unit, np.nan)
        columns[f"moon_rms_{name}"] = np.where(is_moon, sigmas, np.nan)
    return columns


def _push_columns(solved: Array) -> dict[str, Array]:
    laws, has_errors = solved["orbit"]["force_law"], solved["status"] == Status.FITTED
    columns = {"nongrav_law": np.array([None, *FORCE_LAWS.values()], object)[laws]}
    for name, values, sigmas in zip(PUSH_TERMS, solved["orbit"]["nongrav"].T, solved["nongrav_sigmas"].T):
        columns[name] = np.where(values != 0, values, np.nan)
        columns[f"rms_{name}"] = np.where(values != 0, np.where(has_errors, sigmas, NO_ERROR), np.nan)
    for name, (i, j) in PUSH_COVARIANCE_COLUMNS.items():
        columns[name] = np.where(laws != 0, solved["push_covariance"][:, i, j], np.nan)
    return columns


def _rival_columns(solved: Array) -> dict[str, Array]:
    has_rival = solved["rival_probability"] > _LEAST_RIVAL
    rival = dict(zip(Elements._fields, np.where(has_rival, solved["rival_elements"].T, np.nan)))
    return {
        "rival_probability": np.where(has_rival, solved["rival_probability"], 0.0),
        "rival_q": rival["q_au"],
        "rival_e": rival["e"],
        "rival_i": rival["inclination_rad"] / DEGREE,
    }


def orbit_table(solutions: Solutions, observations: Array, rows: Array, edges: Array) -> pd.DataFrame:
    """One row per arc, without its name."""
    solved, orbit = solutions.orbits, solutions.orbits["orbit"]
    has_orbit, has_errors = solved["status"] != Status.FAILED, solved["status"] == Status.FITTED

    def known(values: Array) -> Array:
        return np.where(has_orbit, values, np.nan)

    elements = dict(zip(Elements._fields, solved["elements"].T))
    sigmas = dict(zip(Elements._fields, solved["element_sigmas"].T))
    ref_epoch = orbit["epoch_mjd_tt"] + MJD_ZERO_JD
    state = (*orbit["position"].T, *orbit["velocity"].T)
    shape = (elements["a_au"], elements["e"], elements["inclination_rad"] / DEGREE, elements["q_au"])
    is_moon = orbit["host"] != NO_HOST
    is_near = has_errors & (solved["moid_au"] <= _HAZARDOUS_MOID_AU) & ~solved["may_be_artificial"]
    columns = {
        "ref_epoch": ref_epoch,
        **{name: known(elements[field] / unit) for name, (field, unit) in _ELEMENT_COLUMNS.items()},
        **{
            f"rms_{name}": np.where(has_errors, sigmas[field] / unit, NO_ERROR)
            for name, (field, unit) in _ELEMENT_COLUMNS.items()
        },
        "chi_reduced": np.where(has_errors, np.sqrt(solved["reduced_chi2"]), NO_ERROR),
        "status": np.array([status.name.lower() for status in Status], object)[solved["status"]],
        **_arc_columns(observations, rows, edges, solutions.points),
        "H": solutions.absolute_magnitudes,
        "q": known(elements["q_au"]),
        "orbit_class": np.select(
            [is_moon, solved["may_be_artificial"]], ["moon", ARTIFICIAL], orbit_classes(*map(known, shape))
        ),
        "neo_probability": known(solved["neo_probability"]),
        "moid_au": known(solved["moid_au"]),
        "is_pha": is_near & (solutions.absolute_magnitudes <= _HAZARDOUS_H),
        "perihelion_jd_tt": known(ref_epoch - elements["days_since_perihelion"]),
        "with_planets": orbit["feels_planets"] & has_orbit,
        **_rival_columns(solved),
        **_push_columns(solved),
        **_moon_columns(solved),
        **{name: known(values) for name, values in zip(STATE_COLUMNS, state)},
        **{name: known(solved["covariance"][:, i, j]) for name, (i, j) in COVARIANCE_COLUMNS.items()},
    }
    return pd.DataFrame(columns)
