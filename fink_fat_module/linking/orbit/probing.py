"""Checks a night against the orbits that predict it well, before any of its alerts is linked.

A night with a wrong clock or with bad astrometry would fail every gate, and so leave no residuals to learn
from. Here each orbit lists all the alerts near its path, and each site's list is explained as a whole.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from fink_fat_module.compute.compiled import Array, Record, as_index, entry_point, kernel
from fink_fat_module.compute.vectors import cross, dot, load, minus, moved, norm, unit
from fink_fat_module.observed.sky_index import find_near, size_of
from fink_fat_module.orbits.constants import ARCSEC, DEGREE, EARTH_RADIUS_AU, SECOND_DAY
from fink_fat_module.orbits.fitting.calibration import Fault
from fink_fat_module.orbits.fitting.clocks import FEWEST_BODIES, SMALLEST_OFFSET_S
from fink_fat_module.orbits.fitting.observations import direction_of
from fink_fat_module.orbits.fitting.sighting import offsets_rad, rates_of, sight
from fink_fat_module.orbits.motion.orbit import ORBIT, copy_orbit

from .night_odds import DETECTION_CHANCE
from .search import direction_at, predict_night
from .workspace import SearchContext

# In arcseconds and seconds, east and north.
NEAR_MISS = np.dtype(
    [
        ("row", "i8"),
        ("track", "i8"),
        ("offset", "f8", 2),  # of the alert from the prediction
        ("rate", "f8", 2),
        ("variances", "f8", 3),  # of the prediction: east, north, and their covariance
    ],
    align=True,
)

_VAGUEST_RAD, _WIDEST_RAD = 5.0 * ARCSEC, 15.0 * ARCSEC
_FASTEST_RAD_DAY = 1.8 * DEGREE  # a faster body is sought no farther along its path
_LARGEST_OFFSET_S = 4000.0  # beyond a wrong hour
_AMPLE_MISSES = 6000  # once there are so many, the other tracks are not asked
_DOUBT = 1.5  # on the variance of a prediction
_SOUND_CHI2 = 2.5  # for the median: 1.4 is expected
_WIDENINGS = (0.0, 3.0, 8.0, 24.0, 80.0, 250.0, 900.0)  # variance added, relative to the alerts' own
_LARGEST_ADDED_ARCSEC = 5.0
_STRAY_SHARE = 0.03  # of a sound night's alerts, which lie wider by _STRAY_WIDENINGS
_STRAY_WIDENINGS = (8.0, 100.0)
_N_TRIAL_OFFSETS = 12
_LOG_ODDS_OF_SCATTER, _LOG_ODDS_OF_CLOCK = -7.5, -12.0
_LEAST_GAIN_PER_MATCH = 0.3  # so that a large night is not faulted for a slight excess


@kernel
def _list_misses(
    orbit: Record,
    context: SearchContext,
    track: int,
    offset_s: float,
    found: Array,
    misses: Array,
    count: int,
) -> int:
    observations, planets, night = (
        context.inputs.observations,
        context.inputs.planets,
        context.sky.nights[context.tonight],
    )
    last = observations[night.latest_row]
    prediction = predict_night(orbit, last, planets)
    if not prediction.variances[0] + prediction.variances[1] < _VAGUEST_RAD**2:
        return count
    start, end = direction_at(prediction, observations[night.earliest_row]), prediction.sighting.direction
    motion = minus(prediction.sighting.velocity, load(last.observer_velocity))
    rate = norm(cross(motion, end)) / prediction.sighting.distance_au
    reach_rad = _WIDEST_RAD + min(rate, _FASTEST_RAD_DAY) * offset_s * SECOND_DAY
    radius_rad = (
        0.52 * norm(minus(end, start)) + 2.0 * EARTH_RADIUS_AU / prediction.sighting.distance_au + reach_rad
    )
    for k in range(find_near(night, context.sky.entries, unit(moved(start, 1.0, end)), radius_rad, found)):
        seen = observations[as_index(found[k])]
        rough = minus(direction_of(seen), direction_at(prediction, seen))
        is_inner = context.backgrounds[as_index(found[k])].is_inner  # its sequence's ends speak for it
        if count == len(misses) or is_inner or dot(rough, rough) > reach_rad * reach_rad:
            continue
        sighting = sight(orbit, seen.mjd_tt, load(seen.observer), planets)
        (east, north), (east_rate, north_rate) = offsets_rad(seen, sighting), rates_of(seen, sighting)
        if abs(east * north_rate - north * east_rate) < _WIDEST_RAD * math.hypot(east_rate, north_rate):
            miss, count = misses[count], count + 1
            miss.row, miss.track, miss.offset[0], miss.offset[1] = (
                found[k],
                track,
                east / ARCSEC,
                north / ARCSEC,
            )
            miss.rate[0], miss.rate[1] = east_rate * SECOND_DAY / ARCSEC, north_rate * SECOND_DAY / ARCSEC
            for axis in range(3):
                miss.variances[axis] = _DOUBT * prediction.variances[axis] / ARCSEC**2
    return count


@entry_point
def _list_all(
    arcs: Array,
    tracks: Array,
    context: SearchContext,
    offset_s: float,
    orbit: Record,
    found: Array,
    misses: Array,
) -> int:
    count = 0
    for track in tracks:
        copy_orbit(orbit, arcs[track].orbit)
        count = _list_misses(orbit, context, track, offset_s, found, misses, count)
    return count


def near_misses(
    arcs: Array, tracks: Array, context: SearchContext, offset_s: float = _LARGEST_OFFSET_S
) -> Array:
    """Tonight's alerts near the paths of some tracks, up to so long ahead of them or behind."""
    misses, found = np.empty(_AMPLE_MISSES, NEAR_MISS), np.empty(size_of(context.sky) + 1, np.int32)
    return misses[: _list_all(arcs, tracks, context, offset_s, np.empty(1, ORBIT)[0], found, misses)]


class SiteProbe:
    """One site's near misses, with each alert's variance, timing error, and density of chance alerts."""

    def __init__(self, misses: Array, variance: Array, timing_s: Array, per_arcsec2: Array) -> None:
        self._misses, self._per_arcsec2 = misses, per_arcsec2
        (east, north), (ee, nn, en) = misses["rate"].T * timing_s, misses["variances"].T
        self._variances = (ee + variance + east**2, nn + variance + north**2, en + east * north)
        self.typical_variance = float(np.median(variance))

    def _chi2(self, offset_s: float, added: float) -> tuple[Array, Array]:
        """With the determinant of each covariance."""
        x, y = (self._misses["offset"] - offset_s * self._misses["rate"]).T
        ee, nn, en = self._variances[0] + added, self._variances[1] + added, self._variances[2]
        determinant = ee * nn - en * en
        return (nn * x * x - 2 * en * x * y + ee * y * y) / determinant, determinant

    def _density(self, offset_s: float, added: float) -> Array:
        chi2, determinant = self._chi2(offset_s, added)
        return np.exp(-0.5 * np.minimum(chi2, 200.0)) / (2 * math.pi * np.sqrt(determinant))

    def _odds(self, offset_s: float, added: float) -> Array:
        """For each alert, that it is its track's."""
        strays = sum(
            self._density(offset_s, added + each * self.typical_variance) for each in _STRAY_WIDENINGS
        )
        density = (1 - _STRAY_SHARE) * self._density(offset_s, added) + _STRAY_SHARE * strays / len(
            _STRAY_WIDENINGS
        )
        return DETECTION_CHANCE * density / self._per_arcsec2

    def _log_odds(self, offset_s: float, added: float) -> float:
        priors = _LOG_ODDS_OF_CLOCK * (offset_s != 0) + _LOG_ODDS_OF_SCATTER * (added > 0)
        return float(np.log1p(self._odds(offset_s, added)).sum()) + priors

    def _likeliest_offset_s(self, added: float) -> float:
        rate_squared = (self._misses["rate"] ** 2).sum(axis=1)
        lags_s = (self._misses["offset"] * self._misses["rate"]).sum(axis=1) / rate_squared
        trials = np.quantile(lags_s, (np.arange(_N_TRIAL_OFFSETS) + 0.5) / _N_TRIAL_OFFSETS)
        offset_s = max(trials.tolist(), key=lambda each: self._log_odds(each, added))
        for _ in range(2):
            odds = self._odds(offset_s, added)
            weights = odds / (1 + odds) * rate_squared / (self._variances[0] + self._variances[1] + added)
            offset_s = float(np.average(lags_s, weights=weights + 1e-300))
        return offset_s if SMALLEST_OFFSET_S <= abs(offset_s) <= _LARGEST_OFFSET_S else 0.0

    def fault(self, may_widen: bool, is_guest: Callable[[int], bool]) -> Fault:
        """Its variance is to be added to what the alerts have now.

        One or two orbits may be wrong themselves, so they fault a site only if it `is_guest` of those tracks.
        """
        if np.median(self._chi2(0.0, 0.0)[0]) < _SOUND_CHI2:
            return Fault()
        widenings = np.minimum(
            self.typical_variance * np.array(_WIDENINGS), _LARGEST_ADDED_ARCSEC**2
        ).tolist()
        widenings = widenings if may_widen else [0.0]
        offsets_s = {0.0, *(self._likeliest_offset_s(added) for added in widenings[:4:3])}
        trials = [(offset_s, added) for offset_s in sorted(offsets_s, key=abs) for added in widenings]
        offset_s, added = max(trials, key=lambda trial: self._log_odds(*trial))
        is_matched = self._odds(offset_s, added) > 1
        if (
            self._log_odds(offset_s, added) - self._log_odds(0.0, 0.0)
            < _LEAST_GAIN_PER_MATCH * is_matched.sum()
            or is_matched.sum() < 2
        ):
            return Fault()
        if len(tracks := np.unique(self._misses["track"][is_matched]).tolist()) < FEWEST_BODIES:
            return (
                Fault(timing_s=abs(offset_s), added_variance=added) if all(map(is_guest, tracks)) else Fault()
            )
        return Fault(clock_offset_s=offset_s, added_variance=added)
