import numba
import numpy as np
import pandas as pd
import pytest

from fink_fat_module import read_alerts
from fink_fat_module.orbits import updating
from fink_fat_module.orbits.observations import world_of
from fink_fat_module.orbits.orbit import KEPT_ORBIT, ORBIT
from fink_fat_module.orbits.solutions import solve_arcs
from fink_fat_module.orbits.workers import Workers
from fink_fat_module.settings import Settings
from tests.shared_data import shared

absorb = numba.njit(lambda orbit, world, rows: updating.absorb(orbit, world, rows))


@pytest.mark.slow
def test_updating_night_by_night_gives_the_orbit_and_errors_of_one_fit():
    alerts = pd.read_parquet(shared("data/ztf_long_arcs.parquet"))
    alerts = read_alerts(alerts[alerts["i:ssnamenr"] == alerts["i:ssnamenr"].iloc[0]])
    world, rows = world_of(alerts, Settings()), np.arange(len(alerts), dtype=np.int32)

    def fitted(count, start=None):
        epoch = world.observations["mjd_tt"][count - 1 : count].copy()
        return solve_arcs(world, rows[:count], np.array([0, count]), epoch, Workers(1), start).orbits["orbit"]

    half = len(rows) // 2
    updated, fields = np.zeros(1, ORBIT), list(KEPT_ORBIT.names)
    updated[fields] = fitted(half, fitted(half))  # given a start, it rejects no outlier
    for _, night in pd.Series(rows[half:]).groupby(alerts["nid"].to_numpy()[half:]):
        absorb(updated[0], world, night.to_numpy().copy())
    whole = fitted(len(rows), updated[fields].astype(KEPT_ORBIT))[0]
    gap = np.concatenate([updated[0][part] - whole[part] for part in ("position", "velocity")])
    assert np.linalg.norm(whole["factor"].T @ gap) < 0.5  # sigmas
    assert np.diag(updated[0]["factor"]) == pytest.approx(np.diag(whole["factor"]), rel=0.01)
    assert updated[0]["chi2"] == pytest.approx(whole["chi2"], rel=0.01)
