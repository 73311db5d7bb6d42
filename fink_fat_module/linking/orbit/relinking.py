"""Links again the alerts whose errors or times have changed."""

from __future__ import annotations

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.workers import Workers
from fink_fat_module.linking.interface import NO_TRACK

from .doubts import confirm_night
from .night import Night
from .stages import Task
from .starting import Starter
from .state import LinkState

_SETTLED_NIGHTS = 12  # a longer track costs much to review, and keeps its alerts anyway
_MOST_NIGHTS = 60


def relink(state: LinkState, rows: Array, workers: Workers, every_track: bool = False) -> None:
    """Review the tracks that hold them, then offer the others to the tracks and seed from them."""
    state.indexes.note_changes(rows)
    nights, is_due = state.inputs.observations["night"][rows], np.zeros(len(state.tracks.table), bool)
    is_due[state.tracks_of(rows)] = True
    is_due &= every_track or state.tracks.table["n_nights"] < _SETTLED_NIGHTS
    by_night = [(number, rows[nights == number]) for number in np.unique(nights)[::-1].tolist()]
    for number, own in (
        by_night if every_track else by_night[:_MOST_NIGHTS]
    ):  # each track once, from its latest night
        if len(held := own[np.isin(state.owner[own], np.flatnonzero(is_due))]):
            is_due[state.owner[held]] = False
            Night(state, number, workers).review(held)
    for number, own in by_night[:_MOST_NIGHTS]:
        if len(free := own[(state.owner[own] == NO_TRACK) & ~state.is_stationary[own]]):
            night = Night(state, number, workers)
            night.find_sequences()
            night.grow(Task.EXTEND, night.gaps() <= night.rules.near_nights)
            night.wake_tracks()
            starter, n_tracks = Starter(night), len(state.tracks.table)
            starter.seed_across_nights(free, starter.seed_tonight()[-1])
            night.contest(np.arange(n_tracks, len(state.tracks.table)))
            confirm_night(night)
