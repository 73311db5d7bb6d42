"""Finished orbits for many arcs at once: status, elements, errors, residuals and H."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from fink_fat_module.compute.compiled import Array, Record, entry_point, kernel
from fink_fat_module.compute.records import joined_records, put_records
from fink_fat_module.compute.vectors import load, store
from fink_fat_module.compute.workers import Workers, in_batches
from fink_fat_module.orbits.fitting.determination import (
    WORKSPACE,
    determine,
)
from fink_fat_module.orbits.fitting.observations import FitInputs
from fink_fat_module.orbits.motion.kepler import propagate
from fink_fat_module.orbits.motion.orbit import (
    copy_orbit,
    keep_orbit,
)
from fink_fat_module.orbits.photometry import v_minus_h

from .appraisal import FIT_POINT, SOLUTION, Status, appraise, describe_points, misses_its_arc


class _Job(NamedTuple):
    inputs: FitInputs
    rows: Array
    edges: Array
    epochs_mjd_tt: Array
    starts: Array | None


class Solutions(NamedTuple):
    orbits: Array  # one SOLUTION per arc
    points: Array  # one FIT_POINT per observation of each arc
    absolute_magnitudes: Array


@kernel
def _shift_epoch(orbit: Record, mjd_tt: float) -> None:
    position, velocity = propagate(load(orbit.position), load(orbit.velocity), mjd_tt - orbit.epoch_mjd_tt)
    orbit.epoch_mjd_tt = mjd_tt
    store(orbit.position, position)
    store(orbit.velocity, velocity)


@entry_point
def _finish_arcs(
    solutions: Array,
    epochs_mjd_tt: Array,
    points: Array,
    inputs: FitInputs,
    rows: Array,
    edges: Array,
    kept: Array,
    n_kept: Array,
    work: Record,
) -> None:
    for k in range(len(solutions)):
        start, stop = edges[k], edges[k + 1]
        _shift_epoch(solutions[k].orbit, epochs_mjd_tt[k])
        if n_kept[k] > 0:
            used = kept[start : start + n_kept[k]]
            copy_orbit(work.orbit, solutions[k].orbit)
            appraise(solutions[k], work, inputs, used)
            describe_points(work.orbit, inputs, rows[start:stop], used, points[start:stop])
            if solutions[k].status != Status.FAILED.value and misses_its_arc(
                inputs.observations, rows[start:stop], points[start:stop]
            ):
                solutions[k].status = Status.POOR.value
            keep_orbit(solutions[k].orbit, work.orbit)


@entry_point
def _determine_arcs(
    solutions: Array,
    inputs: FitInputs,
    rows: Array,
    edges: Array,
    kept: Array,
    spare: Array,
    n_kept: Array,
    work: Record,
) -> None:
    for k in range(len(solutions)):
        start, stop = edges[k], edges[k + 1]
        copy_orbit(work.orbit, solutions[k].orbit)  # a clean slate
        n_kept[k] = determine(work.orbit, work, inputs, rows[start:stop], kept[start:stop], spare[start:stop])
        keep_orbit(solutions[k].orbit, work.orbit)


def _absolute_magnitudes(v_mag: Array, points: Array, edges: Array) -> Array:
    """The median over each arc, which a blend with a star does not move."""
    with np.errstate(divide="ignore", invalid="ignore"):
        each = v_mag - v_minus_h(points["sun_distance_au"], points["distance_au"], points["cos_phase"])
    arc = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    return pd.Series(np.where(points["is_used"], each, np.nan), dtype="f8").groupby(arc).median().to_numpy()


def _solve_here(job: _Job, threads: int | None) -> Solutions:
    inputs, rows, edges, epochs_mjd_tt, starts = job
    solutions, points = np.zeros(len(edges) - 1, SOLUTION), np.zeros(len(rows), FIT_POINT)
    kept, spare, n_kept = rows.copy(), np.empty_like(rows), np.diff(edges)
    magnitudes = np.empty(len(solutions))

    def solve(batch: slice) -> None:
        work, bounds = np.zeros(1, WORKSPACE)[0], edges[batch.start : batch.stop + 1]
        if starts is None:
            _determine_arcs(solutions[batch], inputs, rows, bounds, kept, spare, n_kept[batch], work)
        else:
            put_records(solutions["orbit"], batch.start, starts[batch])
        _finish_arcs(
            solutions[batch], epochs_mjd_tt[batch], points, inputs, rows, bounds, kept, n_kept[batch], work
        )
        own = slice(bounds[0], bounds[-1])
        magnitudes[batch] = _absolute_magnitudes(inputs.observations["v_mag"][rows[own]], points[own], bounds)

    in_batches(solve, len(solutions), threads)
    return Solutions(solutions, points, magnitudes)


def _solve_slice(job: _Job, arcs: slice) -> Solutions:
    """What an executor does."""
    edges, starts = job.edges[arcs.start : arcs.stop + 1], None if job.starts is None else job.starts[arcs]
    return _solve_here(
        _Job(job.inputs, job.rows[edges[0] : edges[-1]], edges - edges[0], job.epochs_mjd_tt[arcs], starts), 1
    )


def solve_arcs(
    inputs: FitInputs,
    rows: Array,
    edges: Array,
    epochs_mjd_tt: Array,
    workers: Workers,
    starts: Array | None = None,
) -> Solutions:
    """Solve each arc `rows[edges[k]:edges[k + 1]]`, whose observations are in time order.

    Each orbit is given at its epoch, which must be within a night of its last observation.
    With `starts` (one KEPT_ORBIT per arc) the arcs are taken as clean, and those orbits are corrected.
    """
    rows, edges = np.ascontiguousarray(rows, np.int32), np.ascontiguousarray(edges, np.int64)
    job, n_arcs = _Job(inputs, rows, edges, epochs_mjd_tt, starts), len(epochs_mjd_tt)
    if n_arcs and (cluster := workers.cluster):
        parts = cluster.in_slices(_solve_slice, job, n_arcs)
        return Solutions(*(joined_records(arrays, arrays[0].dtype) for arrays in zip(*parts)))
    return _solve_here(job, workers.threads)
