"""What has been learned of the errors and clocks of some observations. It keeps them up to date."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from fink_fat_module.alerts.sites import is_moving
from fink_fat_module.compute.compiled import Array, as_index, entry_point, kernel
from fink_fat_module.compute.records import distinct_in
from fink_fat_module.orbits.constants import ARCSEC, SECOND_DAY
from fink_fat_module.orbits.motion.observers import observer_states

from .assumed_errors import ErrorSource
from .observations import site_code
from .site_errors import N_CLASSES, NO_EVIDENCE, accumulated, add_evidence, added_variances, freedom_of

_PER_SITE, _PER_SOURCE = 1000, 100  # in the number of a series; the rest is its era
_BRIGHTEST_MAG, _CLASS_MAG, _FINEST_ARCSEC = 13.0, 2.0, 0.02
# One figure for a site must also cover its faint alerts and bad exposures, so none is lowered below this.
_LEAST_LOWERED_ARCSEC = 0.13
_LEAST_FREEDOM = 0.2  # a residual with less is mostly rounding
_WORST_RATIO = 5.0  # an outlier counts as this many times the expected variance
_PROVEN_FREEDOM = 300.0  # from then on, what a series learns holds for its later alerts alone
_STALE_RATIO = 1.6  # of variances
_PER_ARCSEC = np.float32(1 / ARCSEC)


class Series(NamedTuple):
    evidence: Array = NO_EVIDENCE
    last_night: int = 0  # of that evidence
    guess: float = 0.0  # the added variance with which it first gave orbits
    applied: float = 0.0  # the mean added variance when its alerts were last weighed together
    n_tried: int = 0  # how many alerts it had when other errors were last tried

    @property
    def freedom(self) -> float:
        return float(freedom_of(self.evidence).sum())


class SiteNight(NamedTuple):
    site: int
    night: int


class Fault(NamedTuple):
    """How one site's night differs from its others."""

    clock_offset_s: float = 0.0  # added to its stated times
    timing_s: float = 0.0  # the error of its times, if too few bodies show it for a correction
    added_variance: float = 0.0  # in place of its series', if larger


def faults_in(memory: Mapping[str, Array]) -> dict[SiteNight, Fault]:
    """Those that `Calibration.memory` has stored."""
    stored = zip(memory["faulty_nights"].tolist(), memory["faults"].tolist())
    return {SiteNight(*where): Fault(*fault) for where, fault in stored}


def _groups(keys: Array, rows: Array) -> list[tuple[int, Array]]:
    """There are few keys, as of a night's sites or series, and often only one."""
    distinct = distinct_in(keys)
    return [(key, rows[keys == key] if len(distinct) > 1 else rows) for key in distinct]


class _Errors(NamedTuple):
    """Of each observation: those that it started with, its class, and the variance that has been added."""

    east_rad: Array
    north_rad: Array
    classes: Array
    added: Array


@kernel
def _starting_variance(errors: _Errors, row: int | Array | slice) -> Any:
    return (errors.east_rad[row] * _PER_ARCSEC) * (errors.north_rad[row] * _PER_ARCSEC)


@kernel
def _allowed(starting: float, added: float) -> float:
    return max(added, min(_LEAST_LOWERED_ARCSEC**2 - starting, 0.0))


@entry_point
def _set_added(observations: Array, errors: _Errors, rows: Array, wanted: Array) -> bool:
    """Returns whether that changed any."""
    has_changed = False
    for k, row in enumerate(rows):
        before, seen = errors.added[row], observations[row]
        errors.added[row] = _allowed(np.float64(_starting_variance(errors, as_index(row))), wanted[k])
        has_changed |= errors.added[row] != before
        added_rad2 = errors.added[row] * ARCSEC**2
        seen.sigma_east_rad = math.sqrt(np.float64(errors.east_rad[row]) ** 2 + added_rad2)
        seen.sigma_north_rad = math.sqrt(np.float64(errors.north_rad[row]) ** 2 + added_rad2)
    return has_changed


@entry_point
def _add_scatters(
    evidence: Array, scatters: Array, places: Array, errors: _Errors, added_by_class: Array
) -> float:
    """Add some of the scatters to a series' evidence. Returns their typical starting variance."""
    total = weight = 0.0
    for place in places:
        scatter = scatters[place]
        starting, own_class = np.float64(_starting_variance(errors, scatter.row)), errors.classes[scatter.row]
        expected = starting + _allowed(starting, added_by_class[own_class])
        squares = min((starting + errors.added[scatter.row]) * scatter.chi2, 2.0 * _WORST_RATIO * expected)
        freedom = scatter.freedom * scatter.weight * scatter.own_share**2
        add_evidence(evidence[:, own_class], freedom, squares / scatter.freedom, starting)
        total, weight = total + starting / expected, weight + 1.0 / expected
    return total / weight


def site_of(series: int) -> int:
    return series // _PER_SITE


@functools.cache
def source_of(series: int) -> ErrorSource:
    return ErrorSource(series % _PER_SITE // _PER_SOURCE)


class Calibration:
    """Variances are per axis, in square arcseconds. Errors that the user has set are never changed."""

    def __init__(self, observations: Array) -> None:
        """The observations have their starting errors and stated times."""
        self._observations = observations
        self._start = {name: observations[name].copy() for name in ("mjd_tt", "sigma_time_day")}
        self.added, classes = np.zeros(len(observations), np.float32), np.empty(len(observations), np.int8)
        east_rad, north_rad = observations["sigma_east_rad"].copy(), observations["sigma_north_rad"].copy()
        self._errors = _Errors(east_rad, north_rad, classes, self.added)
        self._series_of, classes[:] = self._classify()
        self._rows: dict[int, list[Array]] = {}
        self.series: dict[int, Series] = {}
        # With the evidence and the guess that each was worked out from.
        self._added_by_series: dict[int, tuple[Array, float, Array]] = {}
        self.faults: dict[SiteNight, Fault] = {}
        self.is_reweighed = np.zeros(len(observations), bool)  # since its owner last cleared this

    def _classify(self) -> tuple[Array, Array]:
        """A published error tells the era. Any other tells the brightness better than a magnitude does."""
        source, v_mag = self._observations["error_source"], self._observations["v_mag"]
        is_published = source == ErrorSource.PUBLISHED
        octaves = 0.5 * np.log2(self.starting_variance(slice(None)) / np.float32(_FINEST_ARCSEC**2))
        era = np.where(is_published, np.clip(4 * octaves, 0, _PER_SOURCE - 1), 0).astype(np.int32)
        by_mag = np.nan_to_num(np.clip(1 + (v_mag - _BRIGHTEST_MAG) / _CLASS_MAG, 1, None))
        classes = np.clip(np.where(is_published, by_mag, octaves), 0, N_CLASSES - 1).astype(np.int8)
        sites = self._observations["site"].astype(np.int32)
        return _PER_SITE * sites + _PER_SOURCE * source.astype(np.int32) + era, classes

    def starting_variance(self, rows: Array | slice) -> Array:
        return _starting_variance(self._errors, rows)

    def stated_mjd_tt(self, rows: Array) -> Array:
        return self._start["mjd_tt"][rows]

    def variance(self, rows: Array | slice) -> Array:
        return self.starting_variance(rows) + self.added[rows]

    def by_series(self, rows: Array) -> list[tuple[int, Array]]:
        """Those whose errors may be learned."""
        groups = _groups(self._series_of[rows], rows)
        return [(key, some) for key, some in groups if source_of(key) != ErrorSource.SETTING]

    def by_site(self, rows: Array) -> list[tuple[int, Array]]:
        return _groups(self._series_of[rows] // _PER_SITE, rows)

    def rows_of(self, series: int) -> Array:
        self._rows[series] = [np.concatenate(self._rows[series])]
        return self._rows[series][0]

    def _added_by_class(self, key: int) -> Array:
        series, known = self.series.get(key, Series()), self._added_by_series.get(key)
        if known is None or known[0] is not series.evidence or known[1] != series.guess:
            added = added_variances(series.evidence, series.guess, source_of(key) == ErrorSource.PUBLISHED)
            known = self._added_by_series[key] = series.evidence, series.guess, added
        return known[2]

    def apply(self, rows: Array, added: Array | float) -> bool:
        """Give some alerts that much more variance than they started with. True if that changed any."""
        wanted = np.full(len(rows), added, np.float64)
        return _set_added(self._observations, self._errors, rows.astype(np.int32), wanted)

    def _faulty_among(self, rows: Array) -> Iterator[tuple[SiteNight, Array]]:
        nights = self._observations["night"][rows]
        distinct = set(distinct_in(nights) if self.faults else ())
        for where in self.faults:
            if where.night in distinct:
                some = rows[nights == where.night]
                if len(some := some[self._series_of[some] // _PER_SITE == where.site]):
                    yield where, some

    def _weigh_series(self, key: int, rows: Array, faulty: list[tuple[SiteNight, Array]]) -> None:
        added = self._added_by_class(key)[self._errors.classes[rows]]
        for where, some in faulty:
            if least := self.faults[where].added_variance:
                places = np.isin(rows, some)
                added[places] = np.maximum(added[places], least)
        if self.apply(rows, added):
            self.is_reweighed[rows] = True

    def weigh(self, rows: Array) -> None:
        """Give some alerts the errors that have been learned so far."""
        faulty = list(self._faulty_among(rows))
        for key, some in self.by_series(rows):
            self._weigh_series(key, some, [each for each in faulty if each[0].site == site_of(key)])

    def _set_clock(self, where: SiteNight, rows: Array) -> None:
        fault, observations = self.faults.get(where, Fault()), self._observations
        if not is_moving(site := site_code(where.site)):
            observations["mjd_tt"][rows] = mjd_tt = (
                self._start["mjd_tt"][rows] + fault.clock_offset_s * SECOND_DAY
            )
            observations["observer"][rows], observations["observer_velocity"][rows] = observer_states(
                site, mjd_tt
            )
        observations["sigma_time_day"][rows] = np.maximum(
            self._start["sigma_time_day"][rows], fault.timing_s * SECOND_DAY
        )

    def set_fault(self, where: SiteNight, fault: Fault, rows: Array) -> None:
        """`rows` are all the alerts of that site and night."""
        if is_moving(site_code(where.site)):  # where it was at another time is not known
            fault = fault._replace(
                clock_offset_s=0.0, timing_s=max(fault.timing_s, abs(fault.clock_offset_s))
            )
        self.faults[where] = fault
        if fault == Fault():
            del self.faults[where]
        self._set_clock(where, rows)
        self.weigh(rows)
        self.is_reweighed[rows] = True

    def _enter(self, rows: Array) -> None:
        for key, some in self.by_series(rows):
            self._rows.setdefault(key, []).append(some)
            self.series.setdefault(key, Series())
        for where, some in self._faulty_among(rows):
            self._set_clock(where, some)

    def admit(self, rows: Array) -> None:
        self._enter(rows)
        self.weigh(rows)

    def learn(self, scatters: Array, night: int, before: Mapping[int, Series]) -> list[int]:
        """Add the evidence of some residuals to what the series were `before`.

        Returns the series that are still young and whose alerts' errors are now out of date.
        """
        rows, stale = scatters["row"], []
        heard = np.flatnonzero(scatters["freedom"] > _LEAST_FREEDOM)
        for key, places in _groups(self._series_of[rows[heard]], heard):
            if source_of(key) == ErrorSource.SETTING:
                continue
            fresh, earlier = NO_EVIDENCE.copy(), before[key]
            typical = _add_scatters(fresh, scatters, places, self._errors, self._added_by_class(key))
            evidence = accumulated(earlier.evidence, fresh, night - earlier.last_night)
            self.series[key] = series = self.series[key]._replace(evidence=evidence, last_night=night)
            if earlier.freedom < _PROVEN_FREEDOM:
                due, applied = _allowed(typical, self._mean_added(key)), _allowed(typical, series.applied)
                ratio = (typical + due) / (typical + applied)
                stale += [] if 1 / _STALE_RATIO < ratio < _STALE_RATIO else [key]
        return stale

    def learn_at_once(self, scatters: Array) -> bool:
        """Forget the evidence so far, and weigh all alerts by these residuals. True if that changed much."""
        night = int(self._observations["night"][scatters["row"]].max(initial=0))
        stale = self.learn(scatters, night, dict.fromkeys(self.series, Series()))
        for key in stale:
            self.reweigh(key)
        return bool(stale)

    def _mean_added(self, key: int) -> float:
        weights = freedom_of(self.series[key].evidence) + 1e-9
        return float(weights @ self._added_by_class(key) / weights.sum())

    def reweigh(self, key: int) -> Array:
        """Bring all the alerts of a series up to date, and return them."""
        self.series[key] = self.series[key]._replace(applied=self._mean_added(key))
        self.weigh(rows := self.rows_of(key))
        return rows

    def memory(self, taken: Array) -> dict[str, Array]:
        keys, nights = sorted(self.series), sorted(self.faults)
        series = [self.series[key] for key in keys]
        return {
            "added_variance": self.added[taken],
            "series": np.array(keys, np.int64),
            "series_evidence": np.reshape(
                [each.evidence for each in series], (-1, len(NO_EVIDENCE), N_CLASSES)
            ),
            **{
                f"series_{name}": np.array([getattr(each, name) for each in series])
                for name in Series._fields[1:]
            },
            "faulty_nights": np.array(nights, np.int64).reshape(-1, len(SiteNight._fields)),
            "faults": np.reshape([self.faults[where] for where in nights], (-1, len(Fault._fields))),
        }

    def recall(self, memory: Mapping[str, Array], taken: Array) -> None:
        """Go on from a `memory` of the same rows. One with nothing learned will do."""
        if "series" in memory:
            others = zip(*(memory[f"series_{name}"].tolist() for name in Series._fields[1:]))
            for key, evidence, rest in zip(memory["series"].tolist(), memory["series_evidence"], others):
                self.series[key] = Series(np.array(evidence), *rest)
            self.faults.update(faults_in(memory))
            added = memory["added_variance"]
            is_learned = (added != 0) & (self._observations["error_source"][taken] != ErrorSource.SETTING)
            self.apply(taken[is_learned], added[is_learned])
        self._enter(taken)
