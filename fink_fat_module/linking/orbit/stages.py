"""The one compiled door to every kind of proposal, so that the kernels they share compile once."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple

from fink_fat_module.compute.compiled import Array, Record, entry_point
from fink_fat_module.linking.interface import NO_TRACK
from fink_fat_module.observed.sky_index import slot_of
from fink_fat_module.observed.tracklets.evidence import Tracklets

from .arcs import MAX_ALERTS, Arcs, load_draft, save_draft
from .extension import contest, extend, join, recover, review, wake
from .rules import Rules
from .seeding import Seeding, fit_tracklet, seed_from_single, seed_from_tracklet
from .workspace import SearchContext


class Task(IntEnum):
    EXTEND = 0  # the items are tracks, to be given tonight's alerts
    WAKE = 1  # tracks last seen long ago, likewise
    LOOK_BACK = 2  # tracks, to be given the alerts of nights that are not near
    CONTEST = 3  # new tracks, to be offered the alerts of secure ones
    REVIEW = 4  # tracks whose alerts' errors or rivals have changed
    JOIN = 5  # unions of two tracks of different seasons, to be fitted
    SINGLE = 6  # the items are alerts of tonight, to start new tracks
    SINGLE_AFAR = 7  # the same, across long gaps
    TRACKLET = 8  # tracklets, to start new tracks
    TRACKLET_AFAR = 9
    FIT = 10  # tracklets, to be given an orbit


ACROSS_SEASONS = (Task.WAKE, Task.LOOK_BACK, Task.JOIN, Task.SINGLE_AFAR, Task.TRACKLET_AFAR)


class Stage(NamedTuple):
    task: int
    context: SearchContext
    rules: Rules
    tracks: Arcs
    tracklets: Tracklets
    seeding: Seeding


@entry_point
def propose_for(stage: Stage, items: Array, work: Record, out: Arcs) -> tuple[int, int]:
    """Propose at most one arc per item while `out` has room. Returns how many items and arcs that made."""
    task, context, rules, tracks, tracklets, seeding = stage
    n_arcs = n_rows = 0
    for n_done, item in enumerate(items):
        if n_rows + MAX_ALERTS > len(out.rows):
            return n_done, n_arcs
        work.best.count, work.best.log_odds = 0, -math.inf
        if task >= Task.TRACKLET.value:
            tracklet = tracklets.table[item]
            rows = tracklets.rows[tracklet.start : tracklet.start + tracklet.count]
            if task == Task.FIT.value:
                fit_tracklet(work, tracklet, rows, seeding, context.inputs)
            else:
                seed_from_tracklet(
                    work, tracklet, rows, seeding, task == Task.TRACKLET_AFAR.value, context, rules
                )
        elif task >= Task.SINGLE.value:
            seed_from_single(work, item, seeding, task == Task.SINGLE_AFAR.value, context, rules)
        else:
            load_draft(work.base, tracks.table[item], tracks.rows)
            if task == Task.EXTEND.value:
                extend(work, context, rules)
            elif task == Task.CONTEST.value:
                contest(work, context, rules)
            elif task == Task.REVIEW.value:
                review(work, context, rules)
            elif task == Task.JOIN.value:
                join(work, context, rules)
            elif task == Task.WAKE.value:
                wake(work, context, rules)
            else:
                first_near = slot_of(
                    context.sky, context.sky.nights[context.tonight].number - rules.near_nights
                )
                is_late = context.tonight + 1 < len(context.sky.nights)
                recover(work, context, (0, len(context.sky.nights) if is_late else first_near), rules)
        arc = out.table[n_arcs]
        if work.best.log_odds > -math.inf:
            arc.item, arc.start, arc.track = item, n_rows, item if task < Task.SINGLE.value else NO_TRACK
            save_draft(work.best, context.inputs.observations, arc, out.rows)
            n_arcs, n_rows = n_arcs + 1, n_rows + arc.count
    return len(items), n_arcs
