"""Checks a night against the orbits that predict it well, before any of its alerts is linked.

A night with a wrong clock or with bad astrometry would fail every gate, and so leave no residuals to learn
from. Here each orbit lists all the alerts near its path, and each site's list is explained as a whole.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from fink_fat_module.compute.compiled import Array, Record, entry_point, kernel
from fink_fat_module.compute.records import sample_of
from fink_fat_module.compute.vectors import Vector, cross, load, minus, moved, norm, scaled, store
from fink_fat_module.observed.sky_index import find_near
from fink_fat_module.observed.tracklets.following import FAST_RAD_DAY
from fink_fat_module.orbits.constants import ARCSEC, SECOND_DAY
from fink_fat_module.orbits.fitting.calibration import Fault
from fink_fat_module.orbits.fitting.clocks import FEWEST_BODIES, SMALLEST_OFFSET_S
from fink_fat_module.orbits.fitting.observations import direction_of
from fink_fat_module.orbits.fitting.sighting import Sighting, offsets_rad, rates_of, sight
from fink_fat_module.orbits.motion.orbit import copy_orbit

from . import constants as c
from .arcs import Arcs
from .predicting import direction_at, predict, sigma_rad, stretch_of
from .workspace import SearchContext, per_thread

# In arcseconds and seconds, east and north.
NEAR_MISS = np.dtype(
    [
        ("row", "i8"),
        ("track", "i8"),
        ("offset", "f8", 2),  # of the alert from the prediction
        ("rate", "f8", 2),
        ("variances", "f8", 3),  # of that offset: east, north, and their covariance
        ("chi2", "f8"),
    ]
)


@kernel
def _chi2(x: float, y: float, ee: float, nn: float, en: float) -> float:
    return (nn * x * x - 2.0 * en * x * y + ee * y * y) / (ee * nn - en * en)


@kernel
def _describe(miss: Record, seen: Record, sighting: Sighting, predicted: Vector) -> None:
    """`predicted` are the prediction's variances."""
    (east, north), (east_rate, north_rate) = offsets_rad(seen, sighting), rates_of(seen, sighting)
    east_slip, north_slip = east_rate * seen.sigma_time_day, north_rate * seen.sigma_time_day
    own = float(seen.sigma_east_rad) * seen.sigma_north_rad
    of_alert = own + east_slip**2, own + north_slip**2, east_slip * north_slip
    ee, nn, en = moved(of_alert, c.PROBE_DOUBT, predicted)
    miss.chi2 = _chi2(east, north, ee, nn, en)
    store(miss.variances, scaled(1.0 / ARCSEC**2, (ee, nn, en)))
    miss.offset[0], miss.offset[1] = east / ARCSEC, north / ARCSEC
    miss.rate[0], miss.rate[1] = east_rate * SECOND_DAY / ARCSEC, north_rate * SECOND_DAY / ARCSEC


@entry_point
def _list_misses(
    arcs: Arcs, tracks: Array, context: SearchContext, offset_s: float, workspaces: Array, misses: Array
) -> int:
    (observations, planets), night = context.inputs, context.sky.nights[context.tonight]
    orbit, found, count, widest_rad = workspaces[0].spare, workspaces[0].found, 0, 3.0 * c.PROBE_RAD
    for track in tracks:
        copy_orbit(orbit, arcs.orbits[track])
        prediction = predict(orbit, stretch_of(night, observations, orbit.epoch_mjd_tt), planets)
        if not sigma_rad(prediction) < c.PROBE_RAD:
            continue
        motion = minus(prediction.path.velocity, load(observations[night.latest_row].observer_velocity))
        rate_rad_day = norm(cross(motion, prediction.centre)) / prediction.distance_au
        reach_rad = widest_rad + min(rate_rad_day, 2.0 * FAST_RAD_DAY) * offset_s * SECOND_DAY
        n_near = find_near(
            night, context.sky.entries, prediction.centre, prediction.radius_rad + reach_rad, found
        )
        for row in found[:n_near]:
            seen, is_inner = observations[row], context.backgrounds[row].is_inner  # its ends speak for it
            predicted = direction_at(prediction.path, seen.mjd_tt, load(seen.observer))
            if count == len(misses) or is_inner or norm(minus(direction_of(seen), predicted)) > reach_rad:
                continue
            miss = misses[count]
            miss.row, miss.track = row, track
            _describe(
                miss, seen, sight(orbit, seen.mjd_tt, load(seen.observer), planets), prediction.variances
            )
            across = miss.offset[0] * miss.rate[1] - miss.offset[1] * miss.rate[0]
            count += abs(across) * ARCSEC < widest_rad * math.hypot(miss.rate[0], miss.rate[1])
    return count


def near_misses(
    arcs: Arcs, tracks: Array, context: SearchContext, offset_s: float = c.LARGEST_CLOCK_OFFSET_S
) -> Array:
    """An ample number of tonight's alerts near the paths of some tracks, up to so long ahead or behind."""
    misses = np.empty(6 * c.PROBED_ALERTS, NEAR_MISS)
    return misses[: _list_misses(arcs, tracks, context, offset_s, per_thread.workspaces, misses)]


@entry_point
def _fill_densities(
    densities: Array, misses: Array, offsets_s: Array, added: Array, usual_variance: float
) -> None:
    """Per square arcsecond, with which each trial (a row) expects each alert where it is."""
    for trial, offset_s in enumerate(offsets_s):
        for k, miss in enumerate(misses):
            east, north = miss.offset[0] - offset_s * miss.rate[0], miss.offset[1] - offset_s * miss.rate[1]
            for share, widening in c.STRAYS:
                extra = added[trial] + widening * usual_variance
                ee, nn, en = moved(load(miss.variances), extra, (1.0, 1.0, 0.0))
                height = share / (2.0 * math.pi * math.sqrt(ee * nn - en * en))
                densities[trial, k] += height * math.exp(-0.5 * min(_chi2(east, north, ee, nn, en), 200.0))


class SiteProbe:
    """One site's near misses, with their usual variance, and the density of chance alerts at each."""

    def __init__(self, misses: Array, usual_variance: float, per_arcsec2: Array) -> None:
        self._misses, self._usual_variance, self._per_arcsec2 = misses, usual_variance, per_arcsec2

    def _odds(self, offsets_s: Array, added: Array) -> Array:
        """That each alert is its track's, under each trial of a clock's offset and an added variance."""
        densities = np.zeros((len(offsets_s), len(self._misses)))
        _fill_densities(densities, self._misses, offsets_s, added, self._usual_variance)
        return c.DETECTION_CHANCE * densities / self._per_arcsec2

    def _log_odds(self, offsets_s: Array, added: Array) -> Array:
        priors = c.ODDS_OF_CLOCK * (offsets_s != 0) + c.ODDS_OF_SCATTER * (added > 0)
        return np.log1p(self._odds(offsets_s, added)).sum(axis=1) + priors

    def _likeliest_offset_s(self, added: float) -> float:
        """The best of a dozen of the alerts' own lags, refined by those that it brings into line."""
        rate_squared = (self._misses["rate"] ** 2).sum(axis=1)
        lags_s = (self._misses["offset"] * self._misses["rate"]).sum(axis=1) / rate_squared
        trials_s = sample_of(np.sort(lags_s), 12).copy()
        offset_s = trials_s[self._log_odds(trials_s, np.full(len(trials_s), added)).argmax()]
        precisions = rate_squared / (self._misses["variances"][:, :2].sum(axis=1) + added)
        for _ in range(2):
            odds = self._odds(np.array([offset_s]), np.array([added]))[0]
            weights = precisions * odds / (1 + odds) + 1e-300
            offset_s = weights @ lags_s / weights.sum()
        return float(offset_s) if SMALLEST_OFFSET_S <= abs(offset_s) <= c.LARGEST_CLOCK_OFFSET_S else 0.0

    def fault(self, may_widen: bool, is_guest: Callable[[int], bool]) -> Fault:
        """Its variance is to be added to what the alerts have now.

        One or two orbits may be wrong themselves, so they fault a site only if it `is_guest` of those tracks.
        """
        widenings = np.minimum(self._usual_variance * np.array(c.WIDENINGS), (c.PROBE_RAD / ARCSEC) ** 2)
        widenings = widenings if may_widen else widenings[:1]
        likeliest_s = sorted({0.0, *map(self._likeliest_offset_s, widenings[:4:3])}, key=abs)
        offsets_s, added = np.repeat(likeliest_s, len(widenings)), np.tile(widenings, len(likeliest_s))
        log_odds = self._log_odds(offsets_s, added)  # the first trial is that of no fault
        best = log_odds.argmax()
        is_matched = self._odds(offsets_s[[best]], added[[best]])[0] > 1
        if is_matched.sum() < 2 or log_odds[best] - log_odds[0] < c.LEAST_GAIN_PER_MATCH * is_matched.sum():
            return Fault()
        offset_s, variance = float(offsets_s[best]), float(added[best])
        tracks = set(self._misses["track"][is_matched].tolist())
        if len(tracks) >= FEWEST_BODIES:
            return Fault(clock_offset_s=offset_s, added_variance=variance)
        return (
            Fault(timing_s=abs(offset_s), added_variance=variance) if all(map(is_guest, tracks)) else Fault()
        )
