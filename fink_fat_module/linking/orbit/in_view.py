"""Passes over the tracks that no search could bring an alert of a night. Most are so, on any one night."""

from __future__ import annotations

import numpy as np

from fink_fat_module.compute.compiled import Array, Record, entry_point, kernel
from fink_fat_module.compute.vectors import load, minus, norm, unit
from fink_fat_module.compute.workers import in_batches
from fink_fat_module.observed.sky_index import SkyIndex, find_near, one_night
from fink_fat_module.orbits.motion.kepler import propagate
from fink_fat_module.orbits.motion.orbit import CLOSE_AU, NO_HOST, distance_of

from . import constants as c
from .arcs import Arcs
from .predicting import EARTH_AU_DAY, stretch_of, widest_search_rad
from .workspace import SearchContext


@kernel
def _may_be_in_view(orbit: Record, per_sr: float, sky: SkyIndex, observations: Array, found: Array) -> bool:
    """Whether the widest search could meet an alert of the night. It needs no partials, so it is quick."""
    night = sky.nights[0]
    stretch = stretch_of(night, observations, orbit.epoch_mjd_tt)
    days = stretch.mjd_tt - orbit.epoch_mjd_tt
    position, velocity = propagate(load(orbit.position), load(orbit.velocity), days)
    offset = minus(position, stretch.observer)
    distance_au = norm(offset)
    if orbit.host != NO_HOST or not min(distance_au, distance_of(orbit)) > 2.0 * CLOSE_AU:
        return True  # two-body motion is no guide
    path_au = (norm(velocity) + EARTH_AU_DAY) * abs(stretch.other_mjd_tt - stretch.mjd_tt)
    reach_rad = widest_search_rad(per_sr) + c.PLANETS_DRIFT_RAD_DAY * abs(days)
    reach_rad += (path_au + 2.0 * stretch.geocentric_au) / distance_au
    radius_rad = (1.0 + c.DRIFT_ACROSS) * reach_rad  # which also covers the light time
    return find_near(night, sky.entries, unit(offset), radius_rad, found) > 0


@entry_point
def _keep_in_view(
    tracks: Array,
    arcs: Arcs,
    sky: SkyIndex,
    observations: Array,
    backgrounds: Array,
    per_sr: Array,
    found: Array,
) -> int:
    """Move them to the front of `tracks`, and return their number. The last two are scratch space."""
    # As `search` does, by the newest alert. In a loop of their own, these scattered reads overlap.
    for k, track in enumerate(tracks):
        arc = arcs.table[track]
        per_sr[k] = backgrounds[arcs.rows[arc.start + arc.count - 1]].per_sr
    count = 0
    for k, track in enumerate(tracks):
        tracks[count] = track  # it stays if it is counted
        count += _may_be_in_view(arcs.orbits[track], per_sr[k], sky, observations, found)
    return count


def in_view_tonight(arcs: Arcs, tracks: Array, context: SearchContext, threads: int | None) -> Array:
    """Those of some tracks that may be."""
    sky, observations = one_night(context.sky, context.tonight), context.inputs.observations

    def keep(batch: slice) -> Array:
        some = tracks[batch].copy()
        scratch = np.empty(len(some)), np.empty(1, np.int32)
        return some[: _keep_in_view(some, arcs, sky, observations, context.backgrounds, *scratch)]

    return np.concatenate(in_batches(keep, len(tracks), threads))
