"""Gives each proposed tracklet its probability of being one body's.

Proposals compete for alerts, and with chance. Belief propagation (Williams & Lau 2014, IEEE Trans. AES 50,
2942) gives each its share. How many of an exposure's alerts are chance ones is learned along with it: where
nearly all have found partners, two that are left over are likely to belong together.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fink_fat_module.compute.compiled import Array, entry_point
from fink_fat_module.observed.chance import FEWEST_IN_SEQUENCE
from fink_fat_module.observed.exposures import exposure_numbers
from fink_fat_module.orbits.constants import DEGREE
from fink_fat_module.orbits.fitting.observations import rates_rad_day

from .evidence import Alerts, Tracklets
from .following import FAST_RAD_DAY
from .selecting import ends_of

_ROUNDS, _PASSES = 4, 3
_LENT_ALERTS = 10.0  # an exposure is like the others that cover as deep until it has about this many
_LEAST_LONE_SHARE = 0.02
_LEAST_FAST_SHARE = 0.05  # of an exposure's alerts: a near-Earth body may cross a field with no other bodies
_LARGE_LOG_ODDS = 20.0  # beyond it odds are compressed, so that sums of them keep their small terms
# The model of motions has long tails, so that it forbids nothing. Below this density, per (rad/day)^2, it
# falls to a share that is right for real bodies.
_TAIL_PER_RATE, _TAIL_SHARE = 3.0 / DEGREE**2, 0.03


class Beliefs(NamedTuple):
    real_probability: Array  # for each tracklet
    paired_share: Array  # for each of the rows, as a BACKGROUND has it


def realistic_share(per_rate: Array) -> Array:
    """Of the model's density of motions, with no benefit of the doubt for an odd one."""
    return _TAIL_SHARE + (1 - _TAIL_SHARE) * per_rate / (per_rate + _TAIL_PER_RATE)


def realistic_odds(table: Array) -> Array:
    """The log odds of some TRACKLETs, with that share."""
    return table["log_odds"] + np.log(realistic_share(table["densities"].sum(axis=1)))


class _Shares:
    """Averages over the alerts of an exposure, steadied by those of the night that were covered as often."""

    def __init__(self, exposure: Array, n_exposures: Array, weights: Array) -> None:
        depth = np.frexp(np.maximum(n_exposures, 2.0) - 0.5)[1].astype(int)  # 1 or 2, 3 or 4, 5 to 8, ...
        self._levels = [
            (groups, lent, np.bincount(groups, weights)[groups] - weights + lent)
            for groups, lent in ((depth, 2.0), (exposure, _LENT_ALERTS))
        ]

    def of(self, amounts: Array, usual: Array | float) -> Array:
        """Per alert that counts. One's own amount is left out of what it is told."""
        for groups, lent, count in self._levels:
            total = np.bincount(groups, amounts)[groups] - amounts
            usual = (np.maximum(total, 0) + lent * usual) / count
        return np.asarray(usual)


@entry_point
def _propagate(tracklets: Tracklets, odds: Array, claims: Array, claimed: Array, beliefs: Array) -> None:
    """Update each tracklet's `claims` on its rows, and put its odds among its rivals into `beliefs`.

    `claimed` is room for the sum of the claims on each row.
    """
    table, rows = tracklets
    for _ in range(_PASSES):
        for row in range(len(claimed)):
            claimed[row] = 0.0
        for place, row in enumerate(rows):
            claimed[row] += claims[place]
        for k, tracklet in enumerate(table):
            places = range(tracklet.start, tracklet.start + tracklet.count)
            beliefs[k] = odds[k]
            for place in places:
                beliefs[k] /= 1.0 + max(claimed[rows[place]] - claims[place], 0.0)
            for place in places:
                rivalry = 1.0 + max(claimed[rows[place]] - claims[place], 0.0)
                # Going only halfway, in the logarithm, keeps two rivals from taking turns.
                claims[place] = math.sqrt(beliefs[k] * rivalry * max(claims[place], 1e-30))


def _compressed(log_odds: Array) -> Array:
    """The odds themselves, except that large ones grow only as their logarithm."""
    return np.exp(np.minimum(log_odds, _LARGE_LOG_ODDS)) * (1 + np.maximum(log_odds - _LARGE_LOG_ODDS, 0))


def beliefs_about(tracklets: Tracklets, alerts: Alerts, rows: Array) -> Beliefs:
    """`rows` are all the unexplained alerts of their night, in rising order."""
    table, n_covering = tracklets.table, alerts.backgrounds["n_exposures"][rows]
    members, starts = np.searchsorted(rows, tracklets.rows), table["start"]
    owner, n_exposures = np.repeat(np.arange(len(table)), table["count"]), table["n_exposures"]

    # A sequence counts as two alerts, spread over its exposures.
    weights, is_sequence = np.ones(len(rows)), table["count"] >= FEWEST_IN_SEQUENCE
    weights[members[is_sequence[owner]]] = 2.0 / table["count"][owner[is_sequence[owner]]]
    shares = _Shares(exposure_numbers(alerts.observations, rows), n_covering, weights)
    usual_share = 0.5 / np.maximum(n_covering, 2.0)
    paired_share, lone_share = usual_share, np.full(len(rows), 0.5)
    # From the odds for as many bodies as one exposure has alerts, seen once or more, to those for as many as
    # the night has alerts, seen twice or more.
    base_odds = realistic_odds(table) + np.log(n_exposures**2 / (n_exposures - 1))
    is_fast = rates_rad_day(alerts.observations, *ends_of(tracklets)) > FAST_RAD_DAY
    probabilities, least_share = np.empty(0), is_fast * _LEAST_FAST_SHARE / n_exposures
    claims, beliefs = np.empty(0), np.empty(len(table))
    for _ in range(_ROUNDS):
        if len(table):
            log_odds = base_odds + np.log(np.maximum(paired_share[members[starts]], least_share))
            odds = _compressed(log_odds - np.add.reduceat(np.log(lone_share[members]), starts))
            claims = claims if len(claims) else odds[owner]
            _propagate(Tracklets(table, members), odds, claims, np.empty(len(rows)), beliefs)
            probabilities = beliefs / (1 + beliefs)
        is_paired = np.minimum(np.bincount(members, probabilities[owner], len(rows)), 1.0)
        bodies = np.bincount(members, (probabilities / table["count"])[owner], len(rows))
        paired_share = shares.of(bodies, usual_share)
        lone_share = np.maximum(shares.of(weights * (1 - is_paired), 0.5), _LEAST_LONE_SHARE)
    return Beliefs(probabilities, paired_share)
