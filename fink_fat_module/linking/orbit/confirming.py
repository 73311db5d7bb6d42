"""Decides which tracks are sure enough to publish.

A track's odds take it for granted that a body, once seen, is likely to be seen again. Where that is so,
strong tracks outnumber weak ones, and even the weak ones are mostly real. Where it is not, weak tracks
abound, and some of chance's many tries come out strong. So the bar follows the ratio of the two.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from fink_fat_module.compute.compiled import Array

USUAL_ODDS = 10.0  # the bar, until there are tracks to count
_LOWEST_ODDS, HIGHEST_ODDS = 5.0, 17.0
_WEAK_ODDS, _STRONG_ODDS = 6.0, 8.0
_ODDS_PER_E_FOLD = 3.5
_PRIOR_COUNT = 5
_FEWEST_ALERTS = 6  # shorter tracks are weak however real they are


def confirming_odds(tracks: Array) -> float:
    """The log odds that a track needs among these contemporaries."""
    log_odds = tracks["log_odds"][tracks["count"] >= _FEWEST_ALERTS]
    n_weak, n_strong = np.count_nonzero(log_odds < _WEAK_ODDS), np.count_nonzero(log_odds >= _STRONG_ODDS)
    odds = USUAL_ODDS + _ODDS_PER_E_FOLD * math.log((n_weak + _PRIOR_COUNT) / (n_strong + _PRIOR_COUNT))
    return min(max(odds, _LOWEST_ODDS), HIGHEST_ODDS)


def confirm(
    tracks: Array,
    is_recent: Array,
    needed_odds: Array,
    was_published: Array,
    doubts: Callable[[Array], Array] | None = None,
) -> None:
    """Update the odds that each track needs.

    Only a recent track meets tonight's bar, raised by the `doubts` about those that would pass it. One that
    has been published keeps its bar, and so does its heir.
    """
    odds = confirming_odds(tracks[["log_odds", "count"]][is_recent])
    has_passed = was_published & (tracks["log_odds"] >= needed_odds)
    judged = np.flatnonzero(is_recent & ~has_passed & (tracks["count"] > 0))
    bars = np.where(tracks["count"][judged] < _FEWEST_ALERTS, max(odds, USUAL_ODDS), odds)
    would_pass = tracks["log_odds"][judged] >= bars
    if doubts and would_pass.any():
        bars[would_pass] += doubts(judged[would_pass])
    needed_odds[judged] = bars
    absorbed = np.flatnonzero(has_passed & (tracks["count"] == 0) & (tracks["track"] >= 0))
    np.minimum.at(needed_odds, tracks["track"][absorbed], needed_odds[absorbed])
    needed_odds[tracks["count"] == 0] = HIGHEST_ODDS
