"""Samples the line of variations of orbits whose errors grow too long to be followed as an ellipse.

Years ahead, an orbit's errors are a thin, curved line, nearly all along its path. The line is cut into
pieces, and each is followed as an orbit with an ellipse of its own (Milani, Chesley, Sansaturio, Tommei &
Valsecchi 2005, Icarus 173, 362). A piece is cut again while it is too long for a linear answer. The passes of
all the pieces at about one date are a *return*, whose probabilities are the sums of theirs.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.distributions import normal_below
from fink_fat_module.compute.records import joined_records

from .crossings import may_cross
from .impacts import (
    FARTHEST_SHARE,
    RADIUS_AU,
    chances_within,
    displace,
    distance_sigma_au,
    in_target_plane,
    linear_probabilities,
    receding_shares,
    timing_sigma_days,
)
from .passes import EVENT, Event, events_of

VAGUEST_DAYS = 1.0  # a pass whose time errs by more has no date
_FIRST_PIECES = 9  # of one sigma each, so that 7 in a million of the possible orbits are left out
_LEAST_PASS, LEAST_IMPACT = 1e-3, 1e-6  # a pass that the best orbit does not make is listed if so probable
_LINEAR_AU = 3.0 * RADIUS_AU  # an ellipse in the target plane that is no longer than this is straight
_THREAT_SIGMAS = 5.0
# A lighter piece is not cut for its own sake, since it would hide an impact of about 1e-7. Nor is one that
# is lighter still cut for the Earth's.
_LEAST_WEIGHT, _LEAST_THREAT = 1e-4, 1e-9
# The days for which one orbit's pieces may be followed, in all: some CPU-seconds. Half are kept for threats.
_BUDGET_DAYS = 30_000 * 365.25
_RETURN_DAYS = 20.0  # a longer gap between passes separates two returns
_LOST_SHARE = 0.01  # of the possible orbits: once more are lost, later returns may be missed

_PIECE = np.dtype([("line", "i8"), ("centre", "f8"), ("width", "f8")])  # in sigmas


def is_threat(events: Array) -> Array:
    """Whether the Earth is within reach of an ellipse that is too long to be straight."""
    miss_au, deviations = in_target_plane(events)
    length_au = np.linalg.norm(deviations, axis=(1, 2))
    is_in_reach = np.linalg.norm(miss_au, axis=1) < RADIUS_AU + _THREAT_SIGMAS * length_au
    return is_in_reach & (length_au > _LINEAR_AU) & (events["kind"] != Event.LOST)


def _along_the_line(trips: Array, troubles: Array) -> Array:
    """The trips, with their deviations mixed so that the first is the one that has grown most by an event."""
    lines = trips.copy()
    mixing = np.linalg.svd(troubles["deviations"])[0]
    lines["deviations"] = np.swapaxes(mixing, 1, 2) @ trips["deviations"]
    return lines


def _trips_of(pieces: Array, lines: Array, receding: Array) -> Array:
    """Each piece's sigma is half its width, so that neighbours overlap into an even line."""
    trips = lines[pieces["line"]]
    displace(trips, trips["deviations"][:, 0] * pieces["centre"][:, None], receding)
    trips["deviations"][:, :, :6] /= (1 - receding)[:, None, None]
    trips["deviations"][:, 0] *= (pieces["width"] / 2 / (1 - receding))[:, None]
    return trips


def _weights(pieces: Array) -> Array:
    tail = -np.abs(pieces["centre"])
    return normal_below(tail + pieces["width"] / 2) - normal_below(tail - pieces["width"] / 2)


def _needs_cutting(events: Array, weights: Array, spent: Array, within_au: float) -> Array:
    """It helps only while most of a piece's errors lie along the line. `spent` is a share of the budget."""
    variances = (events["deviations"] ** 2).sum(axis=2)
    is_long = 2 * variances[:, 0] > variances.sum(axis=1)
    is_vague = (timing_sigma_days(events) > VAGUEST_DAYS) & (chances_within(events, within_au) > _LEAST_PASS)
    is_unsure = (is_vague | (events["kind"] == Event.LOST)) & (weights > _LEAST_WEIGHT) & (spent < 0.5)
    return is_long & (is_unsure | is_threat(events) & (weights > _LEAST_THREAT) & (spent < 1.0))


def _followed(lines: Array, within_au: float, threads: int | None) -> tuple[Array, Array]:
    """The events of all the final pieces, and the piece of each."""
    pieces = np.ones(len(lines) * _FIRST_PIECES, _PIECE)
    pieces["line"], place = np.divmod(np.arange(len(pieces)), _FIRST_PIECES)
    pieces["centre"] = place - _FIRST_PIECES // 2
    receding = receding_shares(lines)[:, 0]
    cost = (lines["stop_mjd_tt"] - lines["body"]["epoch_mjd_tt"]) / _BUDGET_DAYS
    spent, final_events, final_pieces = np.zeros(len(lines)), [], []
    while len(pieces):  # each round divides the weights by three
        pieces = pieces[receding[pieces["line"]] * pieces["centre"] < FARTHEST_SHARE]
        trips = _trips_of(pieces, lines, receding[pieces["line"]] * pieces["centre"])
        is_possible = may_cross(trips, within_au)
        pieces = pieces[is_possible]
        events, is_cut = events_of(trips[is_possible], within_au, threads), np.zeros(len(pieces), bool)
        spent += cost * np.bincount(pieces["line"], minlength=len(lines))
        owners = pieces[events["trip"]]
        is_cut[events["trip"][_needs_cutting(events, _weights(owners), spent[owners["line"]], within_au)]] = (
            True
        )
        final_events.append(events[~is_cut[events["trip"]]])
        final_pieces.append(pieces[final_events[-1]["trip"]])
        pieces = np.repeat(pieces[is_cut], 3)
        pieces["width"] /= 3
        pieces["centre"] += pieces["width"] * (np.arange(len(pieces)) % 3 - 1)
    return joined_records(final_events, EVENT), joined_records(final_pieces, _PIECE)


def _returns(passes: pd.DataFrame) -> pd.DataFrame:
    """Each is described by its likeliest impact, or else by its middle pass, and the scatter about that."""
    passes = passes.sort_values(["trip", "mjd_tt"])
    is_first = (passes["trip"].diff() != 0) | (passes["mjd_tt"].diff() > _RETURN_DAYS)
    passes = passes.assign(number=is_first.cumsum())
    # A slow body may come nearest several times.
    passes = passes[~passes.sort_values("distance_au").duplicated(["number", "centre"]).reindex(passes.index)]
    groups = passes.groupby("number")
    share = groups["pass_probability"].cumsum() / groups["pass_probability"].transform("sum")
    is_threatening = groups["impact_probability"].transform("sum") > LEAST_IMPACT
    passes = passes.iloc[
        np.argsort(np.where(is_threatening, -passes["impact_probability"], (share - 0.5) % 1), kind="stable")
    ]
    groups = passes.groupby("number")
    returns = groups.first().assign(
        first_mjd_tt=groups["mjd_tt"].min(),
        last_mjd_tt=groups["mjd_tt"].max(),
        pass_probability=groups["pass_probability"].sum(),
        impact_probability=groups["impact_probability"].sum(),
    )
    for value, sigma in (("mjd_tt", "sigma_days"), ("distance_au", "sigma_au")):
        squares = (passes[value] - groups[value].transform("first")) ** 2 + passes[sigma] ** 2
        total = (squares * passes["pass_probability"]).groupby(passes["number"]).sum()
        returns[sigma] = np.sqrt(total / returns["pass_probability"])
    return returns


def described(events: Array, within_au: float) -> pd.DataFrame:
    """The linear answer for each of some passes or entries."""
    return pd.DataFrame(
        {
            "trip": events["trip"],
            "mjd_tt": events["mjd_tt"],
            "sigma_days": timing_sigma_days(events),
            "distance_au": np.linalg.norm(events["offset"], axis=1),
            "sigma_au": np.where(events["kind"] == Event.ENTRY, 0.0, distance_sigma_au(events)),
            "speed_au_day": np.linalg.norm(events["motion"], axis=1),
            "pass_probability": chances_within(events, within_au),
            "impact_probability": linear_probabilities(events),
        }
    )


def sampled_returns(
    trips: Array, troubles: Array, within_au: float, threads: int | None
) -> tuple[pd.DataFrame, pd.Series]:
    """The returns of some trips, from the event of each at which the linear answer fails.

    Also, for those that are lost all the same, from when. `trip` is that of the events.
    """
    events, pieces = _followed(_along_the_line(trips, troubles), within_au, threads)
    events["trip"], weights = troubles["trip"][pieces["line"]], _weights(pieces)
    is_lost = events["kind"] == Event.LOST
    passes = described(events[~is_lost], within_au).assign(centre=pieces["centre"][~is_lost])
    is_near = (passes["pass_probability"] > _LEAST_PASS) | (passes["impact_probability"] > 0)
    passes[["pass_probability", "impact_probability"]] *= weights[~is_lost, None]
    lost = pd.DataFrame({"trip": events["trip"], "mjd_tt": events["mjd_tt"], "weight": weights})[is_lost]
    lost = lost.sort_values("mjd_tt")
    lost = lost[lost.groupby("trip")["weight"].cumsum() > _LOST_SHARE]
    returns, lost_mjd_tt = _returns(passes[is_near]), lost.groupby("trip")["mjd_tt"].first()
    is_known = ~(returns["mjd_tt"] > lost_mjd_tt.reindex(returns["trip"]).to_numpy())
    is_likely = is_known & (returns["pass_probability"] > _LEAST_PASS)
    return returns.assign(is_listed=is_likely | (returns["impact_probability"] > LEAST_IMPACT)), lost_mjd_tt
