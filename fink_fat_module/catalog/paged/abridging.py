"""Reads a settled track with only its first and latest alerts, so that a night does not pay for its past.

Its orbit still holds what the unread alerts taught, and the linker adds a night's alerts to it without a
refit. `jobs/paged/unabridging.py` deals with a track that is refitted or merged all the same.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from fink_fat_module.compute.compiled import Array
from fink_fat_module.linking.orbit.constants import SEASON_NIGHTS, SECURE_ODDS
from fink_fat_module.linking.orbit.rules import Rules
from fink_fat_module.orbits.results.classes import NEAR_EARTH_Q_AU

_FIRST_ALERTS, _LATEST_ALERTS, _LATEST_NIGHTS = 2, 8, 4
USUAL_ALERTS = _FIRST_ALERTS + _LATEST_ALERTS
_FEWEST_ALERTS, _FEWEST_NIGHTS, _ALERTS_PER_NIGHT = 16, 6, 2
_LOOSEST_SEMIMAJOR_AXIS = 0.02  # as a share of it: so the linker's prior has no say in the orbit
_ODDS_TO_SPARE = 2.0  # times those of a secure track, which its share of the odds must be


def are_settled(orbits: pa.Table, is_of_one_site: Array) -> Array:
    """For rows of orbital.parquet: whether more alerts can only sharpen each. Others want the full fit."""
    a_au, rms_au, q_au = (orbits[name].to_numpy() for name in ("a", "rms_a", "q"))
    is_plain = np.logical_and(*(orbits[name].is_null().to_numpy() for name in ("nongrav_law", "moon_of")))
    is_sure = (rms_au > 0) & (rms_au < _LOOSEST_SEMIMAJOR_AXIS * a_au) & (q_au > NEAR_EARTH_Q_AU)
    return is_of_one_site & is_plain & is_sure & (orbits["n_nights"].to_numpy() >= _FEWEST_NIGHTS)


def may_abridge(index: Mapping[str, Array], nights: Array, rules: Rules, fitted_by: int) -> Array:
    """For each track, whether those nights will most likely add to its end, with no refit due."""
    counts, last_nights = index["count"], index["last_night"]
    # A sleeping track of one season may be joined to another's by a fit, which needs all its alerts.
    is_live, is_long = (
        nights.max() - last_nights <= rules.near_nights,
        last_nights - index["first_night"] > SEASON_NIGHTS,
    )
    grows_at_end = (last_nights <= nights.min()) & (is_live | is_long)
    stays_as_long = np.frexp(counts + _ALERTS_PER_NIGHT * len(nights))[1] == np.frexp(counts)[1]
    is_strong = index["log_odds"] * USUAL_ALERTS >= _ODDS_TO_SPARE * SECURE_ODDS * counts
    is_settled = index["is_settled"] & (index["fitted_by"] == fitted_by) & (counts >= _FEWEST_ALERTS)
    return is_settled & grows_at_end & stays_as_long & is_strong


def are_read(tracks: Array, nights: Array) -> Array:
    """For the alerts of a page, given the track and night of each: whether an abridged track has it."""
    opens_track = np.diff(tracks, prepend=-1) != 0
    track, starts = np.cumsum(opens_track) - 1, np.flatnonzero(opens_track)
    places, lasts = np.arange(len(tracks)), np.append(starts[1:], len(tracks))[track] - 1
    nights_seen = np.cumsum(opens_track | (np.diff(nights, prepend=0) != 0))
    is_latest = (lasts - places < _LATEST_ALERTS) | (nights_seen[lasts] - nights_seen < _LATEST_NIGHTS)
    return is_latest | (places - starts[track] < _FIRST_ALERTS)
