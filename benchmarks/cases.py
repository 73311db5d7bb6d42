"""Harder versions of a table of alerts, for the benchmarks and the tests of the linker."""

from __future__ import annotations

import runpy

import numpy as np
import pandas as pd

from benchmarks.common import SHARED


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
