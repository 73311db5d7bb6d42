"""Proposes new tracks, each grown from a pair of alerts.

A pair is an *anchor* and an earlier partner. Every new track has an alert from tonight, since
the others had their chance before: if the anchor is older, the third alert must be tonight's.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..orbits.compiled import Array, Record, entry_point, kernel
from ..orbits.ranging import start_at_distance
from .arcs import NO_TRACK, Arcs, holds, insert, refit
from .growth import branch_out, gather
from .pairs import add_pairs
from .proposals import is_full, put_forward
from .rules import Rules
from .scene import Scene


class Seeding(NamedTuple):
    anchor_slot: int
    is_same_night: bool  # whether partners come from the anchor's night or from those around it
    odds_range: tuple[float, float]  # of the pairs to follow up


@kernel
def _find_pairs(work: Record, anchor: int, seeding: Seeding, scene: Scene, rules: Rules) -> int:
    count = 0
    for slot in scene.nearest_slots[seeding.anchor_slot]:
        gap = abs(scene.sky.nights[slot].number - scene.observations[anchor].night)
        if gap > (0 if seeding.is_same_night else rules.single_pair_nights):
            break
        if gap > 0 or seeding.is_same_night:
            count = add_pairs(work, count, anchor, slot, scene, rules, seeding.odds_range)
    return count


@kernel
def _start_base(base: Record, anchor: int, pair: Record, observations: Array) -> bool:
    start_at_distance(base.orbit, observations[pair.partner], observations[anchor], pair.distance_au)
    base.count = 0
    insert(base, observations, anchor)
    insert(base, observations, pair.partner)
    return refit(base, observations)


@kernel
def _follow_pair(work: Record, log_odds: float, seeding: Seeding, scene: Scene, rules: Rules) -> None:
    """Look for a third alert, nearest nights first, until a secure track comes of one."""
    anchor_night = scene.sky.nights[seeding.anchor_slot].number
    for slot in scene.nearest_slots[seeding.anchor_slot][1:]:
        if abs(scene.sky.nights[slot].number - anchor_night) > rules.third_alert_nights:
            break
        if scene.tonight in (slot, seeding.anchor_slot):
            branch_out(work, scene, slot, log_odds, rules.triple_odds - min(log_odds, 0.0), rules)
            if work.best.log_odds >= rules.secure_odds:
                break


@kernel
def _seed_from(work: Record, anchor: int, seeding: Seeding, scene: Scene, rules: Rules) -> None:
    base, best = work.base, work.best
    best.count, best.log_odds = 0, -math.inf
    for k in range(_find_pairs(work, anchor, seeding, scene, rules)):
        pair = work.pairs[k]
        if holds(best, pair.partner) or not _start_base(base, anchor, pair, scene.observations):
            continue
        log_odds = pair.log_odds
        if seeding.is_same_night:
            log_odds += gather(base, work, scene, seeding.anchor_slot, rules)
            if base.count > 3 and base.rows[base.count - 1] != anchor:
                return  # a long tracklet is followed up once, from its last alert
        _follow_pair(work, log_odds, seeding, scene, rules)
        if best.log_odds >= rules.secure_odds or base.count > 3:
            return


@entry_point
def seed_tracks(
    seeding: Seeding, scene: Scene, rules: Rules, anchors: Array, work: Record, out: Arcs
) -> tuple[int, int]:
    n_arcs = 0
    for n_done, anchor in enumerate(anchors):
        if is_full(out, n_arcs):
            return n_done, n_arcs
        _seed_from(work, np.int64(anchor), seeding, scene, rules)
        if work.best.log_odds > -math.inf:
            n_arcs = put_forward(work.best, NO_TRACK, scene.observations, out, n_arcs)
    return len(anchors), n_arcs
