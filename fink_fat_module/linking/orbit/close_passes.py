"""Starts tracks for bodies near the Earth, by fitting fast tracklets from scratch, alone and in twos."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.records import sample_of
from fink_fat_module.compute.workers import Workers
from fink_fat_module.linking.interface import NO_TRACK, edges_of
from fink_fat_module.observed.tracklets import selecting
from fink_fat_module.observed.tracklets.evidence import Tracklets
from fink_fat_module.observed.tracklets.following import FAST_RAD_DAY
from fink_fat_module.orbits.constants import DEGREE
from fink_fat_module.orbits.fitting.observations import FitInputs, directions_of, rates_rad_day
from fink_fat_module.orbits.results.appraisal import Status
from fink_fat_module.orbits.results.solutions import solve_arcs

from .arcs import ARC, Arcs, selected
from .state import LinkState

NIGHTS_APART = 3
_FEWEST_ALONE, _MOST_FITTED, _MOST_TRIED = 5, 8, 12  # alerts; alerts of each tracklet; arcs of each kind
_TURN_RAD, _LOG_RATE, _MAGS = 15.0 * DEGREE, 0.4, 2.5  # by how much two tracklets may disagree
_WORST_REDUCED_CHI2 = 6.0
_FEWEST_FAST = 3  # alerts: near the Earth, two say too little of an orbit


def fast_ones(tracklets: Tracklets, state: LinkState) -> list[Array]:
    """The rows of the best that are fast enough to be near the Earth. No two share an alert or a track.

    A secure track of one night may be only one site's share of a body, so its tracklet still counts.
    """
    tracklets = selecting.selected(tracklets, tracklets.table["count"] >= _FEWEST_FAST)
    is_fast = rates_rad_day(state.inputs.observations, *selecting.ends_of(tracklets)) > FAST_RAD_DAY
    table, rows = selecting.distinct(selecting.selected(tracklets, is_fast))
    chosen, owners = [], set()
    for own in sorted(np.split(rows, table["start"][1:]) if len(table) else [], key=len, reverse=True):
        owner = state.owner[own[-1]]
        if not state.is_secure[own[-1]] or (
            state.tracks.table["n_nights"][owner] == 1 and owner not in owners
        ):
            chosen.append(own)
            owners.add(owner)
    return chosen


def _disagreements(observations: Array, ours: Sequence[Array], theirs: Sequence[Array]) -> Array:
    """For each pair of tracklets, as a share of what is allowed. Infinite unless theirs is the earlier.

    A straight flight keeps to one great circle, and turns by an angle whose sine is the time taken times the
    geometric mean of the rates at its ends.
    """
    motions = []
    for axis, tracklets in ((1, ours), (0, theirs)):
        first, last = (observations[[rows[k] for rows in tracklets]] for k in (0, -1))
        start, end, days = directions_of(first), directions_of(last), last["mjd_tt"] - first["mjd_tt"]
        middle = (start + end) / np.linalg.norm(start + end, axis=1, keepdims=True)
        parts = middle, np.cross(start, end) / days[:, None], first["mjd_tt"] + days / 2, last["v_mag"]
        motions.append([np.expand_dims(part, axis) for part in parts])
    (here, spin, mjd_tt, mag), (there, other_spin, other_mjd_tt, other_mag) = motions
    pole, days = np.cross(there, here), mjd_tt - other_mjd_tt
    sine, rate, other_rate = (np.linalg.norm(each, axis=2) for each in (pole, spin, other_spin))
    with np.errstate(divide="ignore", invalid="ignore"):
        cosine = (
            np.minimum((pole * spin).sum(axis=2) / rate, (pole * other_spin).sum(axis=2) / other_rate) / sine
        )
        turn, stretch = (
            np.arccos(np.clip(cosine, -1, 1)),
            np.abs(np.log(sine / (days * np.sqrt(rate * other_rate)))),
        )
        worst = np.fmax(np.maximum(turn / _TURN_RAD, stretch / _LOG_RATE), np.abs(mag - other_mag) / _MAGS)
    return np.where((days > 0) & np.isfinite(worst), worst, np.inf)


def _candidates(
    observations: Array, tonights: Sequence[Array], others: Sequence[Array], is_sparse: bool
) -> list[Array]:
    """Parallax can spoil any agreement, so on an empty sky the best pairs are tried however bad they are."""
    everyone = [*tonights, *others]
    disagreements, with_later = (
        _disagreements(observations, tonights, everyone),
        _disagreements(observations, everyone, tonights).T,
    )
    with_later[:, : len(tonights)] = np.inf  # those pairs are there already
    disagreements = np.minimum(disagreements, with_later)
    best = np.argsort(disagreements, axis=None, kind="stable")[:_MOST_TRIED]
    best = best[disagreements.ravel()[best] < (np.inf if is_sparse else 1.0)]
    groups = [
        [rows] for rows in sorted(tonights, key=len, reverse=True)[:_MOST_TRIED] if len(rows) >= _FEWEST_ALONE
    ]
    groups += [[tonights[i], everyone[j]] for i, j in zip(*np.unravel_index(best, disagreements.shape))]
    arcs = [np.concatenate([sample_of(rows, _MOST_FITTED) for rows in group]) for group in groups]
    return [rows[np.unique(observations["mjd_tt"][rows], return_index=True)[1]] for rows in arcs]


def fitted_arcs(
    inputs: FitInputs,
    tonights: Sequence[Array],
    others: Sequence[Array],
    is_sparse: bool,
    threads: int | None,
) -> Arcs:
    """Those that fit an orbit, of the arcs made of tonight's tracklets and those of the nights around."""
    arcs = _candidates(inputs.observations, tonights, others, is_sparse)
    table, rows = np.zeros(len(arcs), ARC), np.concatenate([np.empty(0, np.int32), *arcs])
    table["count"], table["track"] = [*map(len, arcs)], NO_TRACK
    edges = edges_of(table["count"])
    fits = solve_arcs(
        inputs, rows, edges, inputs.observations["mjd_tt"][rows[edges[1:] - 1]], Workers(threads)
    ).orbits
    table["orbit"], table["start"] = fits["orbit"], edges[:-1]
    is_sound = np.isin(fits["status"], (Status.FITTED, Status.INITIAL)) & (
        fits["reduced_chi2"] < _WORST_REDUCED_CHI2
    )
    return selected(Arcs(table, rows), np.flatnonzero(is_sound))
