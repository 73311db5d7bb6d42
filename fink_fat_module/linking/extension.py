"""Proposes more alerts for the tracks that exist: tonight's, and those of other seasons."""

from __future__ import annotations

import math

from ..orbits.compiled import Record, as_index, kernel
from .arcs import copy_draft, gap_nights, refit
from .growth import branch_out, gather, sweep
from .odds import finish
from .rules import Rules
from .scene import Scene
from .search import may_be_in_view

_SETTLED_NIGHTS = 4  # by then a track has found all that the recent nights hold for it


@kernel
def extend(work: Record, scene: Scene, rules: Rules) -> None:
    """Put into `work.best` the track in `work.base` with tonight's alerts, if it has any."""
    base, best = work.base, work.best
    if base.n_nights < _SETTLED_NIGHTS or base.log_odds < rules.secure_odds:
        branch_out(work, scene, scene.tonight, base.log_odds, -rules.trial_gain, rules)
        return
    copy_draft(best, base)
    if gather(best, work, scene, scene.tonight, rules, False) == 0.0:
        best.log_odds = -math.inf
        return
    count = best.count
    if finish(best, scene.world, scene.backgrounds, rules) and best.count < count:
        sweep(best, work, scene, scene.tonight, rules)  # what was dropped may have hidden the right alerts
        finish(best, scene.world, scene.backgrounds, rules)


@kernel
def contest(work: Record, scene: Scene, rules: Rules) -> None:
    """Put into `work.best` the new track in `work.base` with what other tracks hold of its body."""
    best = work.best
    copy_draft(best, work.base)
    if sweep(best, work, scene, scene.tonight, rules) > 0.0:
        finish(best, scene.world, scene.backgrounds, rules)
    if best.log_odds <= work.base.log_odds + rules.member_gain:
        best.log_odds = -math.inf


@kernel
def recover(work: Record, scene: Scene, slots: range, rules: Rules) -> None:
    """Put into `work.best` the track in `work.base` with what it finds on nights far from its own."""
    base, best = work.base, work.best
    has_grown = False
    for slot in slots:
        gap = gap_nights(base, scene.world.observations, scene.sky.nights[slot])
        if not (rules.longest_gap_nights < gap <= rules.sleep_nights):
            continue
        if not may_be_in_view(base.orbit, scene, slot, work.found):
            continue
        if not base.orbit.feels_planets:
            base.orbit.feels_planets = True
            if not refit(base, scene.world):
                break
        best.count, best.log_odds = 0, base.log_odds + rules.recovery_odds
        branch_out(work, scene, as_index(slot), base.log_odds, 0.0, rules)
        if best.count > 0:
            copy_draft(base, best)
            has_grown = True
    copy_draft(best, base)
    if not has_grown:
        best.log_odds = -math.inf
