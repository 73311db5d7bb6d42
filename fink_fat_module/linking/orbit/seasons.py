"""Finds the tracks of different seasons that may be one body, when each is too short to predict the other."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fink_fat_module.compute.compiled import Array, entry_point
from fink_fat_module.compute.records import take_records, with_room
from fink_fat_module.compute.workers import in_threads
from fink_fat_module.linking.interface import NO_TRACK, edges_of, spans
from fink_fat_module.orbits.motion.orbit import NO_HOST
from fink_fat_module.orbits.results.equinoctial import (
    LONGITUDE,
    MEAN_MOTION,
    POLE,
    Equinoctial,
    combine,
    equinoctial,
    move_to,
    planets_scatter,
)

from . import constants as c
from .arcs import NO_ARCS, Arcs, joined

_SUMMARY = np.dtype(
    [("log_odds", "f8"), ("is_comparable", "?"), ("elements", "f8", 6), ("covariance", "f4", (6, 6))]
)


def _blocks(items: Array) -> list[Array]:
    """Few enough for their comparisons to stay in the processor's cache."""
    return np.split(items, range(2000, len(items), 2000)) if len(items) else []


class SeasonOrbits:
    """The elements of short tracks. Each is worked out once, and again when its track's odds have changed."""

    def __init__(self) -> None:
        self._summaries = np.zeros(0, _SUMMARY)

    def _refresh(self, tracks: Arcs, which: Array) -> None:
        orbits, summaries = equinoctial(take_records(tracks.orbits, which)), np.zeros(len(which), _SUMMARY)
        sigmas = orbits.sigmas
        is_known = sigmas[:, MEAN_MOTION] < c.LOOSEST_MEAN_MOTION * orbits.elements[:, MEAN_MOTION]
        is_known &= (sigmas[:, POLE] < c.LOOSEST_POLE) & np.isfinite(sigmas).all(axis=1)
        summaries["log_odds"], summaries["is_comparable"] = tracks.table["log_odds"][which], is_known
        summaries["elements"], summaries["covariance"][is_known] = (
            orbits.elements,
            orbits.covariance[is_known],
        )
        self._summaries[which] = summaries

    def comparable(self, tracks: Arcs, which: Array, threads: int | None) -> Array:
        """Those of some tracks that have an orbit to compare."""
        table, n_known = tracks.table, len(self._summaries)
        is_short = table["last_night"][which] - table["first_night"][which] <= c.SEASON_NIGHTS
        which = which[is_short & (table["count"][which] > 0) & (tracks.orbits["host"][which] == NO_HOST)]
        self._summaries = with_room(self._summaries, len(table))
        self._summaries["log_odds"][n_known:] = np.nan
        stale = which[self._summaries["log_odds"][which] != table["log_odds"][which]]
        in_threads(lambda some: self._refresh(tracks, some), _blocks(stale), threads)
        return which[self._summaries["is_comparable"][which]]

    def mean_motion_variances(self, which: Array) -> Array:
        return self._summaries["covariance"][which, MEAN_MOTION, MEAN_MOTION]

    def orbits(self, tracks: Arcs, which: Array) -> Equinoctial:
        """Of comparable ones."""
        elements, covariance = (self._summaries[name][which] for name in ("elements", "covariance"))
        return Equinoctial(tracks.orbits["epoch_mjd_tt"][which], elements, covariance)


class _Grade(NamedTuple):
    """Tracks whose poles are about equally sure, in the order of those. So most searches are narrow."""

    tracks: Array
    elements: Array
    variances: Array


def _graded(tracks: Array, orbits: Equinoctial) -> list[_Grade]:
    sigmas, order = orbits.sigmas.astype(float), np.argsort(orbits.elements[:, POLE], kind="stable")
    grades = np.frexp(np.maximum(sigmas[order, POLE], c.LOOSEST_POLE / 64))[1] // 2  # by factors of four
    members = (order[grades == grade] for grade in np.unique(grades))
    return [_Grade(tracks[some], orbits.elements[some], sigmas[some] ** 2) for some in members]


@entry_point
def _rank_neighbours(
    elements: Array, variances: Array, theirs: _Grade, windows: Array, nearest: Array, distances: Array
) -> None:
    """Enter their tracks among the nearest to each of ours, by all elements but the longitude."""
    for k in range(len(nearest)):
        for other in range(windows[k, 0], windows[k, 1]):
            distance, track = 0.0, theirs.tracks[other]
            for axis in range(LONGITUDE):
                offset = elements[k, axis] - theirs.elements[other, axis]
                distance += offset * offset / (variances[k, axis] + theirs.variances[other, axis])
            for place in range(c.NEAREST_ORBITS if distance < distances[k, -1] else 0):
                if distance < distances[k, place]:
                    distances[k, place], distance = distance, distances[k, place]
                    nearest[k, place], track = track, nearest[k, place]


def _neighbours(ours: Equinoctial, grades: list[_Grade], earliest_mjd_tt: float) -> tuple[Array, Array]:
    """Pairs of a place among ours and a track of theirs."""
    scatters = planets_scatter(ours.elements[:, MEAN_MOTION], ours.epoch_mjd_tt - earliest_mjd_tt)
    variances, shape = ours.sigmas**2 + scatters**2, (len(scatters), c.NEAREST_ORBITS)
    nearest, distances = np.full(shape, NO_TRACK), np.full(shape, c.WORST_CHI2)
    for theirs in grades:
        reach = np.sqrt(distances[:, -1] * (variances[:, POLE] + theirs.variances[:, POLE].max()))
        windows = np.searchsorted(
            theirs.elements[:, POLE], ours.elements[:, [POLE]] + np.outer(reach, [-1, 1])
        )
        _rank_neighbours(ours.elements, variances, theirs, windows, nearest, distances)
    return np.nonzero(nearest != NO_TRACK)[0], nearest[nearest != NO_TRACK]


def _with_turns(tracks: Arcs, ours: Array, theirs: Array, known: SeasonOrbits) -> tuple[Array, Array, Array]:
    """Each pair with its likeliest count of revolutions; and with one more and one fewer, if they may fit."""
    days = tracks.orbits["epoch_mjd_tt"][ours] - tracks.orbits["epoch_mjd_tt"][theirs]
    variances = np.minimum(known.mean_motion_variances(ours), known.mean_motion_variances(theirs))
    vague = np.flatnonzero(c.WORST_CHI2 * variances * days**2 > 1.0)  # in rad^2: well short of half a turn
    pairs = np.concatenate([np.arange(len(ours)), vague, vague])
    return ours[pairs], theirs[pairs], np.repeat([0, -1, 1], [len(ours), len(vague), len(vague)])


def _joined(tracks: Arcs, ours: Array, theirs: Array, elements: Array) -> Arcs:
    table, orbits = take_records(tracks.table, ours), take_records(tracks.orbits, ours)
    is_later = tracks.table["first_night"][theirs] > table["first_night"]
    parts = np.column_stack([np.where(is_later, ours, theirs), np.where(is_later, theirs, ours)]).ravel()
    rows = tracks.rows[spans(tracks.table["start"][parts], tracks.table["count"][parts])]
    for field in ("count", "log_odds", "n_nights"):
        table[field] += tracks.table[field][theirs]
    table["start"], table["track"] = edges_of(table["count"])[:-1], ours
    move_to(orbits, elements)
    return Arcs(table, orbits, rows)


def unions(tracks: Arcs, recent: Array, others: Array, known: SeasonOrbits, threads: int | None) -> Arcs:
    """Arcs to be fitted, each of a recent track and another, which lies wholly before or after it.

    An arc has the sum of their odds, a first orbit at the recent one's epoch, and that one as its `track`.
    """
    recent = known.comparable(tracks, recent, threads) if len(recent) and len(others) else recent[:0]
    others = known.comparable(tracks, others, threads) if len(recent) else others[:0]
    if not len(others):
        return NO_ARCS
    theirs, counts = known.orbits(tracks, others), tracks.table["count"]
    grades = _graded(others, theirs)

    def unions_of(some: Array) -> Arcs:
        own, other = _neighbours(known.orbits(tracks, some), grades, theirs.epoch_mjd_tt.min())
        if not len(own):
            return NO_ARCS
        own, other, extra_turns = _with_turns(tracks, some[own], other, known)
        chi2, elements = combine(known.orbits(tracks, own), known.orbits(tracks, other), extra_turns)
        order = np.flatnonzero((chi2 < c.WORST_CHI2) & (counts[own] + counts[other] <= c.MAX_ALERTS))
        order = order[np.lexsort((chi2[order], own[order]))]
        rank = np.arange(len(order)) - np.searchsorted(own[order], own[order])
        chosen = order[rank < c.FITTED_UNIONS]
        return _joined(tracks, own[chosen], other[chosen], elements[chosen]) if len(chosen) else NO_ARCS

    return joined(in_threads(unions_of, _blocks(recent), threads))
