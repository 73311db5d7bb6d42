"""The one seeder. It gives an alert some first orbits, and grows the likeliest into a track.

The end of a tracklet has its partner already. A single alert looks for one on other nights, wherever each
of the night's hypotheses says that its body was. Every new track has an alert from tonight, since the others
had their chance before.
"""

from __future__ import annotations

import math

from fink_fat_module.compute.compiled import Array, Record, as_index, kernel
from fink_fat_module.compute.vectors import Vector, load, minus, moved, norm, unit
from fink_fat_module.observed.chance import magnitude_ratio
from fink_fat_module.observed.sky_index import find_near, slot_of
from fink_fat_module.observed.tracklets.evidence import (
    belt_motion,
    circular_state,
    density_ceiling,
    motion_between,
)
from fink_fat_module.orbits.fitting.moons import (
    MOON_SHARE,
    escape_speed,
    giant_near,
    sky_offset,
    start_as_moon,
)
from fink_fat_module.orbits.fitting.observations import FitInputs
from fink_fat_module.orbits.fitting.population import kuiper_share
from fink_fat_module.orbits.fitting.ranging import MAX_PEAKS, scan_distances, start_at_distance
from fink_fat_module.orbits.motion.orbit import NO_HOST
from fink_fat_module.orbits.motion.planets import planet_state

from . import constants as c
from .drafts import clear, copy_draft, insert, position_of, refit
from .growth import all_slots, gather, grow
from .night_odds import hit_weight
from .odds import finish, is_close_pass
from .workspace import SearchContext, make_way


@kernel
def _enter_seeds(
    work: Record, count: int, partner: int, peaks: Record, host: int, odds_per_density: float, bars: Record
) -> int:
    """Rank a seed for each likely distance of `peaks` among the `count` in `work.seeds`. Returns how many then."""
    for peak in range(MAX_PEAKS):
        if peaks.densities[peak] > c.LEAST_PEAK_SHARE * peaks.densities[0]:
            log_odds = math.log(peaks.densities[peak] * odds_per_density)
            if log_odds > bars[0]:
                place, count = make_way(work.seeds, work.seeds.log_odds, count, log_odds)
                if place >= 0:
                    seed = work.seeds[place]
                    seed.partner, seed.distance_au, seed.host = partner, peaks.distances_au[peak], host
                    seed.log_odds, seed.bar = log_odds, bars[1]
    return count


@kernel
def seeds_of_tracklet(work: Record, tracklet: Record, first: int, least_odds: float) -> int:
    """Fill `work.seeds`, and return their number. A tracklet's odds are shared among its distances."""
    total = 0.0
    for peak in range(MAX_PEAKS):
        total += tracklet.densities[peak]
    odds = math.exp(min(tracklet.log_odds, 500.0))
    return _enter_seeds(
        work, 0, first, tracklet, NO_HOST, odds / total, (least_odds, c.LEAST_SEED_ODDS + 1.0)
    )


@kernel
def _list_partners(
    seen: Record,
    state: tuple[Vector, Vector],
    spread: tuple[float, float, float],
    night: Record,
    context: SearchContext,
    found: Array,
) -> int:
    """The night's alerts around where a body in that state was.

    `spread` is a hypothesis's depth and scatter, and the radius beyond which a crowd has too many.
    """
    (position, velocity), (depth_per_au, scatter_rad_day, widest_rad) = state, spread
    dusk, dawn = (
        context.inputs.observations[night.earliest_row],
        context.inputs.observations[night.latest_row],
    )
    start = unit(minus(moved(position, dusk.mjd_tt - seen.mjd_tt, velocity), load(dusk.observer)))
    end = unit(minus(moved(position, dawn.mjd_tt - seen.mjd_tt, velocity), load(dawn.observer)))
    days = max(abs(dusk.mjd_tt - seen.mjd_tt), abs(dawn.mjd_tt - seen.mjd_tt))
    parallax_rad = depth_per_au * norm(minus(load(seen.observer), load(dawn.observer)))
    radius_rad = min(0.5 * norm(minus(end, start)) + parallax_rad + scatter_rad_day * days, widest_rad)
    return find_near(night, context.sky.entries, unit(moved(start, 1.0, end)), radius_rad, found)


@kernel
def _pair_up(work: Record, count: int, anchor: int, hypothesis: Record, context: SearchContext) -> int:
    """Rank the anchor's pairs under one hypothesis among the `count` in `work.seeds`. Returns how many then."""
    (observations, planets), nights = context.inputs, context.sky.nights
    seen, own, host = observations[anchor], context.backgrounds[anchor], NO_HOST
    state, scatter_rad_day = circular_state(seen, hypothesis.sun_distance_au), hypothesis.scatter_rad_day
    offset, moons_per_rate = (0.0, 0.0, 0.0), 0.0
    if math.isnan(hypothesis.sun_distance_au):
        host = giant_near(seen, planets)
        if host == NO_HOST:
            return count
        offset, to_point = sky_offset(seen, host, planets)
        state = moved(load(seen.observer), 1.0, to_point), planet_state(planets, host, seen.mjd_tt)[1]
        scatter_rad_day = escape_speed(host, norm(offset)) / norm(to_point)
        moons_per_rate = MOON_SHARE / (math.pi * scatter_rad_day**2)
    spread = hypothesis.depth_per_au, scatter_rad_day, math.sqrt(c.NEIGHBOURS / (math.pi * own.per_sr))
    belt, kuiper = belt_motion(seen), kuiper_share(float(seen.v_mag))
    # Among many exposures, a lone alert is seldom a body's.
    bars = hypothesis.least_odds - math.log(hit_weight(0, own, False)), hypothesis.bar
    least_odds = math.exp(bars[0])

    for step in (-1, 1):
        slot, n_left = context.tonight + step, hypothesis.n_partners
        while 0 <= slot < len(nights) and n_left > 0.0:
            night, slot = nights[slot], slot + step
            gap = abs(night.number - seen.night)
            if gap > hypothesis.longest_gap:
                break
            if gap < hypothesis.shortest_gap:
                continue
            n_partners = _list_partners(seen, state, spread, night, context, work.found)
            n_left -= n_partners + c.PARTNERS_PER_LOOK
            for partner in work.found[:n_partners]:
                other, background = observations[partner], context.backgrounds[partner]
                days = seen.mjd_tt - other.mjd_tt
                # The odds of a pair, for each body per (rad/day)^2 that moves as it does.
                rarity = c.DETECTION_CHANCE * hit_weight(0, background, False) / (background.per_sr * days**2)
                rarity *= magnitude_ratio(float(seen.v_mag), other, background)
                if host != NO_HOST:
                    moved_au = norm(minus(offset, sky_offset(other, host, planets)[0]))
                    is_bound = moved_au < escape_speed(host, norm(offset)) * abs(days)
                    for peak in range(MAX_PEAKS):
                        work.densities[peak] = moons_per_rate if is_bound and peak == 0 else 0.0
                elif density_ceiling(motion_between(other, seen), belt, kuiper) * rarity > least_odds:
                    scan_distances(other, seen, work.distances_au, work.densities)
                else:
                    continue
                count = _enter_seeds(work, count, as_index(partner), work, host, rarity, bars)
    return count


@kernel
def seeds_of_single(work: Record, anchor: int, hypotheses: Array, context: SearchContext) -> int:
    """Fill `work.seeds`, and return their number."""
    count = 0
    for hypothesis in hypotheses:
        count = _pair_up(work, count, anchor, hypothesis, context)
    return count


@kernel
def start_draft(draft: Record, seed: Record, rows: Array, inputs: FitInputs) -> bool:
    """Of the seed's partner and some more rows, of which the last is the anchor. False if no orbit fits."""
    observations = inputs.observations
    partner, anchor = observations[seed.partner], observations[rows[-1]]
    if seed.host == NO_HOST:
        start_at_distance(draft.orbit, partner, anchor, seed.distance_au)
    else:
        start_as_moon(draft.orbit, partner, anchor, seed.host, inputs.planets)
    draft.count, draft.log_odds, draft.n_nights = 0, seed.log_odds, 1 + (anchor.night != partner.night)
    insert(draft, observations, seed.partner)
    for row in rows[1 - c.MAX_ALERTS :]:
        insert(draft, observations, as_index(row))
    return refit(draft, inputs)


@kernel
def grow_seeds(work: Record, n_seeds: int, rows: Array, context: SearchContext) -> None:
    """Put into `work.best` the best track that grows from one of `work.seeds` with those rows."""
    base, best, tonight = work.base, work.best, context.tonight
    slot = slot_of(context.sky, as_index(context.inputs.observations[rows[-1]].night))
    for seed in work.seeds[:n_seeds]:
        if best.log_odds >= c.SECURE_ODDS or position_of(best, seed.partner) >= 0:
            continue
        if not start_draft(base, seed, rows, context.inputs):
            continue
        if base.n_nights == 1:  # other sites may have seen it, and an orbit may find what a line has missed
            base.log_odds += gather(base, work, context, (slot, slot + 1))
            if base.orbit.n_fitted < base.count and not refit(base, context.inputs):
                continue
        if is_close_pass(base):  # which may be a track by itself
            copy_draft(best, base)
            gather(best, work, context, all_slots(context))
            if finish(best, context.inputs, context.backgrounds):
                return
            clear(best)

        least_gain, needed_gain = seed.bar - min(base.log_odds, 0.0), c.TRACK_ODDS - base.log_odds
        base.log_odds = min(base.log_odds, 0.0)  # however sure a tracklet is, it is not yet an orbit
        if slot != tonight:
            grow(work, context, (tonight, tonight + 1), least_gain, needed_gain)
        else:
            grow(work, context, (0, tonight), least_gain, needed_gain)
            grow(work, context, (tonight + 1, len(context.sky.nights)), least_gain, needed_gain)
