"""What chance alone would put at an alert's place: how many unexplained alerts, and how bright."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fink_fat_module.compute.compiled import Array, Record, entry_point, kernel
from fink_fat_module.compute.vectors import dot, minus
from fink_fat_module.compute.workers import in_batches
from fink_fat_module.orbits.constants import ARCSEC, DEGREE
from fink_fat_module.orbits.fitting.observations import direction_of

from .sky_index import SkyIndex, find_near, size_of

#: A tracklet of this many alerts is a *sequence*. Its two ends stand for it, wherever alerts are counted.
FEWEST_IN_SEQUENCE = 5
BACKGROUND = np.dtype(
    [
        ("per_sr", "f4"),  # unexplained alerts around this one, if all `n_exposures` were like its own
        ("n_exposures", "f4"),  # of its night, that covered its place deep enough. Zero if that is not known
        ("per_mag", "f4"),  # share of that night's alerts that are as bright as this one
        ("paired_share", "f4"),  # bodies with a tracklet, for each of those unexplained alerts
        ("is_inner", "?"),  # of a sequence
        ("is_end", "?"),
        ("is_lone", "?"),  # no likely tracklet ends at it
        ("is_stationary", "?"),  # a fixed source's
        ("is_given", "?"),  # it was measured among alerts that are not all at hand, and stands as it is
    ],
    align=True,
)

_SAME_SOURCE_RAD = 2.0 * ARCSEC
_CLUMP_RAD = 0.04 * DEGREE  # a body's own alerts of a night lie within it, or are few
_RADII_RAD = (0.3 * DEGREE, 1.5 * DEGREE, 6.0 * DEGREE)
_ENOUGH_TO_COUNT, _FEWEST_IN_CLUMP = 3, 5
_SPARSE_COUNT = 0.02  # in the smallest of those circles, where it has none to speak of
_AMPLE_COUNT = 40.0  # in a crowd, a circle that holds this many measures it well enough
_EXPOSURE_PRIOR_COUNT = 4.0  # an exposure is like the others until it has about this many alerts of its own
_MAG_BIN, _FAINTEST_MAG = 0.25, 32.0
_MAG_SMOOTHING = np.array([1.0, 2.0, 3.0, 2.0, 1.0]) / 9.0
_MAG_SCATTER = 0.4  # of one body's alerts
_MAG_BLUNDERS = 0.1  # blends and rotation: this share of magnitudes say nothing
_MOST_MAG_RATIO = 10.0


@kernel
def _count_others(
    centre: int, observations: Array, backgrounds: Array, rows: Array
) -> tuple[int, int, int, int]:
    """How many of the rows count as other sources: all; in the clump; of the alert's exposure; and both.

    Where no coverage is known, what other sites saw nearby is taken for the body that they all followed.
    """
    seen, is_covered = observations[centre], backgrounds[centre].n_exposures > 0.0
    count = in_clump = in_exposure = in_both = 0
    for row in rows:
        other = observations[row]
        offset = minus(direction_of(other), direction_of(seen))
        own_rad = _SAME_SOURCE_RAD if is_covered or other.site == seen.site else _RADII_RAD[0]
        if dot(offset, offset) > own_rad**2 and not backgrounds[row].is_inner:
            is_in_clump, is_in_exposure = dot(offset, offset) < _CLUMP_RAD**2, other.mjd_tt == seen.mjd_tt
            count, in_clump = count + 1, in_clump + is_in_clump
            in_exposure, in_both = in_exposure + is_in_exposure, in_both + (is_in_clump and is_in_exposure)
    return count, in_clump, in_exposure, in_both


@kernel
def _density_per_sr(count: float, in_exposure: int, n_exposures: float, radius_rad: float) -> float:
    """A bad subtraction crowds one exposure, and should not count against the alerts of the others."""
    usual_count = count / max(n_exposures, 1.0)
    excess = (in_exposure + _EXPOSURE_PRIOR_COUNT) / (usual_count + _EXPOSURE_PRIOR_COUNT)
    return (count + 0.5) * (excess if n_exposures > 1.0 else 1.0) / (math.pi * radius_rad**2)


@kernel
def _measured_per_sr(row: int, observations: Array, backgrounds: Array, sky: SkyIndex, found: Array) -> float:
    """The density in the smallest circle that holds enough alerts."""
    seen, background, night = observations[row], backgrounds[row], sky.nights[0]
    centre, n_exposures = direction_of(seen), float(background.n_exposures)
    ample_rad = math.sqrt(_AMPLE_COUNT / (math.pi * background.per_sr))
    radius_rad = min(ample_rad, _RADII_RAD[0])
    near = found[: find_near(night, sky.entries, centre, radius_rad, found)]
    count, in_clump, in_exposure, in_both = _count_others(row, observations, backgrounds, near)

    # The nearest alerts of other exposures may be the body's own, unless a sequence has taken those.
    is_in_sequence = background.is_inner or background.is_end
    n_own = min(in_clump - in_both, 2 if is_in_sequence else FEWEST_IN_SEQUENCE - 2)
    if radius_rad > _CLUMP_RAD and in_clump - n_own >= _FEWEST_IN_CLUMP:
        clump_per_sr = _density_per_sr(in_clump - n_own, in_both, n_exposures, _CLUMP_RAD)
        return max(clump_per_sr, _density_per_sr(count - n_own, in_exposure, n_exposures, radius_rad))
    if count - n_own >= _ENOUGH_TO_COUNT:
        return _density_per_sr(count - n_own, in_exposure, n_exposures, radius_rad)
    for wider_rad in _RADII_RAD:
        if wider_rad > radius_rad and count - n_own < _ENOUGH_TO_COUNT:
            near, radius_rad = found[: find_near(night, sky.entries, centre, wider_rad, found)], wider_rad
            count = _count_others(row, observations, backgrounds, near)[0]
    return (count - n_own + 0.5) / (math.pi * radius_rad**2)


@entry_point
def _measure(backgrounds: Array, observations: Array, rows: Array, sky: SkyIndex, found: Array) -> None:
    for row in rows:
        backgrounds[row].per_sr = _measured_per_sr(row, observations, backgrounds, sky, found)


def measure_chance(
    backgrounds: Array, observations: Array, rows: Array, sky: SkyIndex, threads: int | None
) -> None:
    """For some rows of a night. `sky` has that night alone, with the alerts that count as unexplained."""

    def measure(batch: slice) -> None:
        _measure(backgrounds, observations, rows[batch], sky, np.empty(size_of(sky) + 1, np.int32))

    in_batches(measure, len(rows), threads)


@entry_point
def _estimate(backgrounds: Array, observations: Array, rows: Array, sky: SkyIndex, found: Array) -> None:
    for row in rows:
        count = find_near(sky.nights[0], sky.entries, direction_of(observations[row]), _RADII_RAD[0], found)
        backgrounds[row].per_sr = max(count - FEWEST_IN_SEQUENCE, _SPARSE_COUNT) / (
            math.pi * _RADII_RAD[0] ** 2
        )


def estimate_chance(backgrounds: Array, observations: Array, rows: Array, sky: SkyIndex) -> None:
    """A first guess where no footprint gives one. It is good enough to find a followed body's sequence."""
    _estimate(backgrounds, observations, rows, sky, np.empty(size_of(sky) + 1, np.int32))


@kernel
def lone_weights(n_exposures: Any) -> Any:
    """How much less than in a wide survey an alert counts that is alone among so many exposures."""
    return (FEWEST_IN_SEQUENCE - 1) / np.maximum(n_exposures, FEWEST_IN_SEQUENCE - 1.0)


def are_in_sequences(backgrounds: Array, rows: Array) -> Array:
    return backgrounds["is_inner"][rows] | backgrounds["is_end"][rows]


def usual_paired_share(n_exposures: Array) -> Array:
    """Until tracklets tell otherwise, every alert is taken for a body's that every exposure sees."""
    return 1.0 / np.maximum(n_exposures, 2.0)


def per_exposure_sr(backgrounds: Array) -> Array:
    """The density of unexplained alerts around each, in its own exposure."""
    return backgrounds["per_sr"] / np.maximum(backgrounds["n_exposures"], 1.0)


def magnitude_densities(v_mag: Array) -> Array:
    """For each of a night's magnitudes, the probability per magnitude of drawing one like it."""
    is_known = np.isfinite(v_mag)
    bins = np.ceil(np.clip(np.nan_to_num(v_mag), 0.0, _FAINTEST_MAG) / _MAG_BIN).astype(np.intp)
    counts = np.bincount(bins[is_known], minlength=int(_FAINTEST_MAG / _MAG_BIN) + 1)
    counts = np.convolve(counts, _MAG_SMOOTHING, "same")
    return np.where(is_known, counts[bins] / (max(is_known.sum(), 1) * _MAG_BIN), np.nan)


@kernel
def magnitude_ratio(v_mag: float, seen: Record, background: Record) -> float:
    """How much likelier the alert's magnitude is for a body of magnitude `v_mag` than by chance."""
    offset = (seen.v_mag - v_mag) * (1.0 / _MAG_SCATTER)
    if not math.isfinite(offset):
        return 1.0
    # Student's t with 31 degrees of freedom is all but normal, and four squarings cost less than `exp`.
    density = 1.0 / (_MAG_SCATTER * math.sqrt(2.0 * math.pi) * (1.0 + offset * offset * (1.0 / 31.0)) ** 16)
    return _MAG_BLUNDERS + min((1.0 - _MAG_BLUNDERS) * density / background.per_mag, _MOST_MAG_RATIO)
