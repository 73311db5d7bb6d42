"""The one compiled door to every kind of proposal, so that the kernels they share compile once.

It shares the items among threads or a cluster, and collects the proposals in the items' order.
"""

from __future__ import annotations

import functools
import logging
import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fink_fat_module.compute.compiled import Array, Record, as_index, entry_point, kernel
from fink_fat_module.compute.workers import Workers, in_batches
from fink_fat_module.linking.interface import NO_TRACK
from fink_fat_module.observed.tracklets.evidence import NO_TRACKLETS, Tracklets
from fink_fat_module.orbits.fitting.correction import correct

from . import constants as c
from .arcs import NO_ARCS, Arcs, empty_arcs, joined
from .drafts import clear, copy_draft, first_of, last_of, load_draft, refit, save_draft
from .growth import Slots, grow_track, review
from .hypotheses import NO_HYPOTHESES
from .odds import finish
from .seeding import grow_seeds, seeds_of_single, seeds_of_tracklet, start_draft
from .workspace import SearchContext, per_thread

log = logging.getLogger(__name__)


class Task(IntEnum):
    GROW = 0  # the items are tracks, which are offered the alerts of some slots
    REVIEW = 1  # tracks whose alerts' errors or rivals have changed
    JOIN = 2  # unions of two tracks of different seasons, to be fitted
    SEED_SINGLE = 3  # alerts of tonight, which start new tracks under some hypotheses
    SEED_TRACKLET = 4  # tracklets, which do so from their likely distances
    FIT_TRACKLET = 5  # tracklets, which are only given an orbit


class Request(NamedTuple):
    task: int
    context: SearchContext
    arcs: Arcs = NO_ARCS
    slots: Slots = (0, 0)
    hypotheses: Array = NO_HYPOTHESES
    tracklets: Tracklets = NO_TRACKLETS


@kernel
def _join(work: Record, context: SearchContext) -> None:
    """Put into `work.best` the two tracks in `work.base`, if one orbit explains them better than two."""
    base, best, inputs = work.base, work.best, context.inputs
    copy_draft(best, base)
    best.orbit.feels_planets = False  # most unions are wrong, and a quick fit shows it
    correct(best.orbit, inputs, best.rows[: best.count], math.inf, c.FIT_TOLERANCE, 3 * c.FIT_ITERATIONS)
    first, last = first_of(best, inputs.observations), last_of(best, inputs.observations)
    misfit = c.TWO_BODY_MISFIT_RAD / max(first.sigma_east_rad, last.sigma_east_rad)
    is_one = best.orbit.cost < best.count * (c.CHI2_PER_ALERT + misfit**2)
    is_one = (
        is_one and refit(best, inputs) and refit(best, inputs) and best.orbit.cost < c.WORST_CHI2 * best.count
    )
    is_one = (
        is_one and finish(best, inputs, context.backgrounds) and best.count >= c.MERGED_SHARE * base.count
    )
    if not (is_one and best.log_odds >= base.log_odds + c.JOINING_GAIN):
        clear(best)


@kernel
def _seed(work: Record, request: Request, item: int, single: Array) -> None:
    context, rows = request.context, single
    if request.task == Task.SEED_SINGLE.value:
        single[0] = item
        n_seeds = seeds_of_single(work, item, request.hypotheses, context)
    else:
        tracklet = request.tracklets.table[item]
        first = as_index(request.tracklets.rows[tracklet.start])
        rows = request.tracklets.rows[tracklet.start + 1 : tracklet.start + tracklet.count]
        n_seeds = seeds_of_tracklet(work, tracklet, first)
    if request.task != Task.FIT_TRACKLET.value:
        grow_seeds(work, n_seeds, rows, context)
    elif n_seeds > 0 and start_draft(work.base, work.seeds[0], rows, context.inputs):
        copy_draft(work.best, work.base)


@entry_point
def _propose_for(request: Request, items: Array, workspaces: Array, out: Arcs) -> tuple[int, int, int]:
    """Propose at most one arc per item while `out` has room. Returns the items, arcs and rows done."""
    work, context, n_arcs, n_rows = workspaces[0], request.context, 0, 0
    for n_done, item in enumerate(items):
        if n_arcs == len(out.table) or n_rows + c.MAX_ALERTS > len(out.rows):
            return n_done, n_arcs, n_rows
        clear(work.best)
        track = NO_TRACK
        if request.task >= Task.SEED_SINGLE.value:
            _seed(work, request, item, out.rows[n_rows : n_rows + 1])
        else:
            load_draft(work.base, request.arcs, item)
            track = request.arcs.table[item].track if request.task == Task.JOIN.value else item
            if request.task == Task.GROW.value:
                grow_track(work, context, request.slots)
            elif request.task == Task.REVIEW.value:
                review(work, context)
            else:
                _join(work, context)
        if work.best.log_odds > -math.inf:
            out.table[n_arcs].start, out.table[n_arcs].track = n_rows, track
            save_draft(work.best, context.inputs.observations, out, n_arcs)
            n_arcs, n_rows = n_arcs + 1, n_rows + work.best.count
    return len(items), n_arcs, n_rows


def _propose_slice(job: tuple[Request, Array], batch: slice) -> list[Arcs]:
    request, items, parts = job[0], job[1][batch], []
    found = per_thread.found
    found[-1] = NO_TRACK
    while len(items):
        out = empty_arcs(len(items), 2 * c.MAX_ALERTS + c.LONG_ARC_ALERTS * len(items))
        n_done, n_arcs, n_rows = _propose_for(request, items, per_thread.workspaces, out)
        if n_arcs:
            parts.append(Arcs(out.table[:n_arcs], out.orbits[:n_arcs], out.rows[:n_rows]))
        items = items[n_done:]
    if found[-1] != NO_TRACK:
        log.warning("a search met over %s alerts of one night, and looked at no more", f"{c.MAX_FOUND:,}")
    return parts


def propose(request: Request, items: Array, workers: Workers) -> Arcs:
    """At most one arc per item."""
    job, cluster = (request._replace(task=int(request.task)), items.astype(np.int64)), workers.cluster
    if cluster and len(items) >= cluster.smallest_job:
        batches = cluster.in_slices(_propose_slice, job, len(items))
    else:
        batches = in_batches(functools.partial(_propose_slice, job), len(items), workers.threads)
    return joined([part for batch in batches for part in batch])
