"""Tells the user when times are hours wrong, as they are in a local time zone. It changes nothing.

If one night is wrong, the other nights' orbits pass its alerts all by the same time too early or too late.
If all are wrong, the Earth was turned another way, and orbits fit better with the parallax of another hour.
"""

from __future__ import annotations

import logging

import numpy as np

from fink_fat_module.alerts import night_date
from fink_fat_module.alerts.sites import is_moving
from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.distributions import poisson_reaches
from fink_fat_module.compute.records import distinct_in, sample_of, take_records
from fink_fat_module.compute.workers import Workers
from fink_fat_module.linking.interface import NO_TRACK, edges_of
from fink_fat_module.observed.chance import lone_weights
from fink_fat_module.observed.exposures import night_keys
from fink_fat_module.orbits.fitting.clocks import FEWEST_BODIES
from fink_fat_module.orbits.fitting.observations import site_code
from fink_fat_module.orbits.motion.observers import observer_states
from fink_fat_module.orbits.results.solutions import solve_arcs

from . import constants as c
from .arcs import ends_of
from .night import Night
from .probing import near_misses
from .state import LinkState

_HOUR_S = 3600.0
_ADVICE = "they may be in a local time zone, and must be in UTC or another scale that is named"

log = logging.getLogger(__name__)


def _hours_late(night: Night) -> dict[int, float]:
    """For each site whose unlinked alerts of that night trail the orbits of others by one time, that time."""
    state = night.state
    is_sure = state.are_published() & (night.gaps() <= night.rules.near_nights)
    is_sure[state.tracks_of(night.rows)] = False
    if np.count_nonzero(is_sure) < FEWEST_BODIES:
        return {}
    context = night.context(state.loose)
    tracks = sample_of(np.flatnonzero(is_sure), c.PROBED_ALERTS).copy()
    misses = near_misses(state.tracks, tracks, context, c.FARTHEST_ZONE_H * _HOUR_S)
    backgrounds = state.backgrounds[misses["row"]]
    misses = misses[backgrounds["is_end"] | (lone_weights(backgrounds["n_exposures"]) == 1.0)]
    late_h = -(misses["offset"] * misses["rate"]).sum(axis=1) / (misses["rate"] ** 2).sum(axis=1) / _HOUR_S
    sites, zones_h, found = state.inputs.observations["site"][misses["row"]], _half_hours(), {}
    for site in np.unique(sites).tolist():
        is_in_zone = (np.abs(late_h - zones_h[:, None]) < c.ZONE_WIDTH_H) & (sites == site)
        votes = np.array([len(np.unique(misses["track"][each])) for each in is_in_zone])
        by_chance = (votes.sum() - votes.max() + 1) / len(zones_h)
        if votes.max() >= FEWEST_BODIES and poisson_reaches(votes.max(), by_chance) < c.ZONE_CHANCE:
            found[site] = round(2 * float(np.median(late_h[is_in_zone[votes.argmax()]]))) / 2
    return found


def _half_hours() -> Array:
    """From an hour on. A smaller offset is a wrong clock, which `learning.py` corrects."""
    ahead_h = np.arange(2, 2 * c.FARTHEST_ZONE_H + 1) / 2
    return np.concatenate([-ahead_h, ahead_h])


class _ShiftedFits:
    """Fits of some tracks' alerts from one site, with their times moved."""

    def __init__(self, state: LinkState, site: int, tracks: Array) -> None:
        table, orbits, rows = state.tracks
        arcs = [rows[arc["start"] :][: arc["count"]] for arc in table[tracks]]
        arcs = [own[state.inputs.observations["site"][own] == site] for own in arcs]
        arcs = [own[np.unique(np.linspace(0, len(own) - 1, c.SHIFTED_ALERTS).astype(int))] for own in arcs]
        self._counts, rows = np.array([*map(len, arcs)]), np.concatenate(arcs)
        self._inputs = state.inputs._replace(observations=take_records(state.inputs.observations, rows))
        self._mjd_tt, self._site = state.calibration.stated_mjd_tt(rows), site_code(site)
        self._orbits = take_records(orbits, tracks)
        self._orbits["n_fitted"] = self._counts

    def misfits(self, hours: float) -> Array:
        """For each track, in log odds, whatever its errors truly are."""
        observations, edges, starts = self._inputs.observations, edges_of(self._counts), self._orbits.copy()
        observations["mjd_tt"] = self._mjd_tt + hours / 24
        observations["observer"], observations["observer_velocity"] = observer_states(
            self._site, observations["mjd_tt"]
        )
        starts["epoch_mjd_tt"] += hours / 24
        observers = observer_states(self._site, starts["epoch_mjd_tt"])[0]
        starts["position"] += observers - starts["observer"]
        starts["observer"] = observers
        epochs = observations["mjd_tt"][edges[1:] - 1]
        fits = solve_arcs(self._inputs, np.arange(edges[-1]), edges, epochs, Workers(1), starts).orbits
        return (self._counts - 3) * np.log(np.maximum(fits["reduced_chi2"], 1e-3))


def _hours_late_on_all_nights(state: LinkState, site: int, rows: Array) -> int:
    """Zero unless another hour is convincing. `rows` are some alerts of that site."""
    n_given = np.bincount(state.owner[rows] - NO_TRACK, minlength=len(state.tracks.table) + 1)[1:]
    # A track that has hardly grown was judged by an earlier call, and a long one is slow to fit.
    has_grown = (n_given > 0) & (6 * n_given >= state.tracks.orbits["n_fitted"])
    tracks = sample_of(np.flatnonzero(has_grown & state.are_published()), c.SHIFTED_TRACKS)
    sites, (firsts, lasts) = state.inputs.observations["site"], ends_of(state.tracks, tracks)
    tracks = tracks[(sites[firsts] == site) & (sites[lasts] == site)]
    if len(tracks) * c.ZONE_ODDS_OF_ONE < c.ZONE_ODDS or is_moving(site_code(site)):
        return 0
    fits = _ShiftedFits(state, site, tracks)
    as_stated = fits.misfits(0)

    def odds_of(hours: int) -> float:
        gains = np.nan_to_num(as_stated - fits.misfits(hours))
        return float(np.clip(gains, -c.ZONE_ODDS_OF_ONE, c.ZONE_ODDS_OF_ONE).sum())

    if max(map(odds_of, (-6, -2, 2, 6, 12))) < c.ZONE_ODDS:  # one of these is near any wrong hour
        return 0
    return -min(range(-11, 13), key=lambda hours: np.nanmean(fits.misfits(hours) - as_stated))


def _nights_in_doubt(state: LinkState, rows: Array) -> list[int]:
    """Those on which a site has unlinked alerts, and none in a long orbit, which would prove its hour."""
    observations, owners = state.inputs.observations, state.owner[rows]
    is_long = state.are_published() & (state.tracks.table["n_nights"] >= c.ESTABLISHED_NIGHTS)
    nights = observations["night"][rows]
    keys = night_keys(nights, observations["site"][rows])
    proven = distinct_in(keys[np.append(is_long, False)[owners]])  # NO_TRACK takes the last place
    return distinct_in(nights[(owners == NO_TRACK) & ~np.isin(keys, proven)])


def _how_far(hours: float) -> str:
    return f"{abs(hours):g} h too {'late' if hours > 0 else 'early'}"


def note_time_zones(state: LinkState, rows: Array, workers: Workers) -> None:
    """For the nights and sites of some rows."""
    observations = state.inputs.observations
    for site, own in state.calibration.by_site(rows):
        if hours := _hours_late_on_all_nights(state, site, own):
            log.warning(
                "site %s: by the parallax of its orbits, its times are about %s; %s",
                site_code(site),
                _how_far(hours),
                _ADVICE,
            )
            rows = rows[observations["site"][rows] != site]  # its single nights would tell nothing more
    for number in _nights_in_doubt(state, rows):
        for site, late_h in _hours_late(Night(state, number, workers)).items():
            log.warning(
                "%s, site %s: its times are %s for the orbits of other nights; %s",
                *(night_date(number), site_code(site), _how_far(late_h), _ADVICE),
            )
