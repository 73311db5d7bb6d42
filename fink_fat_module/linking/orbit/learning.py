"""The steps of a night that learn errors and clocks, and link again what was judged with the wrong ones."""

from __future__ import annotations

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.records import sample_of
from fink_fat_module.linking.interface import NO_TRACK, edges_of
from fink_fat_module.observed.exposures import night_keys
from fink_fat_module.orbits.constants import ARCSEC, SECOND_DAY
from fink_fat_module.orbits.fitting.assumed_errors import ErrorSource
from fink_fat_module.orbits.fitting.calibration import Fault, SiteNight, source_of
from fink_fat_module.orbits.fitting.clocks import FEWEST_BODIES, clock_offsets_s
from fink_fat_module.orbits.fitting.scatter import scatter_of

from .arcs import selected
from .night import Night
from .probing import SiteProbe, near_misses
from .relinking import relink
from .seeding import Seeding
from .stages import Task
from .starting import Starter

_ALERTS_PROBED, _ALERTS_MEASURED, _ANCHORS_TRIED, _FAR_ANCHORS_TRIED = 1000, 400, 300, 20  # of a site, about
_MOST_PASSES = 4
_CHANCE_SHARE = 0.01  # of a night's alerts; trusted tracks that hold more are not chance's work
_STARTED_FREEDOM = 20.0  # a series with less evidence tries other errors,
_GROWTH_PER_TRIAL = 1.3  # whenever its alerts have grown by this factor
_WIDER, _NARROWER = (3.0, 9.0, 27.0), (1 / 3, 1 / 8)
_WIDEST_ARCSEC = 8.0
_CROWD = 200  # unlinked alerts of a night; among fewer, errors that are too wide lose nothing
_CONVINCING_GAIN, _CONVINCING_RATIO = 10.0, 1.15  # in log odds, summed over a trial's tracks
# What wide errors may gain by chance among so many alerts.
_CHANCE_GAIN_PER_ANCHOR, _DENSE_CROWD = 0.2, 10_000
_MOST_CLOCKS, _CLOCK_NIGHTS = 12, 30
_CLOCK_TOLERANCE_S = 4.0


class Learning:
    def __init__(self, night: Night, fresh: Array) -> None:
        """`fresh` are the night's new alerts, and none is linked yet."""
        self._night, self._state, self._fresh = night, night.state, fresh
        self._calibration, self._observations = night.state.calibration, night.state.inputs.observations
        self._n_old_tracks = len(night.state.tracks.table)
        self._is_on = night.rules.learns_errors

    def _rows_at(self, where: SiteNight) -> Array:
        rows = self._night.indexes.rows_by_night[where.night]
        return rows[self._observations["site"][rows] == where.site]

    def _set_fault(self, where: SiteNight, fault: Fault) -> Array:
        self._calibration.set_fault(where, fault, rows := self._rows_at(where))
        self._night.indexes.note_changes(rows)
        return rows

    def check_night(self) -> None:
        """Find out whether a site's clock or astrometry is off tonight."""
        night, table, sites = (
            self._night,
            self._state.tracks.table,
            list(self._calibration.by_site(self._fresh)),
        )
        is_sure = (
            (table["log_odds"] >= night.rules.secure_odds) & (table["n_nights"] > 2) & (table["count"] > 0)
        )
        tracks = np.flatnonzero(is_sure & (night.gaps() <= 2 * night.rules.near_nights))
        if not (self._is_on and len(tracks)):
            return
        stride = 1 + min(min(len(rows) for _, rows in sites), len(tracks)) // _ALERTS_PROBED
        context = night.context(night.indexes.sky, slice(night.tonight, night.tonight + 1))
        misses = near_misses(table, tracks[::stride].copy(), context)
        misses = misses[self._state.owner[misses["row"]] == NO_TRACK]
        for site, _ in sites:
            own = misses[self._observations["site"][misses["row"]] == site]
            if len(own) > 1:
                self._check_site(SiteNight(site, night.number), own)

    def _share_of(self, site: int, track: int) -> float:
        return np.mean(
            self._observations["site"][selected(self._state.tracks, np.array([track])).rows] == site
        )

    def _check_site(self, where: SiteNight, misses: Array) -> None:
        calibration, rows = self._calibration, misses["row"]
        timing_s = self._observations["sigma_time_day"][rows] / SECOND_DAY
        per_arcsec2 = self._state.backgrounds["per_sr"][rows] * ARCSEC**2
        probe = SiteProbe(misses, calibration.variance(rows), timing_s, per_arcsec2)
        may_widen = (self._observations["error_source"][rows] != ErrorSource.SETTING).any()
        fault = probe.fault(may_widen, lambda track: self._share_of(where.site, track) < 0.5)
        holders = self._state.owner[self._rows_at(where)]
        if fault == Fault() or np.count_nonzero(holders != NO_TRACK) > len(rows):
            return  # the alerts that are linked already outvote those that are not
        known = calibration.faults.get(where, Fault())
        added = fault.added_variance and fault.added_variance + float(np.median(calibration.added[rows]))
        fault = Fault(
            known.clock_offset_s + fault.clock_offset_s,
            max(known.timing_s, fault.timing_s),
            added or known.added_variance,
        )
        self._night.review(self._set_fault(where, fault))

    def _trial_odds(self, anchors: Array) -> float:
        """How much evidence for tracks those alerts would give. It changes nothing."""
        night, rules, starter = self._night, self._night.rules, Starter(self._night)
        tracklets, singles = (
            starter.tracklets_from(anchors, rules.old_pair_odds),
            starter.singles_among(anchors),
        )
        trials = [
            starter.tracks_from(tracklets, Seeding(rules.old_pair_odds, rules.triple_odds)),
            night.propose(Task.SINGLE, night.indexes.loose, singles, starter.near_singles()),
        ]
        if far_singles := starter.far_singles():
            few = sample_of(singles, _FAR_ANCHORS_TRIED)
            trials.append(night.propose(Task.SINGLE_AFAR, night.indexes.loose, few, far_singles))
        best: dict[int, float] = {}
        for table, rows in trials:
            for last, odds in zip(
                rows[table["start"] + table["count"] - 1].tolist(), table["log_odds"].tolist()
            ):
                best[last] = max(best.get(last, 0.0), odds - rules.trusted_odds)
        return sum(best.values())

    def _best_guess(self, key: int, free: Array) -> float | None:
        """The added variance with which a series gives the best tracks, unless it has that already."""
        calibration, rows, indexes = self._calibration, self._calibration.rows_of(key), self._night.indexes
        added = calibration.added[rows]
        anchors = sample_of(free[~self._state.backgrounds["is_inner"][free]], _ANCHORS_TRIED)
        variance, starting = (
            float(np.median(each(free))) for each in (calibration.variance, calibration.starting_variance)
        )
        factors = _WIDER + _NARROWER * (source_of(key) == ErrorSource.PUBLISHED and len(free) > _CROWD)
        chance_gain = _CHANCE_GAIN_PER_ANCHOR * len(anchors) * min(1.0, len(free) / _DENSE_CROWD)
        best_guess = None
        best_odds = _CONVINCING_GAIN + chance_gain + _CONVINCING_RATIO * self._trial_odds(anchors)
        for guess in (
            variance * each**2 - starting for each in factors if variance * each**2 < _WIDEST_ARCSEC**2
        ):
            calibration.apply(rows, guess)
            indexes.note_changes(rows)
            if (odds := self._trial_odds(anchors)) > best_odds:
                best_guess, best_odds = guess, odds
        calibration.apply(rows, added)
        indexes.note_changes(rows)
        return best_guess

    def start_sites(self) -> None:
        """A series whose errors are far from its starting ones gives no tracks to learn from: try others."""
        calibration, night, started = self._calibration, self._night, []
        if not self._is_on or len(night.indexes.numbers) < 2:
            return
        for key, free in calibration.by_series(night.free_rows([night.tonight])):
            series = calibration.series[key]
            if (
                series.freedom < _STARTED_FREEDOM
                and (n_alerts := len(calibration.rows_of(key))) > _GROWTH_PER_TRIAL * series.n_tried
            ):
                guess = self._best_guess(key, free)
                calibration.series[key] = series._replace(
                    n_tried=n_alerts, guess=series.guess if guess is None else guess
                )
                started += [] if guess is None else [calibration.reweigh(key)]
        if started:
            relink(self._state, np.concatenate(started), night.workers)

    def _teaching_tracks(self, rows: Array) -> Array:
        """A sample of the trusted tracks that hold one site's alerts of tonight.

        In a crowd, chance joins a few tracklets of two nights. Those fill their gates, so they would teach
        wider errors, which would let in more of them.
        """
        state, table = self._state, self._state.tracks.table
        held, is_trusted = rows[state.owner[rows] != NO_TRACK], table["log_odds"] >= state.rules.trusted_odds
        tracks = state.tracks_of(sample_of(held, _ALERTS_MEASURED))
        may_be_chance = np.count_nonzero(is_trusted[state.owner[held]]) < _CHANCE_SHARE * len(rows)
        return tracks[is_trusted[tracks] & ((table["n_nights"][tracks] > 2) | (not may_be_chance))]

    def _scatters(self) -> Array:
        """Those of the recent alerts of a sample of the tracks that have grown tonight."""
        state, sites = self._state, self._calibration.by_site(self._fresh)
        tracks = np.unique(np.concatenate([self._teaching_tracks(rows) for _, rows in sites]))
        table, rows = selected(state.tracks, tracks)
        is_recent = np.abs(self._observations["night"][rows] - self._night.number) <= _CLOCK_NIGHTS
        is_recent |= np.repeat(tracks >= self._n_old_tracks, table["count"])
        counts = np.diff(edges_of(is_recent)[edges_of(table["count"])])
        scatters = scatter_of(table["orbit"], state.inputs, rows[is_recent], edges_of(counts))
        scatters["arc"] = tracks[scatters["arc"]]
        return scatters

    def _correct_clocks(self, scatters: Array) -> list[Array]:
        """Returns the alerts whose times have changed."""
        if len(scatters) == 0 or len(np.unique(scatters["arc"])) < FEWEST_BODIES:
            return []
        sites, nights = (self._observations[name][scatters["row"]] for name in ("site", "night"))
        keys, firsts, clock = np.unique(night_keys(nights, sites), return_index=True, return_inverse=True)
        n_bodies = np.bincount(np.unique(scatters["arc"] * len(keys) + clock) % len(keys))
        chosen = np.flatnonzero(n_bodies >= FEWEST_BODIES)[-_MOST_CLOCKS:]
        if not len(chosen):
            return []
        places, faults = np.full(len(keys), -1), self._calibration.faults
        places[chosen] = np.arange(len(chosen))
        wheres = [SiteNight(int(sites[k]), int(nights[k])) for k in firsts[chosen]]
        applied_s = np.array([faults.get(where, Fault()).clock_offset_s for where in wheres])
        offsets_s = clock_offsets_s(scatters, places[clock], applied_s)
        return [
            self._set_fault(where, faults.get(where, Fault())._replace(clock_offset_s=offset_s))
            for where, offset_s, old_s in zip(wheres, offsets_s.tolist(), applied_s)
            if abs(offset_s - old_s) > _CLOCK_TOLERANCE_S
        ]

    def learn(self) -> None:
        """Learn from tonight's links. Each alert is heard once: tonight, or when its track is born."""
        calibration, before = self._calibration, dict(self._calibration.series)
        for _ in range(_MOST_PASSES * self._is_on):
            changed = self._correct_clocks(scatters := self._scatters())
            if not changed:
                is_unheard = (scatters["arc"] >= self._n_old_tracks) | (scatters["row"] >= self._fresh[0])
                changed = [
                    *map(
                        calibration.reweigh,
                        calibration.learn(scatters[is_unheard], self._night.number, before),
                    )
                ]
            if not changed:
                break
            relink(self._state, np.concatenate(changed), self._night.workers)
