"""What the nights and the odds of tracks say of them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Union

import numpy as np

from fink_fat_module.compute.compiled import Array

from . import constants as c
from .rules import Rules

TrackColumns = Union[Array, Mapping[str, Array]]  # fields of ARC, by name


def gaps_to(tracks: TrackColumns, night: int) -> Array:
    """For each track, the nights from its span to that one: negative within it."""
    return np.maximum(tracks["first_night"] - night, night - tracks["last_night"])


def may_wake(tracks: TrackColumns, gaps: Array, rules: Rules) -> Array:
    """Whether each is worth looking for across its gap."""
    span = (tracks["last_night"] - tracks["first_night"]).astype(np.int64)
    is_known = (tracks["log_odds"] >= c.SECURE_ODDS) | (gaps <= c.SLEEP_PER_SPAN_SQUARED * span**2)
    return is_known & (gaps <= rules.sleep_nights)


def _n_binary_digits(counts: Array) -> Array:
    return np.frexp(counts.astype(np.float32))[1]


def maturity(tracks: TrackColumns) -> Array:
    """For each track: 0 while it is doubtful, then 1 more at 3, 7 and 15 nights, and as its span doubles."""
    span = tracks["last_night"] - tracks["first_night"]
    n_nights = np.minimum(tracks["n_nights"] + 1, c.AMPLE_NIGHTS)
    return (_n_binary_digits(span // 4) + _n_binary_digits(n_nights)) * (tracks["log_odds"] >= c.TRUSTED_ODDS)
