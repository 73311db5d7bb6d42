"""heliolinx_link.py ALERTS DIR: links ZTF alerts with heliolinx, and writes what the scorer reads."""

import itertools
import sys
from pathlib import Path

import erfa
import heliolinx
import numpy as np
import pandas as pd

_PALOMAR = (243.14022, 0.836325, 0.546877)
_KM_AU, _DAY_S = erfa.DAU / 1000, 86_400
_HYPOTHESES = list(itertools.product((1.95, 2.35, 2.9), (-0.0008, 0.0008)))  # au, and au/day, from the Sun


def earth_states(mjd: np.ndarray) -> np.ndarray:
    """Daily, on the ecliptic, in km and km/s."""
    days = np.arange(np.floor(mjd.min()) - 20, mjd.max() + 20)
    states, to_ecliptic = erfa.epv00(erfa.DJM0, days)[0], erfa.rx(np.radians(84_381.448 / 3600), np.eye(3))
    earth = heliolinx.create_EarthState(len(days))
    earth["MJD"] = days
    earth["x"], earth["y"], earth["z"] = to_ecliptic @ states["p"].T * _KM_AU
    earth["vx"], earth["vy"], earth["vz"] = to_ecliptic @ states["v"].T * _KM_AU / _DAY_S
    return earth


def zeros_like(create, count: int) -> np.ndarray:
    return np.zeros(count, create(1).dtype)


alerts = pd.read_parquet(sys.argv[1]).sort_values("jd", ignore_index=True)
mjd = alerts["jd"].to_numpy() - erfa.DJM0 + 15 / _DAY_S
earth = earth_states(mjd)

detections = zeros_like(heliolinx.create_hldet, len(alerts))
detections["MJD"], detections["RA"], detections["Dec"] = mjd, alerts["ra"], alerts["dec"]
detections["mag"], detections["idstring"] = alerts["magpsf"], alerts["candid"].astype(str)
detections["sig_across"] = detections["sig_along"] = 0.15
detections["band"], detections["obscode"], detections["index"] = "r", "I41", np.arange(len(alerts))

times, exposure = np.unique(mjd, return_inverse=True)
pointings = pd.DataFrame(erfa.s2c(*np.radians([alerts["ra"], alerts["dec"]]))).groupby(exposure).mean()
images = zeros_like(heliolinx.create_hlimage, len(times))
images["MJD"], images["obscode"], images["exptime"] = times, "I41", 30.0
images["RA"], images["Dec"] = np.degrees(erfa.c2s(pointings.to_numpy()))
images["RA"] %= 360
observers = np.array([heliolinx.observer_vel(time, *_PALOMAR, earth) for time in times])
for k, field in enumerate(("X", "Y", "Z", "VX", "VY", "VZ")):
    images[field] = observers[:, k]

pairing = heliolinx.MakeTrackletsConfig()
pairing.imagerad, pairing.mintime, pairing.maxtime, pairing.maxvel = 5.5, 5 / 1440, 0.2, 0.5
paired, tracklets, members = heliolinx.makeTracklets(pairing, detections, images)

hypotheses = zeros_like(heliolinx.create_hlradhyp, len(_HYPOTHESES))
hypotheses["HelioRad"], hypotheses["R_dot"] = np.transpose(_HYPOTHESES)
linking, purifying = heliolinx.HeliolincConfig(), heliolinx.LinkPurifyConfig()
linking.MJDref = purifying.MJDref = (mjd.min() + mjd.max()) / 2
linking.clustrad = purifying.maxrms = 200_000.0
clusters = heliolinx.heliolinc(linking, images, paired, tracklets, members, hypotheses, earth)
_, pure = heliolinx.linkPurify(purifying, images, paired, *clusters)

links = pd.DataFrame({"ssoCandId": pure["i1"], "candid": paired["idstring"][pure["i2"]].astype(np.int64)})
links.to_parquet(Path(sys.argv[2]) / "trajectory_orb.parquet")
links[["ssoCandId"]].drop_duplicates().assign(rms_a=1.0).to_parquet(Path(sys.argv[2]) / "orbital.parquet")
