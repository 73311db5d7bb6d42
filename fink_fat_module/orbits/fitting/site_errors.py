"""Estimates by how much the errors of a series of alerts differ from those that they start with.

A *series* is one site's alerts whose starting errors have one source, in one era. It is divided into classes
of brightness. What is learned is a variance to add to the starting one, since what a stated error leaves out,
such as the calibration's, does not grow with it. Variances are per axis, in square arcseconds.

A class's variance is its sum of squared residuals over its share of the fits' degrees of freedom, as in the
variance components of Foerstner (1979, Allgemeine Vermessungs-Nachrichten 86, 446).
"""

from __future__ import annotations

import statistics
from typing import NamedTuple

import numpy as np

from fink_fat_module.compute.compiled import Array

N_CLASSES = 8

# Evidence is counted in degrees of freedom.
_START_FREEDOM = 6.0  # what the starting errors count for
_SERIES_FREEDOM = 30.0  # and the whole series' estimate, within one of its classes
_MOST_PER_NIGHT, _MOST_REMEMBERED = 200.0, 400.0  # in a class, so that it follows a site that changes
_HALF_LIFE_NIGHTS = 1500.0
# A published error may fall to what is measured, with room for errors that a night's alerts share.
_MARGIN, _LEAST_VARIANCE = 1.4, 0.04**2
_HARMLESS_EXCESS = 0.2  # of the variance


class Evidence(NamedTuple):
    """Sums over alerts, one for each class."""

    freedom: Array
    measured: Array  # of freedom times the variance that the residual shows
    assumed: Array  # of freedom times the starting variance

    def at_most(self, freedom: float) -> Evidence:
        return self.times(freedom / np.maximum(self.freedom, freedom))

    def times(self, factor: Array | float) -> Evidence:
        return Evidence(*(sums * factor for sums in self))

    def followed_by(self, later: Evidence, nights: int) -> Evidence:
        earlier = self.at_most(_MOST_REMEMBERED).times(0.5 ** (abs(nights) / _HALF_LIFE_NIGHTS))
        return Evidence(*np.add(earlier, later.at_most(_MOST_PER_NIGHT)))


NO_EVIDENCE = Evidence(*np.zeros((3, N_CLASSES)))


def evidence_of(classes: Array, freedom: Array, measured: Array, assumed: Array) -> Evidence:
    return Evidence(*(np.bincount(classes, freedom * each, N_CLASSES) for each in (1.0, measured, assumed)))


def _between(prior: Array, prior_freedom: float, measured: Array, freedom: Array) -> Array:
    """Errors differ by factors, so the mean is geometric."""
    return prior * (np.maximum(measured, 1e-3 * prior) / prior) ** (freedom / (freedom + prior_freedom))


def added_variances(evidence: Evidence, guess: float, may_shrink: bool) -> Array:
    """For each class. `guess` is the answer before any evidence."""
    added, has_any = np.full(N_CLASSES, guess), evidence.freedom > 0
    if not has_any.any():
        return added
    freedom = evidence.freedom[has_any]
    measured, assumed = evidence.measured[has_any] / freedom, evidence.assumed[has_any] / freedom
    if may_shrink:
        measured = np.maximum(_MARGIN * measured, _LEAST_VARIANCE)
    weights = (
        freedom
        if may_shrink
        else freedom / (assumed + max(statistics.median((measured - assumed).tolist()), 0.0)) ** 2
    )
    mean_measured, mean_assumed = (weights @ each / weights.sum() for each in (measured, assumed))
    common = _between(mean_assumed + guess, _START_FREEDOM, mean_measured, freedom.sum()) - mean_assumed
    added[:] = common = common if may_shrink else max(common, 0.0)
    added[has_any] = _between(assumed + common, _SERIES_FREEDOM, measured, freedom) - assumed
    if not may_shrink:
        added[:] *= common > _HARMLESS_EXCESS * mean_assumed
        added[has_any] *= added[has_any] > _HARMLESS_EXCESS * assumed
    return added
