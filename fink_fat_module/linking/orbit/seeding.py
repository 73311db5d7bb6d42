"""Proposes new tracks, each grown from a tracklet, or from two single alerts.

Every new track has an alert from tonight, since the others had their chance before: if a tracklet is older,
the alert that makes it a track must be tonight's.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from fink_fat_module.compute.compiled import Array, Record, as_index, kernel
from fink_fat_module.observed.sky_index import slot_around, slot_of
from fink_fat_module.orbits.constants import DEGREE
from fink_fat_module.orbits.fitting.moons import giant_near, start_as_moon
from fink_fat_module.orbits.fitting.observations import FitInputs
from fink_fat_module.orbits.fitting.ranging import MAX_PEAKS, start_at_distance
from fink_fat_module.orbits.motion.orbit import NO_HOST

from .arcs import MAX_ALERTS, copy_draft, holds, insert, refit
from .growth import branch_out, gather, sweep
from .night_odds import hit_weight
from .odds import finish, is_close_pass
from .pairs import LEAST_PEAK_SHARE, add_moon_pairs, add_pairs, enter_pair, partners_afar, partners_in_crowd
from .reaching import reach_out
from .rules import Rules
from .workspace import SearchContext


class Seeding(NamedTuple):
    least_odds: float  # of the tracklets or pairs to follow up
    triple_odds: float  # the least for which one of them with an alert of another night is followed up
    most_odds: float = math.inf  # a likelier tracklet has had its turn
    n_partners: float = 0.0  # how many a single alert may try on nights that are not near
    most_easing: float = 0.0  # of both least odds, for single alerts; a negative one raises them


_PARTNERS_PER_NIGHT_SEARCHED = 0.1  # what a look at a night costs


@kernel
def _list_distances(work: Record, tracklet: Record, first: int, seeding: Seeding) -> int:
    """Put into `work.pairs` the first orbits of a tracklet that are worth following up."""
    count, total = 0, 0.0
    for peak in range(MAX_PEAKS):
        total += tracklet.densities[peak]
    for peak in range(MAX_PEAKS):
        if tracklet.densities[peak] > LEAST_PEAK_SHARE * tracklet.densities[0]:
            log_odds = tracklet.log_odds + math.log(tracklet.densities[peak] / total)
            if seeding.least_odds < log_odds < seeding.most_odds:
                count = enter_pair(work.pairs, count, first, tracklet.distances_au[peak], NO_HOST, log_odds)
    return count


@kernel
def _find_near_pairs(
    work: Record, anchor: int, least_odds: float, context: SearchContext, rules: Rules
) -> int:
    count, seen = 0, context.inputs.observations[anchor]
    for turn in range(1, 2 * rules.single_pair_nights + 1):
        slot = slot_around(context.sky, context.tonight, turn, rules.single_pair_nights)
        if slot >= 0:
            n_partners = partners_in_crowd(anchor, slot, context, rules, work.found)
            count = add_pairs(work, count, anchor, n_partners, context, rules, least_odds)
    planet = giant_near(seen, context.inputs.planets)
    for turn in range(0 if planet == NO_HOST else 2 * rules.third_alert_nights + 1):
        slot = slot_around(context.sky, context.tonight, turn, rules.third_alert_nights)
        if slot >= 0:
            count = add_moon_pairs(work, count, anchor, planet, slot, context, least_odds)
    return count


@kernel
def _find_far_pairs(work: Record, anchor: int, seeding: Seeding, context: SearchContext, rules: Rules) -> int:
    """Walk back through the nights until the anchor has met as many partners as it may."""
    count, tonight = 0, context.sky.nights[context.tonight].number
    for is_distant in (True, False):
        slot, n_left = context.tonight - 1, seeding.n_partners
        while (
            slot >= 0
            and n_left > 0.0
            and tonight - context.sky.nights[slot].number <= rules.longest_pair_nights
        ):
            n_partners = partners_afar(anchor, slot, is_distant, context, work.found)
            if not 0 <= n_partners <= 1.0 + 2.0 * n_left:
                break
            count = add_pairs(work, count, anchor, n_partners, context, rules, seeding.least_odds)
            slot, n_left = slot - 1, n_left - n_partners - _PARTNERS_PER_NIGHT_SEARCHED
    return count


@kernel
def _easing(seeding: Seeding, per_sr: float, rules: Rules) -> float:
    """Where alerts are few, long shots cost little. In a crowd the odds stay as they are, either way."""
    emptiness = max(math.log(rules.crowded_per_deg2 / (per_sr * DEGREE**2)), 0.0)
    return min(max(seeding.most_easing, -emptiness), emptiness)


@kernel
def _start_base(base: Record, anchor: int, between: Array, pair: Record, inputs: FitInputs) -> bool:
    observations = inputs.observations
    if pair.host == NO_HOST:
        start_at_distance(base.orbit, observations[pair.partner], observations[anchor], pair.distance_au)
    else:
        start_as_moon(base.orbit, observations[pair.partner], observations[anchor], pair.host, inputs.planets)
    base.count, base.log_odds = 0, pair.log_odds
    base.n_nights = 1 + (observations[anchor].night != observations[pair.partner].night)
    insert(base, observations, pair.partner)
    for row in between[: MAX_ALERTS - 2]:
        insert(base, observations, as_index(row))
    insert(base, observations, anchor)
    return refit(base, inputs)


@kernel
def _follow_up(
    work: Record, log_odds: float, triple_odds: float, is_afar: bool, context: SearchContext, rules: Rules
) -> None:
    """Look for another night's alert for `work.base`, nearest first, until a secure track comes of one."""
    base, tonight = work.base, context.sky.nights[context.tonight].number
    least_gain = triple_odds - min(log_odds, 0.0)
    if is_afar:
        # A tracklet has tried the near nights already.
        stop = (
            slot_of(context.sky, tonight - rules.third_alert_nights)
            if base.n_nights == 1
            else len(context.sky.nights)
        )
        reach_out(work, context, (0, stop), min(log_odds, 0.0), least_gain, rules)
    elif base.n_nights == 1 and context.inputs.observations[base.rows[0]].night != tonight:
        branch_out(work, context, context.tonight, log_odds, least_gain, rules)
    else:
        for turn in range(1, 2 * rules.third_alert_nights + 1):
            slot = slot_around(context.sky, context.tonight, turn, rules.third_alert_nights)
            if slot >= 0 and work.best.log_odds < rules.secure_odds:
                branch_out(work, context, slot, log_odds, least_gain, rules)


@kernel
def seed_from_single(
    work: Record, anchor: int, seeding: Seeding, is_afar: bool, context: SearchContext, rules: Rules
) -> None:
    """Put into `work.best` the best track that grows from one of the pairs of an alert of tonight."""
    background = context.backgrounds[anchor]
    easing = _easing(seeding, background.per_sr, rules)
    if is_afar:
        n_pairs = _find_far_pairs(work, anchor, seeding, context, rules)
    else:
        least_odds = seeding.least_odds - easing - math.log(hit_weight(0, background, False))
        n_pairs = _find_near_pairs(work, anchor, least_odds, context, rules)
    for pair in work.pairs[:n_pairs]:
        if work.best.log_odds >= rules.secure_odds or holds(work.best, pair.partner):
            continue
        if _start_base(work.base, anchor, work.found[:0], pair, context.inputs):
            _follow_up(work, pair.log_odds, seeding.triple_odds - easing, is_afar, context, rules)


@kernel
def seed_from_tracklet(
    work: Record,
    tracklet: Record,
    rows: Array,
    seeding: Seeding,
    is_afar: bool,
    context: SearchContext,
    rules: Rules,
) -> None:
    """Put into `work.best` the best track that grows from one of the first orbits of a tracklet."""
    base, best, anchor = work.base, work.best, as_index(rows[-1])
    slot = slot_of(context.sky, as_index(context.inputs.observations[anchor].night))
    for pair in work.pairs[: _list_distances(work, tracklet, as_index(rows[0]), seeding)]:
        if best.count > 0 or not _start_base(base, anchor, rows[1:-1], pair, context.inputs):
            continue
        # Other sites may have seen it that night, and its orbit may find what a line has missed.
        log_odds = pair.log_odds + gather(base, work, context, slot, rules, True)
        if is_close_pass(base) and not is_afar:
            copy_draft(best, base)
            sweep(best, work, context, slot, rules)
            if finish(best, context.inputs, context.backgrounds, rules):
                return
            best.count = 0
        _follow_up(work, log_odds, seeding.triple_odds, is_afar, context, rules)


@kernel
def fit_tracklet(work: Record, tracklet: Record, rows: Array, seeding: Seeding, inputs: FitInputs) -> None:
    """Put into `work.best` the tracklet with the likeliest of its first orbits."""
    for pair in work.pairs[: _list_distances(work, tracklet, as_index(rows[0]), seeding)]:
        if work.best.count == 0 and _start_base(work.base, as_index(rows[-1]), rows[1:-1], pair, inputs):
            copy_draft(work.best, work.base)
