"""Decides which tracks are sure enough to publish.

A track's odds take it for granted that a body, once seen, is likely to be seen again. Where that is so,
strong tracks outnumber weak ones, and even the weak ones are mostly real. Where it is not, weak tracks
abound, and some of chance's many tries come out strong. So the bar follows the ratio of the two.
"""

from __future__ import annotations

import logging
import math

import numpy as np

from fink_fat_module.alerts import night_date
from fink_fat_module.compute.compiled import Array
from fink_fat_module.observed.formations import are_in_formation

from . import constants as c
from .ages import TrackColumns, gaps_to
from .arcs import ends_of
from .misses import cost_of_misses
from .night import Night

_MIXTURE_ROUNDS = 60

log = logging.getLogger(__name__)


def bars_among(log_odds: Array, counts: Array) -> Array:
    """The log odds that each of some contemporary tracks needs."""
    is_telling = counts >= c.TELLING_ALERTS
    n_weak = np.count_nonzero(is_telling & (log_odds < c.WEAK_ODDS))
    n_strong = np.count_nonzero(is_telling & (log_odds >= c.STRONG_ODDS))
    bar = c.TRUSTED_ODDS + c.BAR_PER_E_FOLD * math.log(
        (n_weak + c.PRIOR_TRACKS) / (n_strong + c.PRIOR_TRACKS)
    )
    bar = min(max(bar, c.LOWEST_BAR), c.HIGHEST_BAR)
    return np.where(is_telling, bar, max(bar, c.TRUSTED_ODDS))


def _real_shares(log_odds: Array, real_share: float, mean_odds: float) -> Array:
    """Among tracks with those odds, given the share of real ones among all, and their mean odds."""
    scale = (mean_odds - c.REAL_LEAST_ODDS) / c.REAL_SHAPE
    steps = (log_odds - c.REAL_LEAST_ODDS) / scale
    log_real = (c.REAL_SHAPE - 1) * np.log(steps) - steps - math.lgamma(c.REAL_SHAPE) - math.log(scale)
    log_chance = (c.TRACK_ODDS - log_odds) / c.CHANCE_E_FOLD - math.log(c.CHANCE_E_FOLD)
    log_ratio = log_real - log_chance + math.log(real_share / (1 - real_share))
    return 0.5 + 0.5 * np.tanh(log_ratio / 2)


def _mixture(log_odds: Array, count: int) -> tuple[float, float]:
    """The share of real ones among tracks of one length, and their mean odds, by expectation-maximisation."""
    tenths, n_tracks = np.unique(np.rint(10 * np.maximum(log_odds, c.TRACK_ODDS)), return_counts=True)
    usual_odds = c.TRACK_ODDS + c.ODDS_PER_ALERT * max(count - 2, 1)
    share, mean_odds = 0.5, usual_odds
    for _ in range(_MIXTURE_ROUNDS):
        n_real = n_tracks * _real_shares(tenths / 10, share, mean_odds)
        share = (n_real.sum() + c.PRIOR_TRACKS / 2) / (len(log_odds) + c.PRIOR_TRACKS)
        mean_odds = (n_real @ tenths / 10 + c.PRIOR_TRACKS * usual_odds) / (n_real.sum() + c.PRIOR_TRACKS)
        mean_odds = max(mean_odds, c.TRACK_ODDS + 2 * c.CHANCE_E_FOLD)  # or it could pass for chance's
    return share, mean_odds


def real_probabilities(tracks: TrackColumns, everyone: TrackColumns) -> Array:
    """That each of some unpublished tracks is one body's, by how the odds of the catalog's tracks are spread.

    Chance's tracks crowd against the least odds that are kept, and real ones peak well above it. So the
    same odds mean 0.98 on a clean survey and 0.1 in a stream of false detections.
    """
    lengths, all_lengths = (np.minimum(each["count"], c.MOST_COUNTED) for each in (tracks, everyone))
    all_odds = everyone["log_odds"].astype(np.float32)  # as a paged catalog's index has them
    # A track that is long enough to publish may have been held back by misses, or for moving in formation.
    held_odds = np.where(
        lengths >= c.TELLING_ALERTS, np.maximum(tracks["needed_odds"] - c.TRUSTED_ODDS, 0), 0
    )
    log_odds, probabilities = np.maximum(tracks["log_odds"] - held_odds, c.TRACK_ODDS), np.zeros(len(lengths))
    for length in np.unique(lengths).tolist():
        mixture = _mixture(all_odds[all_lengths == length].astype(float), length)
        probabilities[lengths == length] = _real_shares(log_odds[lengths == length], *mixture)
    return np.where(np.isinf(held_odds), 0.0, probabilities)


def _are_in_formation(night: Night, tracks: Array, recent: Array) -> Array:
    """A track that was found so stays so until it grows, since its companions may have gone since."""
    state = night.state
    was_held = np.isinf(state.needed_odds[tracks])
    is_tested = ~was_held | (gaps_to(state.tracks.table[tracks], night.number) <= 0)
    tested, is_held = np.searchsorted(recent, tracks[is_tested]), was_held.copy()
    is_held[is_tested] = are_in_formation(
        night.observations, *ends_of(state.tracks, recent), tested, night.workers.threads
    )
    if n_new := np.count_nonzero(is_held & ~was_held):
        log.warning(
            "%s: %s tracks move exactly alike, as a camera's hot pixels and ghosts do, and are not published",
            night_date(night.number),
            f"{n_new:,}",
        )
    return is_held


def confirm_night(night: Night) -> None:
    """Apply tonight's bar to the recent tracks. One that has been published keeps its own.

    The bar rises for a track that nights have missed, and is infinite for one that moves with the telescope.
    """
    state, table = night.state, night.state.tracks.table
    recent = np.flatnonzero((night.gaps() <= night.rules.near_nights) & (table["count"] > 0))
    log_odds, counts = table["log_odds"][recent], table["count"][recent]
    bars, is_judged = bars_among(log_odds, counts), ~state.keep_their_bar()[recent]
    would_pass = is_judged & (log_odds >= bars) & (counts >= night.rules.fewest_published)
    if would_pass.any():
        bars[would_pass] += np.where(_are_in_formation(night, recent[would_pass], recent), np.inf, 0.0)
        is_doubtful = would_pass & (log_odds < c.HIGHEST_BAR + c.TRUSTED_ODDS)  # misses never cost more
        bars[is_doubtful] += cost_of_misses(night, recent[is_doubtful])
    state.set_bars(recent[is_judged], bars[is_judged])
