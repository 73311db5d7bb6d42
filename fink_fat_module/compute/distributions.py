"""The tails of two distributions. Importing scipy's would cost a small night a tenth of its time."""

from __future__ import annotations

import math

import numpy as np

from .compiled import Array

_erfc = np.vectorize(math.erfc, otypes=[float])


def normal_below(sigmas: Array) -> Array:
    """The chance that a normal variable lies below its mean plus so many standard deviations."""
    return 0.5 * _erfc(-sigmas / math.sqrt(2.0))


def poisson_reaches(count: int, expected: float) -> float:
    """The chance that a Poisson variable is at least `count`, to within 1e-8."""
    log_factorials = np.cumsum(np.log(np.maximum(fewer := np.arange(count), 1)))
    return 1.0 - float(np.exp(fewer * math.log(expected) - expected - log_factorials).sum())
