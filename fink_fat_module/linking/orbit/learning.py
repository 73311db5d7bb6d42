"""The steps of a night that learn errors and clocks, and link again what was judged with the wrong ones."""

from __future__ import annotations

import statistics

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.records import sample_of, take_records
from fink_fat_module.compute.workers import Workers
from fink_fat_module.linking.interface import NO_TRACK, edges_of
from fink_fat_module.observed.exposures import night_keys
from fink_fat_module.orbits.constants import ARCSEC
from fink_fat_module.orbits.fitting.assumed_errors import ErrorSource
from fink_fat_module.orbits.fitting.calibration import Fault, SiteNight, source_of
from fink_fat_module.orbits.fitting.clocks import FEWEST_BODIES, clock_offsets_s
from fink_fat_module.orbits.fitting.scatter import scatter_of

from . import constants as c
from .arcs import ends_of, narrow_to_nights, rows_in_order, selected
from .confirming import confirm_night
from .night import Night
from .probing import SiteProbe, near_misses
from .retracting import retract_a_night
from .starting import from_singles, from_tracklets, start_tracks
from .state import LinkState


def relink(state: LinkState, rows: Array, workers: Workers, every_track: bool = False) -> None:
    """Review the tracks that hold some alerts, then offer the others to the tracks and seed from them.

    Unless `every_track` is asked for, long ones are spared: they cost much, and keep their alerts anyway.
    """
    state.indexes.note_changes(rows)
    nights, is_due = state.inputs.observations["night"][rows], np.zeros(len(state.tracks.table), bool)
    is_due[state.tracks_of(rows)] = True
    is_due &= every_track or state.tracks.table["n_nights"] < 2 * c.ESTABLISHED_NIGHTS
    by_night = [(number, rows[nights == number]) for number in np.unique(nights)[::-1].tolist()]
    latest = by_night[: c.RELINKED_NIGHTS]
    for number, own in by_night if every_track else latest:  # each track once, from its latest night
        held = own[np.isin(state.owner[own], np.flatnonzero(is_due))]
        is_due[state.owner[held]] = False
        Night(state, number, workers).review(held)
    for number, own in latest:
        if ((state.owner[own] == NO_TRACK) & ~state.is_stationary[own]).any():
            night = Night(state, number, workers)
            night.find_sequences()
            night.extend(night.gaps() <= night.rules.near_nights)
            night.wake()
            start_tracks(night, with_earlier_nights=False)
            confirm_night(night)


class Learning:
    def __init__(self, night: Night, fresh: Array) -> None:
        """`fresh` are the night's new alerts, and none is linked yet."""
        self._night, self._state, self._fresh = night, night.state, fresh
        self._calibration, self._observations = night.state.calibration, night.observations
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
        night, table = self._night, self._state.tracks.table
        is_sure = (table["log_odds"] >= c.SECURE_ODDS) & (table["n_nights"] > 2) & (table["count"] > 0)
        tracks = np.flatnonzero(is_sure & (night.gaps() <= 2 * night.rules.near_nights))
        if not (self._is_on and len(tracks)):
            return
        sites = dict(self._calibration.by_site(self._fresh))
        stride = 1 + min(*map(len, sites.values()), len(tracks)) // c.PROBED_ALERTS
        misses = near_misses(self._state.tracks, tracks[::stride].copy(), night.context(night.indexes.sky))
        misses = misses[self._state.owner[misses["row"]] == NO_TRACK]
        for site in sites if (misses["chi2"] > c.SOUND_CHI2).any() else ():
            own = misses[self._observations["site"][misses["row"]] == site]
            if len(own) > 1 and statistics.median(own["chi2"].tolist()) > c.SOUND_CHI2:
                self._check_site(SiteNight(site, night.number), own)

    def _share_of(self, site: int, track: int) -> float:
        rows = selected(self._state.tracks, np.array([track])).rows
        return float(np.mean(self._observations["site"][rows] == site))

    def _check_site(self, where: SiteNight, misses: Array) -> None:
        calibration, rows, tracks = self._calibration, misses["row"], np.unique(misses["track"]).tolist()
        if len(tracks) < FEWEST_BODIES:  # so few orbits may be wrong themselves
            retracted = [
                retract_a_night(self._night, track, rows[misses["track"] == track]) for track in tracks
            ]
            if any(retracted):
                return
        per_arcsec2 = self._state.backgrounds["per_sr"][rows] * ARCSEC**2
        probe = SiteProbe(misses, float(np.median(calibration.variance(rows))), per_arcsec2)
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
        best: dict[int, float] = {}
        for arcs in (
            from_tracklets(self._night, anchors),
            from_singles(self._night, anchors),
        ):
            for last, odds in zip(ends_of(arcs)[1].tolist(), arcs.table["log_odds"].tolist()):
                best[last] = max(best.get(last, 0.0), odds - c.TRUSTED_ODDS)
        return sum(best.values())

    def _best_guess(self, key: int, free: Array) -> float | None:
        """The added variance with which a series gives the best tracks, unless it has that already."""
        calibration, rows, indexes = self._calibration, self._calibration.rows_of(key), self._night.indexes
        anchors = sample_of(free[~self._state.backgrounds["is_inner"][free]], c.SAMPLE_SIZE)
        added, best_guess = calibration.added[rows], None
        variance = float(np.median(calibration.variance(free)))
        starting_variance = float(np.median(calibration.starting_variance(free)))
        may_shrink = source_of(key) == ErrorSource.PUBLISHED and len(free) > c.CROWD_ALERTS
        chance_gain = len(anchors) * min(c.CHANCE_GAIN_PER_ANCHOR * len(free), 0.2)
        best_odds = c.TRUSTED_ODDS + chance_gain + c.CONVINCING_RATIO * self._trial_odds(anchors)
        for factor in c.TRIAL_FACTORS:
            if (factor > 1 or may_shrink) and variance * factor**2 < c.WIDEST_ERROR_ARCSEC**2:
                guess = variance * factor**2 - starting_variance
                calibration.apply(rows, guess)
                indexes.note_changes(rows)
                odds = self._trial_odds(anchors)
                if odds > best_odds:
                    best_guess, best_odds = guess, odds
        calibration.apply(rows, added)
        indexes.note_changes(rows)
        return best_guess

    def try_other_errors(self) -> None:
        """A series whose errors are far from its starting ones gives no tracks to learn from."""
        calibration, night, changed = self._calibration, self._night, []
        if not self._is_on or len(night.indexes.numbers) < 2:
            return
        for key, free in calibration.by_series(night.free_rows()):
            series = calibration.series[key]
            n_alerts = len(calibration.rows_of(key)) if series.freedom < c.STARTED_FREEDOM else 0
            if n_alerts > c.GROWTH_PER_TRIAL * series.n_tried:
                guess = self._best_guess(key, free)
                calibration.series[key] = series._replace(n_tried=n_alerts)
                if guess is not None:
                    calibration.series[key] = series._replace(n_tried=n_alerts, guess=guess)
                    changed.append(calibration.reweigh(key))
        if changed:
            relink(self._state, np.concatenate(changed), night.workers)

    def _teaching_tracks(self, rows: Array) -> Array:
        """A sample of the trusted tracks that hold one site's alerts of tonight, with repeats.

        In a crowd, chance joins a few tracklets of two nights. Those fill their gates, so they would teach
        wider errors, which would let in more of them.
        """
        owners, table = self._state.owner[rows], self._state.tracks.table
        holders = owners[owners != NO_TRACK]
        is_teaching = table["log_odds"][holders] >= c.TRUSTED_ODDS
        if np.count_nonzero(is_teaching) < c.CHANCE_SHARE * len(rows):
            is_teaching &= table["n_nights"][holders] > 2
        return sample_of(holders, c.SAMPLE_SIZE)[sample_of(is_teaching, c.SAMPLE_SIZE)]

    def _scatters(self) -> Array:
        """Those of a sample of the tracks that have grown tonight. Clocks need their recent nights too."""
        state, sites = self._state, self._calibration.by_site(self._fresh)
        tracks = np.unique(np.concatenate([self._teaching_tracks(rows) for _, rows in sites]))
        (table, orbits, rows), n_old = state.tracks, tracks.searchsorted(self._n_old_tracks)
        table, n_around = take_records(table, tracks), c.CLOCK_NIGHTS if len(tracks) >= FEWEST_BODIES else 0
        narrow_to_nights(table[:n_old], rows, self._observations, self._night.number, n_around)
        rows, edges = rows_in_order(table, rows), edges_of(table["count"])
        scatters = scatter_of(take_records(orbits, tracks), state.inputs, rows, edges)
        scatters["arc"] = tracks[scatters["arc"]]
        return scatters

    def _correct_clocks(self, scatters: Array) -> list[Array]:
        """Returns the alerts whose times have changed."""
        if len(set(scatters["arc"].tolist())) < FEWEST_BODIES:
            return []
        sites, nights = (self._observations[name][scatters["row"]] for name in ("site", "night"))
        keys, firsts, clock = np.unique(night_keys(nights, sites), return_index=True, return_inverse=True)
        n_bodies = np.bincount(np.unique(scatters["arc"] * len(keys) + clock) % len(keys))
        chosen = np.flatnonzero(n_bodies >= FEWEST_BODIES)[-c.MOST_CLOCKS :]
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
            if abs(offset_s - old_s) > c.CLOCK_TOLERANCE_S
        ]

    def learn(self) -> None:
        """Learn from tonight's links. Each alert is heard once: tonight, or when its track is born."""
        calibration, before = self._calibration, dict(self._calibration.series)
        for _ in range(c.MAX_PASSES * self._is_on):
            scatters = self._scatters()
            changed = self._correct_clocks(scatters)
            if not changed:
                is_unheard = (scatters["arc"] >= self._n_old_tracks) | (scatters["row"] >= self._fresh[0])
                stale = calibration.learn(scatters[is_unheard], self._night.number, before)
                changed = [calibration.reweigh(key) for key in stale]
            if not changed:
                break
            relink(self._state, np.concatenate(changed), self._night.workers)
