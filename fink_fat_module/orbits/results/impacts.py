"""The probability that one orbit's pass of the Earth is an impact.

It is the integral of a Gaussian over the Earth's disc in the target plane (Milani, Chesley, Chodas &
Valsecchi 2002, Asteroids III, 55). If the orbit is too loose for a Gaussian even a few days ahead, orbits are
drawn from its errors, and each is followed to the Earth.
"""

from __future__ import annotations

import math

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.distributions import normal_below
from fink_fat_module.orbits.constants import EARTH_RADIUS_AU
from fink_fat_module.orbits.motion.observers import observer_states
from fink_fat_module.orbits.motion.planets import EARTH, GM

from .passes import ENTRY_HEIGHT_AU, N_TERMS, Event, events_of

N_DRAWS = 500
# The same for every orbit, from a generator whose stream numpy has promised never to change.
_DRAWS = np.random.RandomState(0).standard_normal((N_DRAWS // 2, N_TERMS))
RADIUS_AU = EARTH_RADIUS_AU + ENTRY_HEIGHT_AU
_N_STRIPS, _REACH_SIGMAS = 64, 8.0
FARTHEST_SHARE = 0.9  # of the way from a body's inverse distance to zero


def _lengths(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=-1, keepdims=True)


def _incoming(offset: Array, motion: Array) -> Array:
    """The direction of the asymptote of a hyperbola about the Earth, along which the body came."""
    momentum = np.cross(offset, motion)
    e_vector = np.cross(motion, momentum) / GM[EARTH] - offset / _lengths(offset)
    ahead = np.cross(momentum, e_vector) / _lengths(momentum)
    incoming = e_vector + np.sqrt(np.maximum(_lengths(e_vector) ** 2 - 1, 0.0)) * ahead
    return incoming / _lengths(incoming)


def in_target_plane(events: Array) -> tuple[Array, Array]:
    """The miss of each, and its deviations. A body hits if its miss is shorter than RADIUS_AU.

    The miss is the angular momentum about the Earth over the speed at entry. The Earth's pull keeps that,
    so it stays linear in the orbit however much the pass is bent.
    """
    offset, motion = events["offset"][:, None], events["motion"][:, None]
    entry_speed = np.sqrt(_lengths(motion) ** 2 + 2 * GM[EARTH] * (1 / RADIUS_AU - 1 / _lengths(offset)))
    deviations = np.cross(events["deviations"], motion) + np.cross(offset, events["motion_deviations"])
    incoming = _incoming(offset, motion)
    deviations -= incoming * (deviations * incoming).sum(axis=2, keepdims=True)
    return (np.cross(offset, motion) / entry_speed)[:, 0], deviations / entry_speed


def linear_probabilities(events: Array) -> Array:
    """The disc is cut into strips along the major axis of each event's ellipse."""
    miss_au, deviations = in_target_plane(events)
    _, sigmas_au, axes = np.linalg.svd(deviations, full_matrices=False)
    along_au, across_au = np.abs(np.einsum("nij,nj->in", axes, miss_au))[:2, :, None]
    major_au, minor_au = np.maximum(sigmas_au.T[:2, :, None], 1e-11)
    low, high = (
        np.clip(across_au + side * _REACH_SIGMAS * minor_au, -RADIUS_AU, RADIUS_AU) for side in (-1, 1)
    )
    edges = low + (high - low) * np.linspace(0, 1, _N_STRIPS + 1)
    half_chords = np.sqrt(RADIUS_AU**2 - ((edges[:, 1:] + edges[:, :-1]) / 2) ** 2)
    on_chord = normal_below((half_chords - along_au) / major_au) - normal_below(
        (-half_chords - along_au) / major_au
    )
    return (np.diff(normal_below((edges - across_au) / minor_au)) * on_chord).sum(axis=1).round(12)


def timing_sigma_days(events: Array) -> Array:
    along = np.einsum("nkj,nj->nk", events["deviations"], events["motion"])
    return np.linalg.norm(along, axis=1) / (events["motion"] ** 2).sum(axis=1)


def distance_sigma_au(events: Array) -> Array:
    """Across the path: an error along it changes the time and not the distance."""
    outward = events["offset"] / _lengths(events["offset"])
    return np.linalg.norm(np.einsum("nkj,nj->nk", events["deviations"], outward), axis=1)


def chances_within(events: Array, within_au: float) -> Array:
    spare_au = within_au - np.linalg.norm(events["offset"], axis=1)
    return normal_below(spare_au / np.maximum(distance_sigma_au(events), math.ulp(1.0)))


def receding_shares(trips: Array) -> Array:
    """By what share of its distance each of a trip's deviations would take the body away from the Earth."""
    offset = trips["body"]["position"] - observer_states("500", trips["body"]["epoch_mjd_tt"])[0]
    return np.einsum("nkj,nj->nk", trips["deviations"][:, :, :3], offset / _lengths(offset) ** 2)


def displace(trips: Array, steps: Array, receding: Array) -> None:
    """Move each along the line on which a short arc is nearly linear, as a step of the fit is."""
    trips["body"]["position"] += steps[:, :3] / (1 - receding[:, None])
    trips["body"]["velocity"] += steps[:, 3:6] / (1 - receding[:, None])
    trips["body"]["nongrav"] += steps[:, 6:]
    trips["start_mjd_tt"] = trips["body"]["epoch_mjd_tt"]


def drawn_entries(trip: Array, event: Array, threads: int | None) -> Array:
    """The entries of those of N_DRAWS orbits that hit at about the time of an event.

    The trip and the event are arrays of one element.
    """
    draws = np.concatenate([_DRAWS, -_DRAWS])
    receding = draws @ receding_shares(trip)[0]
    is_ahead = receding < FARTHEST_SHARE
    drawn, days = np.repeat(trip, is_ahead.sum()), 1.0 + 6.0 * timing_sigma_days(event)[0]
    displace(drawn, draws[is_ahead] @ trip["deviations"][0], receding[is_ahead])
    drawn["deviations"], drawn["stop_mjd_tt"] = 0.0, event["mjd_tt"] + days
    entries = events_of(drawn, 0.0, threads)
    return entries[(entries["kind"] == Event.ENTRY) & (entries["mjd_tt"] > event["mjd_tt"] - days)]
