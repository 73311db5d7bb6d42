"""adam_fit.py ARCS OUT: fits each arc's first alerts with adam-core, and predicts its last."""

import sys
import time

import numpy as np
import pandas as pd
from adam_assist import ASSISTPropagator
from adam_core.coordinates import CoordinateCovariances, Origin, SphericalCoordinates
from adam_core.observers import Observers
from adam_core.orbit_determination import OrbitDeterminationObservations, iod
from adam_core.orbit_determination.od import od
from adam_core.time import Timestamp

_LOOSE_REDUCED_CHI2 = 1e9  # with its default, `iod` refuses most short arcs


def observers_of(alerts: pd.DataFrame) -> Observers:
    return Observers.from_code("I41", Timestamp.from_mjd(alerts["mjd_tt"].to_numpy(), "tt").rescale("utc"))


def observations_of(alerts: pd.DataFrame) -> OrbitDeterminationObservations:
    observers, sigmas_deg = observers_of(alerts), np.full((len(alerts), 6), np.nan)
    sigmas_deg[:, 2] = alerts["sigma_arcsec"] / 3600
    sigmas_deg[:, 1] = sigmas_deg[:, 2] / np.cos(np.radians(alerts["dec"]))
    coordinates = SphericalCoordinates.from_kwargs(
        lon=alerts["ra"].to_numpy(),
        lat=alerts["dec"].to_numpy(),
        time=observers.coordinates.time,
        covariance=CoordinateCovariances.from_sigmas(sigmas_deg),
        origin=Origin.from_kwargs(code=["I41"] * len(alerts)),
        frame="equatorial",
    )
    ids = alerts["candid"].astype(str).tolist()
    return OrbitDeterminationObservations.from_kwargs(id=ids, coordinates=coordinates, observers=observers)


def fit_and_predict(arc: pd.DataFrame) -> dict:
    observations, started = observations_of(arc[:-1]), time.process_time()
    orbit = iod(observations, ASSISTPropagator, min_arc_length=0.0, rchi2_threshold=_LOOSE_REDUCED_CHI2)[0]
    if len(orbit):
        orbit = od(orbit, observations, ASSISTPropagator, rchi2_threshold=10, min_arc_length=0.0)[0]
    result = {"cpu_s": time.process_time() - started, "ra": np.nan, "dec": np.nan}
    if len(orbit):
        seen = ASSISTPropagator().generate_ephemeris(orbit.to_orbits(), observers_of(arc[-1:])).coordinates
        result.update(ra=seen.lon[0].as_py(), dec=seen.lat[0].as_py())
    return result


arcs = [arc for _, arc in pd.read_parquet(sys.argv[1]).groupby("name")]
fit_and_predict(arcs[0])  # loads the ephemerides, which is not counted
pd.DataFrame(map(fit_and_predict, arcs)).to_parquet(sys.argv[2])
