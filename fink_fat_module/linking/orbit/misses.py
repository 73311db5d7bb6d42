"""Counts the nights on which a track should have been seen, and was not."""

from __future__ import annotations

import math

import numpy as np

from fink_fat_module.compute.compiled import Array, Record, entry_point, kernel
from fink_fat_module.compute.vectors import load
from fink_fat_module.compute.workers import in_batches
from fink_fat_module.observed.exposures import DEPTH_MARGIN_MAG, covers
from fink_fat_module.orbits.motion.orbit import copy_orbit

from . import constants as c
from .arcs import Arcs
from .night import Night
from .predicting import Gate, direction_at, list_matches, predict, sigma_rad, stretch_of
from .workspace import SearchContext, per_thread


@kernel
def _n_missed(
    orbit: Record, v_mag: float, night: Record, footprints: Array, context: SearchContext, found: Array
) -> int:
    """How many exposures covered the body, deep enough. Zero if any alert lies on its path."""
    observations, planets = context.inputs
    prediction = predict(orbit, stretch_of(night, observations, orbit.epoch_mjd_tt), planets)
    gate = Gate(c.WORST_CHI2 / 3.0, 1.0, c.MISS_SLACK_RAD, math.inf)
    if not sigma_rad(prediction) < c.VAGUEST_MISS_RAD or list_matches(
        prediction, gate, night, context, found
    ):
        return 0
    dusk, dawn, count = observations[night.earliest_row], observations[night.latest_row], 0
    start = direction_at(prediction.path, dusk.mjd_tt, load(dusk.observer))
    end = direction_at(prediction.path, dawn.mjd_tt, load(dawn.observer))
    for footprint in footprints:
        is_too_shallow = v_mag > footprint.depth_v_mag - DEPTH_MARGIN_MAG
        count += not is_too_shallow and covers(footprint, start) and covers(footprint, end)
    return count


@entry_point
def _add_doublings(
    arcs: Arcs,
    tracks: Array,
    slot: int,
    footprints: Array,
    context: SearchContext,
    workspaces: Array,
    totals: Array,
) -> None:
    work, night = workspaces[0], context.sky.nights[slot]
    for k, track in enumerate(tracks):
        copy_orbit(work.spare, arcs.orbits[track])
        n_missed = _n_missed(work.spare, arcs.table[track].v_mag, night, footprints, context, work.found)
        totals[k] += math.log2(1.0 + n_missed)


def _log_patterns(n_seen: float, n_missed: float) -> float:
    """How much rarer so many hits and misses are than the hits alone: a ratio of beta functions.

    Importing scipy's would slow every run.
    """
    return math.lgamma(n_seen + n_missed + 2.0) - math.lgamma(n_seen + 2.0) - math.lgamma(n_missed + 1.0)


def cost_of_misses(night: Night, tracks: Array) -> Array:
    """In log odds, for the nights near tonight.

    A body's chance to be seen on a night may be anything, as within one, so the first misses cost most
    (Laplace's rule of succession). A missed sequence counts for more than a missed pair, but far less than
    its exposures, which share their weather.
    """
    state, doublings = night.state, np.zeros(len(tracks))
    if not len(tracks):
        return doublings
    context = night.context(night.indexes.sky, is_far=True)
    near = night.indexes.slots_within(night.rules.near_nights, night.number)
    by_night = [state.footprints_of(number) for number in night.indexes.numbers[near]]

    def add(some: slice) -> None:
        workspaces = per_thread.workspaces
        for slot, footprints in enumerate(by_night, near.start):
            _add_doublings(state.tracks, tracks[some], slot, footprints, context, workspaces, doublings[some])

    in_batches(add, len(tracks), night.workers.threads)
    n_seen, n_missed = state.tracks.table["n_nights"][tracks], c.NIGHTS_PER_DOUBLING * doublings
    return np.array([*map(_log_patterns, n_seen.tolist(), n_missed.tolist())])
