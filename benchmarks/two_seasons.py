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
    SURVEYS["rubin"], nights=_SEASON, width_deg=132.0, height_deg=45.0, field_deg=3.1, false_per_real=1.0
)
# The bodies that come back are joined by as many others as keep a night at a million alerts.
_SECOND = replace(_FIRST, nights=tuple(_NIGHTS_APART + night for night in _SEASON), bodies_per_deg2=26.0)
_IDS_PER_NIGHT = 10_000_000
FOLDER = SCRATCH / "two-seasons"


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
    return FOLDER / f"alerts-{night:03d}.parquet", FOLDER / f"labels-{night:03d}.parquet"


def simulated_nights() -> list[int]:
    """Their files of alerts and labels are made once, and kept."""
    if not files_of(_SECOND.nights[-1])[1].exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        rng = np.random.default_rng(0)
        first = populate(_FIRST, rng)
        for survey, sky in ((_FIRST, first), (_SECOND, _with_earlier_bodies(populate(_SECOND, rng), first))):
            for night in survey.nights:
                for table, path in zip(
                    observe_sky(replace(survey, nights=(night,)), sky, rng), files_of(night)
                ):
                    table.assign(candid=table["candid"] + _IDS_PER_NIGHT * night).to_parquet(path)
    return [*_FIRST.nights, *_SECOND.nights]
