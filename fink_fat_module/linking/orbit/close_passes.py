"""First orbits for bodies near the Earth, from fast tracklets alone and in twos.

Such a body may cross half the sky in a night, so one tracklet predicts no other. Each fit starts afresh.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.records import sample_of
from fink_fat_module.compute.workers import Workers
from fink_fat_module.linking.interface import NO_TRACK, edges_of
from fink_fat_module.observed.chance import FEWEST_IN_SEQUENCE
from fink_fat_module.observed.sky_index import sizes_of
from fink_fat_module.observed.tracklets import selecting
from fink_fat_module.observed.tracklets.evidence import Tracklets
from fink_fat_module.observed.tracklets.following import FAST_RAD_DAY
from fink_fat_module.orbits.fitting.observations import FitInputs, directions_of, rates_rad_day
from fink_fat_module.orbits.results.appraisal import Status
from fink_fat_module.orbits.results.solutions import solve_arcs

from . import constants as c
from .arcs import ARC, NO_ARCS, Arcs, selected
from .night import Night
from .proposing import Task
from .state import LinkState


def _fast_ones(tracklets: Tracklets, state: LinkState) -> list[Array]:
    """The rows of the best that may be near the Earth, longest first. No two share an alert or a track.

    A secure track of one night may be only one site's share of a body, so its tracklet still counts.
    """
    rates = rates_rad_day(state.inputs.observations, *selecting.ends_of(tracklets))
    is_fast = (rates > FAST_RAD_DAY) & (tracklets.table["count"] > 2)  # two alerts say too little
    if not is_fast.any():
        return []
    table, all_rows = selecting.distinct(selecting.selected(tracklets, is_fast))
    chosen, owners = [], set()
    for rows in sorted(np.split(all_rows, table["start"][1:]), key=len, reverse=True):
        owner = state.owner[rows[-1]]
        if not state.is_secure[rows[-1]] or (
            state.tracks.table["n_nights"][owner] == 1 and owner not in owners
        ):
            chosen.append(rows)
            owners.add(owner)
    return chosen


class _Motions(NamedTuple):
    direction: Array
    spin: Array  # along the pole of the path, in rad/day
    mjd_tt: Array
    v_mag: Array


def _motions_of(observations: Array, tracklets: Sequence[Array]) -> _Motions:
    first, last = (observations[[rows[k] for rows in tracklets]] for k in (0, -1))
    start, end, days = directions_of(first), directions_of(last), last["mjd_tt"] - first["mjd_tt"]
    middle = (start + end) / np.linalg.norm(start + end, axis=1, keepdims=True)
    return _Motions(middle, np.cross(start, end) / days[:, None], first["mjd_tt"] + days / 2, last["v_mag"])


def _disagreements(ours: _Motions, theirs: _Motions) -> Array:
    """For each pair of tracklets, as a share of what is allowed.

    A straight flight keeps to one great circle, and turns by an angle whose sine is the time taken times the
    geometric mean of the rates at its ends.
    """
    ours = _Motions(*(each[:, None] for each in ours))
    days = ours.mjd_tt - theirs.mjd_tt
    pole = np.cross(theirs.direction, ours.direction) * np.sign(days)[..., None]
    sine, rate, their_rate = (np.linalg.norm(each, axis=-1) for each in (pole, ours.spin, theirs.spin))
    with np.errstate(divide="ignore", invalid="ignore"):
        alignment = np.minimum((pole * ours.spin).sum(-1) / rate, (pole * theirs.spin).sum(-1) / their_rate)
        turn_rad = np.arccos(np.clip(alignment / sine, -1, 1))
        log_stretch = np.log(sine / (np.abs(days) * np.sqrt(rate * their_rate)))
    most_turn_rad, most_log_stretch, most_mags = c.CLOSE_PASS_TOLERANCES
    of_path = np.maximum(turn_rad / most_turn_rad, np.abs(log_stretch) / most_log_stretch)
    return np.where(
        np.isfinite(of_path), np.fmax(of_path, np.abs(ours.v_mag - theirs.v_mag) / most_mags), np.inf
    )


def _fitted_arcs(
    inputs: FitInputs, tonights: Sequence[Array], others: Sequence[Array], is_alone: bool, threads: int | None
) -> Arcs:
    """Those that fit an orbit, of the arcs made of tonight's tracklets and those of the nights around.

    Parallax can spoil any agreement, so if such tracklets are alone in their night the best pairs are tried
    however bad they are.
    """
    observations, everyone = inputs.observations, [*tonights, *others]
    disagreements = _disagreements(_motions_of(observations, tonights), _motions_of(observations, everyone))
    disagreements[np.triu_indices(len(tonights))] = np.inf  # each pair once
    best = np.argsort(disagreements, axis=None, kind="stable")[: c.MAX_SEEDS]
    best = best[disagreements.ravel()[best] < (np.inf if is_alone else 1.0)]
    groups = [[rows] for rows in tonights[: c.MAX_SEEDS] if len(rows) >= FEWEST_IN_SEQUENCE]
    groups += [[tonights[i], everyone[j]] for i, j in zip(*np.unravel_index(best, disagreements.shape))]
    samples = [np.concatenate([sample_of(rows, 8) for rows in group]) for group in groups]
    arcs = [rows[np.unique(observations["mjd_tt"][rows], return_index=True)[1]] for rows in samples]

    table, rows = np.zeros(len(arcs), ARC), np.concatenate([np.empty(0, np.int32), *arcs])
    table["count"] = [*map(len, arcs)]
    edges = edges_of(table["count"])
    table["start"] = edges[:-1]
    fits = solve_arcs(
        inputs, rows, edges, observations["mjd_tt"][rows[edges[1:] - 1]], Workers(threads)
    ).orbits
    is_sound = np.isin(fits["status"], (Status.FITTED, Status.INITIAL))
    is_sound &= fits["reduced_chi2"] < 2.0 * c.CHI2_PER_ALERT
    return selected(Arcs(table, fits["orbit"].copy(), rows), np.flatnonzero(is_sound))


def from_close_passes(night: Night, tracklets: Tracklets, older: Tracklets) -> Arcs:
    """Proposals from the fast ones among tonight's tracklets, and among those of the nights around."""
    state, tonights = night.state, _fast_ones(tracklets, night.state)
    if not tonights:
        return NO_ARCS
    nights, most_apart = night.observations["night"], c.SINGLE_PAIR_NIGHTS
    others = [rows for rows in _fast_ones(older, state) if abs(nights[rows[0]] - night.number) <= most_apart]
    is_alone = sizes_of(state.loose)[night.tonight] <= min(c.CROWD_ALERTS, 2 * sum(map(len, tonights)))
    arcs = _fitted_arcs(state.inputs, tonights, others, is_alone, night.workers.threads)
    proposals = night.propose(Task.REVIEW, np.arange(len(arcs.table)), night.context(state.loose), arcs=arcs)
    proposals.table["track"] = NO_TRACK
    return proposals
