"""Adds a night's observations to a well-determined orbit without going over the earlier ones again.

This is one step of an information filter (Tapley, Schutz & Born 2004, section 4.10). It costs the
same however long the arc is, and is exact as far as the fit is linear: the normal matrix C of the earlier
observations is carried to the new epoch, and becomes C + B' W B.
"""

from __future__ import annotations

import math

from fink_fat_module.compute.compiled import Array, Record, kernel
from fink_fat_module.compute.matrices import Six, add_rows, clear, dot_six, factorise, unwhiten, whiten
from fink_fat_module.compute.vectors import column, load, moved, scaled, store
from fink_fat_module.orbits.motion.kepler import propagate
from fink_fat_module.orbits.motion.orbit import place, rewind, start_own_path
from fink_fat_module.orbits.motion.perturbed import advance
from fink_fat_module.orbits.motion.planets import Planets

from .correction import add_observations
from .observations import FitInputs


@kernel
def _carried(orbit: Record, k: int) -> Six:
    """A column of the factor, taken from the epoch to the end of the path.

    A gradient moves by the inverse transpose of the path's partials. Motion under gravity is
    symplectic, so that is the same as swapping position with velocity before and after them.
    """
    position = velocity = (0.0, 0.0, 0.0)
    for j in range(6):
        weight = orbit.factor[j + 3, k] if j < 3 else -orbit.factor[j - 3, k]
        position = moved(position, weight, column(orbit.path.position_partials, j))
        velocity = moved(velocity, weight, column(orbit.path.velocity_partials, j))
    return scaled(-1.0, velocity) + position


@kernel
def carry(orbit: Record, mjd_tt: float, planets: Planets) -> None:
    """Move an orbit's epoch. Its `factor` is left holding the normal matrix there, yet to be factorised."""
    position, velocity = load(orbit.position), load(orbit.velocity)
    start_own_path(orbit)  # its partials serve for two bodies too
    advance(orbit.path, mjd_tt, planets)
    pairs = (
        (_carried(orbit, 0), _carried(orbit, 1)),
        (_carried(orbit, 2), _carried(orbit, 3)),
        (_carried(orbit, 4), _carried(orbit, 5)),
    )
    if orbit.feels_planets:
        position, velocity = load(orbit.path.position), load(orbit.path.velocity)
    else:
        position, velocity = propagate(position, velocity, mjd_tt - orbit.epoch_mjd_tt)
    orbit.epoch_mjd_tt = mjd_tt
    store(orbit.position, position)
    store(orbit.velocity, velocity)
    rewind(orbit)
    clear(orbit.factor)
    for first, second in pairs:
        add_rows(orbit.factor, first, second)


@kernel
def absorb(orbit: Record, inputs: FitInputs, rows: Array, last: Record) -> float:
    """Update an orbit, and move its epoch to the observation `last`.

    Returns what they add to the cost. If that is infinite, the orbit is lost.
    """
    carry(orbit, last.mjd_tt, inputs.planets)
    chi2, cost, pull = add_observations(orbit, inputs, rows, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0))
    if not (math.isfinite(chi2) and factorise(orbit.factor)):
        return math.inf
    step_in_sigmas = whiten(orbit.factor, pull)
    step, relief = unwhiten(orbit.factor, step_in_sigmas), dot_six(step_in_sigmas, step_in_sigmas)
    place(orbit, last, moved(load(orbit.position), 1.0, step[:3]), moved(load(orbit.velocity), 1.0, step[3:]))
    orbit.chi2, orbit.cost = orbit.chi2 + chi2 - relief * chi2 / max(cost, 1e-30), orbit.cost + cost - relief
    orbit.n_fitted += len(rows)
    return cost - relief
