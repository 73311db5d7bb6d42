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

from fink_fat_module.compute.compiled import Array, kernel
from fink_fat_module.compute.vectors import load, moved, store

N_CLASSES = 8

# Evidence is counted in degrees of freedom.
_START_FREEDOM = 6.0  # what the starting errors count for
_SERIES_FREEDOM = 30.0  # and the whole series' estimate, within one of its classes
_MOST_PER_NIGHT, _MOST_REMEMBERED = 200.0, 400.0  # in a class, so that it follows a site that changes
_HALF_LIFE_NIGHTS = 1500.0
# A published error may fall to what is measured, with room for errors that a night's alerts share.
_MARGIN, _LEAST_VARIANCE = 1.4, 0.04**2
_HARMLESS_EXCESS = 0.2  # of the variance


#: Evidence is a table with a column for each class. Its three rows are sums over alerts: of their freedom,
#: of that times the variance that the residual shows, and of that times the starting variance.
NO_EVIDENCE = np.zeros((3, N_CLASSES))


@kernel
def add_evidence(of_class: Array, freedom: float, measured: float, assumed: float) -> None:
    """That of one alert, to its class's column."""
    store(of_class, moved(load(of_class), freedom, (1.0, measured, assumed)))


def freedom_of(evidence: Array) -> Array:
    return evidence[0]


def _at_most(evidence: Array, freedom: float) -> Array:
    return evidence * (freedom / np.maximum(freedom_of(evidence), freedom))


def accumulated(earlier: Array, later: Array, nights_apart: int) -> Array:
    fading = 0.5 ** (abs(nights_apart) / _HALF_LIFE_NIGHTS)
    return _at_most(earlier, _MOST_REMEMBERED) * fading + _at_most(later, _MOST_PER_NIGHT)


class _Class(NamedTuple):
    freedom: float
    measured: float  # the mean variance that its residuals show
    assumed: float


def _pooled(classes: list[_Class], may_shrink: bool) -> _Class:
    """All as one. Errors that are stated differ by class, and the smallest show an excess best."""
    excess = max(statistics.median(own.measured - own.assumed for own in classes), 0.0)
    weight = measured = assumed = 0.0
    for own in classes:
        own_weight = own.freedom if may_shrink else own.freedom / (own.assumed + excess) ** 2
        weight += own_weight
        measured, assumed = measured + own_weight * own.measured, assumed + own_weight * own.assumed
    return _Class(sum(own.freedom for own in classes), measured / weight, assumed / weight)


def _between(prior: float, prior_freedom: float, measured: float, freedom: float) -> float:
    """Errors differ by factors, so the mean is geometric."""
    return prior * (max(measured, 1e-3 * prior) / prior) ** (freedom / (freedom + prior_freedom))


def added_variances(evidence: Array, guess: float, may_shrink: bool) -> Array:
    """For each class. `guess` is the answer before any evidence. So few numbers are quickest one by one."""
    classes = {}
    for place, (freedom, measured_sum, assumed_sum) in enumerate(evidence.T.tolist()):
        if freedom > 0:
            measured = measured_sum / freedom
            measured = max(_MARGIN * measured, _LEAST_VARIANCE) if may_shrink else measured
            classes[place] = _Class(freedom, measured, assumed_sum / freedom)
    if not classes:
        return np.full(N_CLASSES, guess)
    series = _pooled(list(classes.values()), may_shrink)
    variance = _between(series.assumed + guess, _START_FREEDOM, series.measured, series.freedom)
    common = variance - series.assumed
    if not (may_shrink or common > _HARMLESS_EXCESS * series.assumed):
        return np.zeros(N_CLASSES)
    added = np.full(N_CLASSES, common)
    for place, own in classes.items():
        excess = _between(own.assumed + common, _SERIES_FREEDOM, own.measured, own.freedom) - own.assumed
        added[place] = excess if may_shrink or excess > _HARMLESS_EXCESS * own.assumed else 0.0
    return added
