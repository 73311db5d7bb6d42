"""A draft is an arc that a kernel is working on."""

from __future__ import annotations

import math

import numpy as np

from fink_fat_module.compute.compiled import Array, Record, kernel
from fink_fat_module.compute.vectors import load
from fink_fat_module.orbits.fitting.correction import correct
from fink_fat_module.orbits.fitting.observations import SAME_TIME_DAY, FitInputs, same_exposure
from fink_fat_module.orbits.motion.kepler import propagate
from fink_fat_module.orbits.motion.orbit import (
    CLOSE_AU,
    NO_HOST,
    ORBIT,
    copy_orbit,
    distance_of,
    keep_orbit,
    needs_planets,
)
from fink_fat_module.orbits.photometry import v_minus_h_at

from . import constants as c
from .arcs import Arcs

DRAFT = np.dtype(
    [
        ("orbit", ORBIT),
        ("log_odds", "f8"),
        ("count", "i8"),
        ("n_nights", "i8"),
        ("v_mag", "f8"),  # the mean of its alerts', each brought to the orbit's epoch by `dimming_mag`
        ("rows", "i4", c.MAX_ALERTS),  # in time order
        # Scratch space, for each alert: what the others say of it, its 1-sigma ellipse, and its weight.
        ("gains", "f4", c.MAX_ALERTS),
        ("own_areas_sr", "f4", c.MAX_ALERTS),
        ("weights", "f4", c.MAX_ALERTS),
    ],
    align=True,
)


@kernel
def _copy_summary(target: Record, source: Record) -> None:
    target.log_odds, target.count = source.log_odds, source.count
    target.n_nights, target.v_mag = source.n_nights, source.v_mag


@kernel
def copy_draft(target: Record, source: Record) -> None:
    copy_orbit(target.orbit, source.orbit)
    _copy_summary(target, source)
    for k in range(source.count):
        target.rows[k] = source.rows[k]


@kernel
def load_draft(draft: Record, arcs: Arcs, which: int) -> None:
    arc = arcs.table[which]
    copy_orbit(draft.orbit, arcs.orbits[which])
    _copy_summary(draft, arc)
    for k in range(arc.count):
        draft.rows[k] = arcs.rows[arc.start + k]


@kernel
def save_draft(draft: Record, observations: Array, arcs: Arcs, which: int) -> None:
    """Write the draft over an arc, and its rows from that arc's `start` on."""
    arc = arcs.table[which]
    keep_orbit(arcs.orbits[which], draft.orbit)
    _copy_summary(arc, draft)
    arc.first_night, arc.last_night = first_of(draft, observations).night, last_of(draft, observations).night
    for k in range(draft.count):
        arcs.rows[arc.start + k] = draft.rows[k]


@kernel
def clear(draft: Record) -> None:
    draft.count, draft.log_odds = 0, -math.inf


@kernel
def first_of(draft: Record, observations: Array) -> Record:
    return observations[draft.rows[0]]


@kernel
def last_of(draft: Record, observations: Array) -> Record:
    return observations[draft.rows[draft.count - 1]]


@kernel
def span_days(draft: Record, observations: Array) -> float:
    return last_of(draft, observations).mjd_tt - first_of(draft, observations).mjd_tt


@kernel
def position_of(draft: Record, row: int) -> int:
    """Where it stands among the draft's rows, or -1."""
    k = draft.count - 1
    while k >= 0 and draft.rows[k] != row:
        k -= 1
    return k


@kernel
def n_before(draft: Record, observations: Array, mjd_tt: float) -> int:
    """How many of the draft's alerts are earlier than a time."""
    if last_of(draft, observations).mjd_tt < mjd_tt:
        return draft.count
    start, stop = 0, draft.count
    while start < stop:
        middle = (start + stop) >> 1
        if observations[draft.rows[middle]].mjd_tt < mjd_tt:
            start = middle + 1
        else:
            stop = middle
    return start


@kernel
def n_in_night(draft: Record, observations: Array, night: Record) -> int:
    """How many alerts the draft has in a NIGHT."""
    stop = n_before(draft, observations, observations[night.latest_row].mjd_tt + SAME_TIME_DAY)
    return stop - n_before(draft, observations, observations[night.earliest_row].mjd_tt)


@kernel
def gap_nights(draft: Record, observations: Array, night: Record) -> int:
    """From a NIGHT to the nearest one on which the draft has an alert."""
    if night.number <= first_of(draft, observations).night:
        return first_of(draft, observations).night - night.number
    k = n_before(draft, observations, observations[night.earliest_row].mjd_tt)
    before, after = draft.rows[max(k - 1, 0)], draft.rows[min(k, draft.count - 1)]
    return min(abs(night.number - observations[before].night), abs(night.number - observations[after].night))


@kernel
def has_room_for(draft: Record, observations: Array, row: int) -> bool:
    """An arc has at most one alert from each exposure."""
    seen = observations[row]
    for k in range(n_before(draft, observations, seen.mjd_tt - 2.0 * SAME_TIME_DAY), draft.count):
        member = observations[draft.rows[k]]
        if member.mjd_tt > seen.mjd_tt + 2.0 * SAME_TIME_DAY:
            break
        if same_exposure(member, seen):
            return False
    return draft.count < c.MAX_ALERTS


@kernel
def insert(draft: Record, observations: Array, row: int) -> None:
    place = n_before(draft, observations, observations[row].mjd_tt) if draft.count else 0
    for k in range(draft.count, place, -1):
        draft.rows[np.uint64(k)] = draft.rows[np.uint64(k - 1)]
    draft.rows[place] = row
    draft.count += 1


@kernel
def remove_at(draft: Record, position: int) -> None:
    draft.count -= 1
    for k in range(position, draft.count):
        draft.rows[k] = draft.rows[k + 1]


@kernel
def _spans_seasons(draft: Record, observations: Array, night: int) -> bool:
    """Whether a body that goes round the Sun was seen in more than one, if that night is counted."""
    first, last = first_of(draft, observations).night, last_of(draft, observations).night
    return max(last, night) - min(first, night) > c.SEASON_NIGHTS and draft.orbit.host == NO_HOST


@kernel
def _dimming_mag(orbit: Record, seen: Record) -> float:
    """How much fainter the body is on an alert's night than at the epoch, by its distances and its phase.

    Seasons differ by a magnitude or more. Within one the scatter covers it, and the distance may be open.
    """
    position = propagate(load(orbit.position), load(orbit.velocity), seen.mjd_tt - orbit.epoch_mjd_tt)[0]
    at_epoch = v_minus_h_at(load(orbit.position), load(orbit.observer))
    return v_minus_h_at(position, load(seen.observer)) - at_epoch


@kernel
def _mean_v_mag(draft: Record, observations: Array) -> float:
    total_mag, n_mags, night, dimming = 0.0, 0, 0, 0.0
    has_seasons = _spans_seasons(draft, observations, last_of(draft, observations).night)
    for row in draft.rows[: draft.count]:
        seen = observations[row]
        if math.isfinite(seen.v_mag):
            if has_seasons and (n_mags == 0 or seen.night != night):
                night, dimming = seen.night, _dimming_mag(draft.orbit, seen)
            total_mag, n_mags = total_mag + seen.v_mag - dimming, n_mags + 1
    return total_mag / n_mags if n_mags else math.nan


@kernel
def expected_v_mag(draft: Record, observations: Array, row: int) -> float:
    """On the night of that alert."""
    seen = observations[row]
    has_seasons = _spans_seasons(draft, observations, seen.night)
    return draft.v_mag + (_dimming_mag(draft.orbit, seen) if has_seasons else 0.0)


@kernel
def refit(draft: Record, inputs: FitInputs) -> bool:
    """Bring the orbit and the mean magnitude up to date with the rows. False if no orbit is left."""
    orbit, rows = draft.orbit, draft.rows[: draft.count]
    # For the others, `finish` looks whether the body is close to a planet.
    days = span_days(draft, inputs.observations)
    if days > c.TWO_BODY_DAYS or (draft.count > 3 and distance_of(orbit) < CLOSE_AU):
        orbit.feels_planets |= needs_planets(orbit, days, inputs.planets)
    # Two alerts leave the distance open, and a fit would only drag it to where the prior is highest.
    tolerance = c.FIT_TOLERANCE if draft.count > 2 else math.inf
    correct(orbit, inputs, rows, c.PRIOR_ECCENTRICITY, tolerance, c.FIT_ITERATIONS)
    draft.v_mag = _mean_v_mag(draft, inputs.observations)
    return orbit.cost < math.inf
