"""Where a body that is seen once in a night may be, and how much work a night spends on each guess."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.orbits.constants import DEGREE

from . import constants as c
from .rules import Rules

HYPOTHESIS = np.dtype(
    [
        ("sun_distance_au", "f8"),  # of a circular orbit that moves as such bodies do; NaN beside a planet
        ("depth_per_au", "f8"),  # by how much their inverse distances differ from that orbit's
        ("scatter_rad_day", "f8"),  # and their motions; NaN for the planet's speed of escape
        ("shortest_gap", "i8"),  # in nights, between the two alerts of a pair
        ("longest_gap", "i8"),
        ("n_partners", "f8"),  # how many an alert may meet
        ("least_odds", "f8"),  # of a pair that is followed up
        ("bar", "f8"),  # and of one with a third alert
    ]
)
NO_HYPOTHESES = np.empty(0, HYPOTHESIS)


class Load(NamedTuple):
    """How full a night's sky is."""

    n_singles: int  # its alerts that no track has
    n_in_year: int  # the unexplained alerts within a year of it
    chance_per_sr: float  # the usual density around its single alerts
    alerts_per_track: float  # of the night's own, among the tracks that it has added to


def _highest_odds(load: Load) -> float:
    """The most that is asked of a pair."""
    if load.chance_per_sr >= c.CROWD_PER_SR:
        return c.CROWD_SEED_ODDS
    return c.REVISITED_SEED_ODDS if load.alerts_per_track > c.ALERTS_IF_REVISITED else c.FULL_SEED_ODDS


def hypotheses_for(rules: Rules, load: Load) -> Array:
    """Those that a night can afford.

    The cost of pairs grows as the square of the alerts, so the fuller the sky, the likelier a pair must be,
    and the fewer partners an alert meets on far nights.
    """
    fullness = math.log(max(load.n_singles / c.FULL_NIGHT_SINGLES, 1.0))
    near_odds = min(c.LEAST_SEED_ODDS + c.ODDS_PER_E_FOLD * fullness, _highest_odds(load))
    near_budget = math.inf, near_odds, near_odds + c.THIRD_ALERT_GAIN

    excess = max(1.0, load.n_singles / c.FEW_SINGLES, load.n_in_year / (c.FEW_SINGLES * c.NIGHTS_OF_SINGLES))
    far_odds = c.LEAST_SEED_ODDS + math.log(excess)
    far_budget = c.FAR_PARTNERS / excess**1.5, far_odds, far_odds

    # A first orbit is a series in the time between two alerts, which limits their gap.
    near, farthest = rules.single_pair_nights, rules.longest_pair_nights
    table = [
        (2.6, 0.0, 12.0 * DEGREE, 1, near, *near_budget),  # anywhere from near the Earth outwards
        (math.nan, 0.0, math.nan, 1, rules.third_alert_nights, *near_budget),  # beside a giant planet
        (2.6, 0.0, 0.15 * DEGREE, near + 1, min(25, farthest), *far_budget),  # in the main belt
        (40.0, 1 / 40, 0.012 * DEGREE, near + 1, min(420, farthest), *far_budget),  # beyond 20 au
    ]
    hypotheses = np.array(table, HYPOTHESIS)
    return hypotheses[hypotheses["n_partners"] >= 1.0]
