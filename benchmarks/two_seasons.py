"""Simulates two seasons of Rubin nights, fifteen months apart, in which many of the same bodies are seen."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numba
import numpy as np
import pandas as pd

from benchmarks.common import SCRATCH
from fink_fat_module.compute.vectors import load, store
from fink_fat_module.evaluation.survey import SURVEYS, Sky, observe_sky, populate
from fink_fat_module.orbits.motion.perturbed import PATH, advance, start_path
from fink_fat_module.orbits.motion.planets import planets_for

_SEASON = tuple(2 * night for night in range(20))
_NIGHTS_APART = 470  # the main belt's synodic period
_FIRST = replace(
    SURVEYS["rubin"],
    nights=_SEASON,
    width_deg=132.0,
    height_deg=45.0,
    field_deg=3.1,
    revisit_minutes=(20.2, 20.2),  # at 20, a revisit would share its instant with another field's visit
    false_per_real=1.0,
)
# The bodies that come back are joined by as many others as keep a night at a million alerts.
_SECOND = replace(_FIRST, nights=tuple(_NIGHTS_APART + night for night in _SEASON), bodies_per_deg2=26.0)
NIGHTS = (*_FIRST.nights, *_SECOND.nights)
_IDS_PER_NIGHT = 10_000_000


@numba.njit
def _move(bodies, mjd_tt, planets, path):
    for body in bodies:
        start_path(path, body.epoch_mjd_tt, load(body.position), load(body.velocity))
        advance(path, mjd_tt, planets)
        body.epoch_mjd_tt = mjd_tt
        store(body.position, load(path.position))
        store(body.velocity, load(path.velocity))


def _with_earlier_bodies(sky: Sky, earlier: Sky) -> Sky:
    bodies, mjd_tt = earlier.bodies.copy(), sky.bodies["epoch_mjd_tt"][0]
    _move(bodies, mjd_tt, planets_for(bodies["epoch_mjd_tt"], np.array([mjd_tt])), np.zeros(1, PATH)[0])
    groups = pd.Categorical(np.concatenate([earlier.groups, sky.groups]))
    return Sky(sky.fields, np.concatenate([bodies, sky.bodies]), groups)


def files_of(night: int) -> tuple[Path, Path]:
    """Its alerts and their labels."""
    folder = SCRATCH / "two-seasons"
    return folder / f"alerts-{night:03d}.parquet", folder / f"labels-{night:03d}.parquet"


def simulate(n_nights: int = len(NIGHTS)) -> None:
    """The files of the first nights are made once, and kept."""
    if (last := files_of(NIGHTS[n_nights - 1])[1]).exists():
        return
    last.parent.mkdir(parents=True, exist_ok=True)
    early = populate(_FIRST, rng := np.random.default_rng(0))
    late = _with_earlier_bodies(populate(_SECOND, rng), early)
    for night in NIGHTS[:n_nights]:
        survey, sky = (_FIRST, early) if night in _FIRST.nights else (_SECOND, late)
        tables = observe_sky(replace(survey, nights=(night,)), sky, rng)
        for table, path in zip(tables, files_of(night)):
            table.assign(candid=table["candid"] + _IDS_PER_NIGHT * night).to_parquet(path)
