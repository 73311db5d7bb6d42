"""What the residuals of fitted orbits say of the errors and the clocks of their observations."""

from __future__ import annotations

import numpy as np

from fink_fat_module.compute.compiled import Array, Record, as_index, entry_point, kernel
from fink_fat_module.compute.matrices import dot_six, moved_six, scaled_six, whiten
from fink_fat_module.compute.records import take_records
from fink_fat_module.compute.vectors import load
from fink_fat_module.orbits.constants import SECOND_DAY
from fink_fat_module.orbits.motion.orbit import ORBIT, copy_orbit
from fink_fat_module.orbits.motion.planets import Planets

from .crowded_nights import night_around, weight_among
from .observations import FitInputs
from .sighting import rates_of, residual_of, sight

# Residuals and gradients are in units of the observation's errors.
SCATTER = np.dtype(
    [
        ("row", "i8"),
        ("arc", "i8"),
        ("chi2", "f8"),
        ("freedom", "f8"),  # of its two coordinates, what the fit has not used up
        ("weight", "f8"),  # in the fit: low in a crowded night
        ("own_share", "f8"),  # of its variance: the rest comes of the body's motion
        # The *slip* is how far the body moves in a second.
        ("slip_squared", "f8"),
        ("slip_times_residual", "f8"),
        ("slip_pull", "f8", 6),  # on the orbit, in its standard deviations
    ],
    align=True,
)


@kernel
def _describe(scatter: Record, orbit: Record, seen: Record, planets: Planets) -> None:
    residual = residual_of(orbit, seen, planets)
    east, north = whiten(orbit.factor, residual.east_gradient), whiten(orbit.factor, residual.north_gradient)
    scatter.chi2 = residual.east**2 + residual.north**2
    scatter.freedom = 2.0 - dot_six(east, east) - dot_six(north, north)
    scatter.own_share = (
        seen.sigma_east_rad * seen.sigma_north_rad / (residual.sigma_east_rad * residual.sigma_north_rad)
    )
    east_rate, north_rate = rates_of(seen, sight(orbit, seen.mjd_tt, load(seen.observer), planets))
    east_slip = east_rate * SECOND_DAY / residual.sigma_east_rad
    north_slip = north_rate * SECOND_DAY / residual.sigma_north_rad
    scatter.slip_squared = east_slip * east_slip + north_slip * north_slip
    scatter.slip_times_residual = east_slip * residual.east + north_slip * residual.north
    for k, pull in enumerate(moved_six(scaled_six(east_slip, east), north_slip, north)):
        scatter.slip_pull[k] = pull


@entry_point
def _describe_arcs(
    scatters: Array, orbits: Array, inputs: FitInputs, rows: Array, edges: Array, spare: Array
) -> None:
    orbit = spare[0]
    for arc in range(len(orbits)):
        copy_orbit(orbit, orbits[arc])
        own, start, stop = rows[edges[arc] : edges[arc + 1]], edges[arc + 1], 0
        for k in range(len(own) - 1, -1, -1):
            scatter, row = scatters[edges[arc] + k], as_index(own[k])
            scatter.row, scatter.arc = row, arc
            _describe(scatter, orbit, inputs.observations[row], inputs.planets)
            if k < start:
                start, stop = night_around(inputs.observations, own, k)
            scatter.weight = weight_among(inputs.observations, own[start:stop], row)
            scatter.freedom = 2.0 - scatter.weight * (2.0 - scatter.freedom)  # it pulls that much less


def scatter_of(orbits: Array, inputs: FitInputs, rows: Array, edges: Array) -> Array:
    """One SCATTER for each usable row. `rows[edges[k]:edges[k + 1]]` are some nights of `orbits[k]`."""
    scatters, rows = np.empty(len(rows), SCATTER), np.ascontiguousarray(rows, np.int32)
    _describe_arcs(scatters, np.ascontiguousarray(orbits), inputs, rows, edges, np.empty(1, ORBIT))
    return take_records(scatters, np.flatnonzero(np.isfinite(scatters["chi2"] + scatters["freedom"])))
