"""The one seeder. It gives an alert some first orbits, and grows the likeliest into a track.

The end of a tracklet has its partner already. A single alert looks for one on other nights, wherever each
of the night's hypotheses says that its body was. Every new track has an alert from tonight, since the others
had their chance before.
"""

from __future__ import annotations

import math
from typing import NamedTuple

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
from fink_fat_module.orbits.fitting.ranging import scan_distances, start_at_distance
from fink_fat_module.orbits.motion.orbit import NO_HOST
from fink_fat_module.orbits.motion.planets import planet_state

from . import constants as c
from .drafts import insert, position_of, refit
from .growth import all_slots, gather, grow, review
from .night_odds import hit_weight
from .odds import is_close_pass
from .workspace import SearchContext, make_way


class Bars(NamedTuple):
    least_odds: float  # of a seed
    with_third: float  # the least with which it follows up one more alert


@kernel
def _enter(
    work: Record, count: int, partner: int, distance_au: float, host: int, odds: float, bars: Bars
) -> int:
    """Rank a seed among the `count` in `work.seeds`, if it is likely enough. Returns the new count."""
    log_odds = math.log(odds)
    if log_odds > bars.least_odds:
        place, count = make_way(work.seeds, work.seeds.log_odds, count, log_odds)
        if place >= 0:
            seed = work.seeds[place]
            seed.partner, seed.distance_au, seed.host = partner, distance_au, host
            seed.log_odds, seed.bar = log_odds, bars.with_third
    return count


@kernel
def _enter_peaks(
    work: Record, count: int, partner: int, scan: Record, odds_per_density: float, bars: Bars
) -> int:
    """Likewise, for each likely distance that `scan_distances` has found."""
    for distance_au, density in zip(scan.distances_au, scan.densities):
        if density > 0.0:
            count = _enter(work, count, partner, distance_au, NO_HOST, density * odds_per_density, bars)
    return count


@kernel
def seeds_of_tracklet(work: Record, tracklet: Record, first: int) -> int:
    """Fill `work.seeds`, and return their number. A tracklet's odds are shared among its distances."""
    total, bars = 0.0, Bars(c.LEAST_TRACKLET_ODDS, c.LEAST_TRACKLET_ODDS)
    for density in tracklet.densities:
        total += density
    odds = math.exp(min(tracklet.log_odds, 500.0))  # more would overflow
    count = _enter_peaks(work, 0, first, tracklet, odds / total, bars)
    share, ratio = c.PERIHELION_SEED
    return _enter(work, count, first, ratio * tracklet.distances_au[0], NO_HOST, share * odds, bars)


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
    observations = context.inputs.observations
    dusk, dawn = observations[night.earliest_row], observations[night.latest_row]
    start = unit(minus(moved(position, dusk.mjd_tt - seen.mjd_tt, velocity), load(dusk.observer)))
    end = unit(minus(moved(position, dawn.mjd_tt - seen.mjd_tt, velocity), load(dawn.observer)))
    days = max(abs(dusk.mjd_tt - seen.mjd_tt), abs(dawn.mjd_tt - seen.mjd_tt))
    parallax_rad = depth_per_au * norm(minus(load(seen.observer), load(dawn.observer)))
    radius_rad = min(0.5 * norm(minus(end, start)) + parallax_rad + scatter_rad_day * days, widest_rad)
    return find_near(night, context.sky.entries, unit(moved(start, 1.0, end)), radius_rad, found)


@kernel
def _pair_up(work: Record, count: int, anchor: int, hypothesis: Record, context: SearchContext) -> int:
    """Rank the anchor's pairs under one hypothesis among the `count` in `work.seeds`. Returns the count."""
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
    least_odds = math.exp(hypothesis.least_odds) / hit_weight(0, own, False)
    bars = Bars(math.log(least_odds), hypothesis.bar)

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
            for k in range(n_partners):
                partner = as_index(work.found[k])
                other, background = observations[partner], context.backgrounds[partner]
                days = seen.mjd_tt - other.mjd_tt
                # The odds of a pair, for each body per (rad/day)^2 that moves as it does.
                rarity = c.DETECTION_CHANCE * hit_weight(0, background, False) / (background.per_sr * days**2)
                rarity *= magnitude_ratio(float(seen.v_mag), other, background)
                if host != NO_HOST:
                    moved_au = norm(minus(offset, sky_offset(other, host, planets)[0]))
                    if moved_au < escape_speed(host, norm(offset)) * abs(days):
                        count = _enter(work, count, partner, math.nan, host, moons_per_rate * rarity, bars)
                elif density_ceiling(motion_between(other, seen), belt, kuiper) * rarity > least_odds:
                    scan_distances(other, seen, work.distances_au, work.densities)
                    count = _enter_peaks(work, count, partner, work, rarity, bars)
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
        # Other sites may have seen it tonight, and an orbit may find what a line has missed.
        if base.n_nights == 1 and slot == tonight:
            gather(base, work, context, (slot, slot + 1))
            if base.orbit.n_fitted < base.count and not refit(base, context.inputs):
                continue
        if is_close_pass(base):  # which may be a track by itself
            gather(base, work, context, all_slots(context))
            review(work, context)
            if best.count > 0:
                return

        # A seed counts for no more than its share of the likeliest one's odds: it is not yet an orbit.
        least_gain = seed.bar - min(base.log_odds, seed.log_odds - work.seeds[0].log_odds)
        needed_gain, base.log_odds = c.TRACK_ODDS - base.log_odds, min(base.log_odds, 0.0)
        if slot != tonight:
            grow(work, context, (tonight, tonight + 1), least_gain, needed_gain)
        else:
            grow(work, context, (0, tonight), least_gain, needed_gain)
            grow(work, context, (tonight + 1, len(context.sky.nights)), least_gain, needed_gain)
