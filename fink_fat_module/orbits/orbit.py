"""An orbit as kernels hold it: a state at an epoch, and how well it is known."""

from __future__ import annotations

import numpy as np

from .compiled import Record, kernel
from .kepler import propagate
from .vectors import Vector, load, store

ORBIT = np.dtype(
    [
        ("epoch_mjd_tt", "f8"),
        ("position", "f8", 3),
        ("velocity", "f8", 3),
        ("observer", "f8", 3),  # at the epoch, which is always the time of an observation
        ("factor", "f8", (6, 6)),  # Cholesky factor of the inverse covariance of position and velocity
        ("chi2", "f8"),  # of the observations alone
        ("cost", "f8"),  # chi2 plus the prior's share
    ],
    align=True,
)


@kernel
def place(orbit: Record, seen: Record, position: Vector, velocity: Vector) -> None:
    """Give the orbit this state at the time of an observation. Its factor is then out of date."""
    orbit.epoch_mjd_tt = seen.mjd_tt
    store(orbit.observer, load(seen.observer))
    store(orbit.position, position)
    store(orbit.velocity, velocity)


@kernel
def move_epoch(orbit: Record, seen: Record) -> None:
    days = seen.mjd_tt - orbit.epoch_mjd_tt
    position, velocity = propagate(load(orbit.position), load(orbit.velocity), days)
    place(orbit, seen, position, velocity)


@kernel
def copy_orbit(target: Record, source: Record) -> None:
    target.epoch_mjd_tt, target.chi2, target.cost = source.epoch_mjd_tt, source.chi2, source.cost
    store(target.position, load(source.position))
    store(target.velocity, load(source.velocity))
    store(target.observer, load(source.observer))
    for i in range(6):
        for j in range(6):
            target.factor[i, j] = source.factor[i, j]
