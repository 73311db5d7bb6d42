"""Proposes tonight's alerts for the tracks that exist."""

from __future__ import annotations

import math

import numpy as np

from ..orbits.compiled import Array, Record, entry_point, kernel
from .arcs import Arcs, copy_draft, load_draft
from .growth import branch_out, gather, sweep
from .odds import finish
from .proposals import is_full, put_forward
from .rules import Rules
from .scene import Scene

_SETTLED_NIGHTS = 5  # by then a track has found all that the earlier nights hold for it


@kernel
def _extend_settled(work: Record, scene: Scene, rules: Rules) -> None:
    best = work.best
    copy_draft(best, work.base)
    if gather(best, work, scene, scene.tonight, rules) == 0.0:
        best.log_odds = -math.inf
        return
    count = best.count
    finish(best, scene.observations, scene.backgrounds, rules)
    if best.count < count:  # what was dropped may have hidden the right alerts
        sweep(best, work, scene, scene.tonight, rules)
        finish(best, scene.observations, scene.backgrounds, rules)


@entry_point
def extend_tracks(
    tracks: Arcs, scene: Scene, rules: Rules, chosen: Array, work: Record, out: Arcs
) -> tuple[int, int]:
    n_arcs = 0
    for n_done, track in enumerate(chosen):
        if is_full(out, n_arcs):
            return n_done, n_arcs
        base, best = work.base, work.best
        load_draft(base, tracks.table[track], tracks.rows)
        best.count, best.log_odds = 0, -math.inf
        if base.n_nights >= _SETTLED_NIGHTS:
            _extend_settled(work, scene, rules)
        else:
            branch_out(work, scene, scene.tonight, base.log_odds, -rules.trial_gain, rules)
        if best.log_odds > -math.inf:
            n_arcs = put_forward(best, track, scene.observations, out, n_arcs)
    return len(chosen), n_arcs
