"""Finds the pairs of single alerts from two nights that are worth following up, and their distances."""

from __future__ import annotations

import math

from fink_fat_module.compute.compiled import Array, Record, Records, as_index, kernel
from fink_fat_module.compute.vectors import load, minus, moved, norm, scaled, unit
from fink_fat_module.observed.chance import magnitude_ratio
from fink_fat_module.observed.sky_index import find_near
from fink_fat_module.observed.tracklets.evidence import belt_motion, density_ceiling
from fink_fat_module.orbits.constants import ARCSEC, DEGREE
from fink_fat_module.orbits.fitting.moons import MOON_SHARE, escape_speed, sky_offset
from fink_fat_module.orbits.fitting.observations import direction_of, same_exposure
from fink_fat_module.orbits.fitting.population import kuiper_share
from fink_fat_module.orbits.fitting.ranging import MAX_PEAKS, scan_distances
from fink_fat_module.orbits.motion.orbit import NO_HOST
from fink_fat_module.orbits.motion.planets import planet_state

from .night_odds import DETECTION_CHANCE, hit_weight
from .rules import Rules
from .workspace import SearchContext, make_way

_BELT_SCATTER_RAD_DAY = 0.15 * DEGREE
_NEAREST_DISTANT_AU, _DISTANT_RATE_RAD_DAY = 20.0, 0.012 * DEGREE  # its own motion, without the parallax
# Two alerts farther apart give no first orbit: it is a series in the time between them.
_LONGEST_BELT_PAIR_DAYS, _LONGEST_DISTANT_PAIR_DAYS = 25.0, 420.0
LEAST_PEAK_SHARE = 0.002  # of a pair's best distance, for another to be tried
_SMALLEST_SEARCH_RAD = 2.0 * ARCSEC
_PLANETS_RATE_RAD_DAY = 0.25 * DEGREE  # Jupiter's greatest
_OPTIMISM = 30.0  # a partner's night may be emptier than the anchor's, and its magnitude may match


@kernel
def enter_pair(
    pairs: Records, count: int, partner: int, distance_au: float, host: int, log_odds: float
) -> int:
    place, count = make_way(pairs, pairs.log_odds, count, log_odds)
    if place >= 0:
        pairs[place].partner, pairs[place].distance_au = partner, distance_au
        pairs[place].host, pairs[place].log_odds = host, log_odds
    return count


@kernel
def _may_precede(other: Record, seen: Record) -> bool:
    """Within a night, a pair is found from its later alert."""
    return (other.night != seen.night or other.mjd_tt < seen.mjd_tt) and not same_exposure(seen, other)


@kernel
def partners_in_crowd(anchor: int, slot: int, context: SearchContext, rules: Rules, found: Array) -> int:
    """The night's alerts around where the anchor's body most likely was: in a crowd, only the nearest."""
    seen, night = context.inputs.observations[anchor], context.sky.nights[slot]
    earliest = context.inputs.observations[night.earliest_row].mjd_tt - seen.mjd_tt
    latest = context.inputs.observations[night.latest_row].mjd_tt - seen.mjd_tt
    affordable_rad = math.sqrt(rules.partners_per_night / (math.pi * context.backgrounds[anchor].per_sr))
    radius_rad = min(affordable_rad, rules.fastest_deg_day * DEGREE * max(abs(earliest), abs(latest)))
    centre = unit(moved(direction_of(seen), 0.5 * (earliest + latest), belt_motion(seen)))
    return find_near(night, context.sky.entries, centre, max(radius_rad, _SMALLEST_SEARCH_RAD), found)


@kernel
def partners_afar(anchor: int, slot: int, is_distant: bool, context: SearchContext, found: Array) -> int:
    """The night's alerts where the anchor's body would have been if it is distant, or if it is of the belt.

    Gives -1 for a night too far for that guess.
    """
    seen, night = context.inputs.observations[anchor], context.sky.nights[slot]
    then = context.inputs.observations[night.latest_row]
    days = then.mjd_tt - seen.mjd_tt
    if abs(days) > (_LONGEST_DISTANT_PAIR_DAYS if is_distant else _LONGEST_BELT_PAIR_DAYS):
        return -1
    if is_distant:
        parallax = minus(load(seen.observer), load(then.observer))
        centre = unit(moved(direction_of(seen), 0.5 / _NEAREST_DISTANT_AU, parallax))
        radius_rad = 0.5 * norm(parallax) / _NEAREST_DISTANT_AU + _DISTANT_RATE_RAD_DAY * abs(days)
    else:
        centre = unit(moved(direction_of(seen), days, belt_motion(seen)))
        radius_rad = _BELT_SCATTER_RAD_DAY * abs(days)
    return find_near(night, context.sky.entries, centre, radius_rad, found)


@kernel
def add_pairs(
    work: Record,
    count: int,
    anchor: int,
    n_partners: int,
    context: SearchContext,
    rules: Rules,
    least_log_odds: float,
) -> int:
    """Add the anchor's pairs with `work.found` to the `count` in `work.pairs`. Returns how many then."""
    if n_partners == 0:
        return count
    seen = context.inputs.observations[anchor]
    belt, least_odds = belt_motion(seen), math.exp(least_log_odds)
    kuiper = kuiper_share(float(seen.v_mag))
    for k in range(n_partners):
        partner = as_index(work.found[k])
        other, background = context.inputs.observations[partner], context.backgrounds[partner]
        days = seen.mjd_tt - other.mjd_tt
        motion = scaled(1.0 / days, minus(direction_of(seen), direction_of(other)))
        rarity = DETECTION_CHANCE * magnitude_ratio(float(seen.v_mag), other, background)
        rarity *= hit_weight(0, background, False) / (background.per_sr * days * days)
        if (
            norm(motion) > rules.fastest_deg_day * DEGREE
            or density_ceiling(motion, belt, kuiper) * rarity < least_odds
        ):
            continue
        scan_distances(other, seen, work.distances_au, work.densities)
        for peak in range(MAX_PEAKS):
            if work.densities[peak] > max(LEAST_PEAK_SHARE * work.densities[0], least_odds / rarity):
                log_odds = math.log(work.densities[peak] * rarity)
                count = enter_pair(work.pairs, count, partner, work.distances_au[peak], NO_HOST, log_odds)
    return count


@kernel
def add_moon_pairs(
    work: Record, count: int, anchor: int, planet: int, slot: int, context: SearchContext, least_odds: float
) -> int:
    """As `add_pairs`, for the night's alerts that keep their place beside a planet as its moon would."""
    observations, planets, night = (
        context.inputs.observations,
        context.inputs.planets,
        context.sky.nights[slot],
    )
    seen, then = observations[anchor], observations[night.latest_row]
    offset, to_point = sky_offset(seen, planet, planets)
    fastest_rad_day = escape_speed(planet, norm(offset)) / norm(to_point)
    first_days, last_days = observations[night.earliest_row].mjd_tt - seen.mjd_tt, then.mjd_tt - seen.mjd_tt
    if night.number == seen.night:
        centre, radius_rad = direction_of(seen), (fastest_rad_day + _PLANETS_RATE_RAD_DAY) * -first_days
    else:
        centre = unit(
            minus(moved(planet_state(planets, planet, then.mjd_tt)[0], 1.0, offset), load(then.observer))
        )
        radius_rad = fastest_rad_day * max(-first_days, last_days) + _PLANETS_RATE_RAD_DAY * (
            last_days - first_days
        )
        least_area_sr = math.pi * (fastest_rad_day * min(abs(first_days), abs(last_days))) ** 2
        own = context.backgrounds[anchor]
        if (
            math.log(_OPTIMISM * MOON_SHARE * hit_weight(0, own, False) / (least_area_sr * own.per_sr))
            < least_odds
        ):
            return count
    for k in range(find_near(night, context.sky.entries, centre, radius_rad, work.found)):
        partner = as_index(work.found[k])
        other, background = observations[partner], context.backgrounds[partner]
        if not _may_precede(other, seen):
            continue
        reach_rad = fastest_rad_day * abs(seen.mjd_tt - other.mjd_tt)
        if norm(minus(offset, sky_offset(other, planet, planets)[0])) < reach_rad * norm(to_point):
            chance = MOON_SHARE * DETECTION_CHANCE * magnitude_ratio(float(seen.v_mag), other, background)
            log_odds = math.log(
                chance * hit_weight(0, background, False) / (math.pi * reach_rad**2 * background.per_sr)
            )
            if log_odds > least_odds:
                count = enter_pair(work.pairs, count, partner, math.nan, planet, log_odds)
    return count
