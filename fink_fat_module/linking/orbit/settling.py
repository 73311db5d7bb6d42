"""Turns proposals into tracks, best first, so that no alert ends up in two.

Two arcs that want one alert are first tried as one body. Failing that, it goes to the better arc.
"""

from __future__ import annotations

from typing import NamedTuple

from fink_fat_module.compute.compiled import Array, Record, as_index, entry_point, kernel
from fink_fat_module.linking.interface import NO_TRACK
from fink_fat_module.orbits.fitting.observations import FitInputs

from . import constants as c
from .arcs import Arcs
from .drafts import copy_draft, has_room_for, insert, load_draft, remove_at, save_draft
from .odds import finish


class Assignment(NamedTuple):
    """Who holds what. Settling changes it in place."""

    tracks: Arcs
    owner: Array  # the track of each alert
    is_secure: Array  # for each alert, whether that track is secure
    inputs: FitInputs
    backgrounds: Array


@kernel
def _dissolve(assignment: Assignment, track: int) -> None:
    arc = assignment.tracks.table[track]
    for row in assignment.tracks.rows[arc.start : arc.start + arc.count]:
        assignment.owner[row], assignment.is_secure[row] = NO_TRACK, False
    arc.count = 0


@kernel
def _record(draft: Record, assignment: Assignment, track: int) -> None:
    save_draft(draft, assignment.inputs.observations, assignment.tracks, track)
    for row in draft.rows[: draft.count]:
        assignment.owner[row], assignment.is_secure[row] = track, draft.log_odds >= c.SECURE_ODDS


@kernel
def _n_owned_by(draft: Record, assignment: Assignment, track: int) -> int:
    count = 0
    for row in draft.rows[: draft.count]:
        count += assignment.owner[row] == track
    return count


@kernel
def _try_merging(draft: Record, union: Record, assignment: Assignment, rival: int) -> None:
    arc, observations = assignment.tracks.table[rival], assignment.inputs.observations
    n_distinct = draft.count + arc.count - _n_owned_by(draft, assignment, rival)
    if n_distinct == draft.count or n_distinct == arc.count or n_distinct > c.MAX_ALERTS:
        return
    if arc.log_odds > draft.log_odds:
        load_draft(union, assignment.tracks, rival)
        others = draft.rows[: draft.count]
    else:
        copy_draft(union, draft)
        others = assignment.tracks.rows[arc.start : arc.start + arc.count]
    for row in others:
        if has_room_for(union, observations, as_index(row)):
            insert(union, observations, as_index(row))
    fewest = c.MERGED_SHARE * n_distinct
    is_one = union.count >= fewest and finish(union, assignment.inputs, assignment.backgrounds)
    if is_one and union.count >= fewest and union.log_odds > max(draft.log_odds, arc.log_odds):
        copy_draft(draft, union)


@kernel
def _negotiate(work: Record, assignment: Assignment, parent: int) -> bool:
    """Merge with rivals or yield until `work.best` has a right to all it holds. False if no track is left."""
    draft, rival, k = work.best, NO_TRACK, 0
    while k < draft.count:
        owner = as_index(assignment.owner[draft.rows[k]])
        if owner not in (NO_TRACK, parent, rival):
            rival = owner
            _try_merging(draft, work.branch, assignment, rival)
        k += 1
    if rival == NO_TRACK:
        return True
    for _ in range(c.MAX_PASSES):
        count = draft.count
        for k in range(count - 1, -1, -1):
            rival = as_index(assignment.owner[draft.rows[k]])
            if rival not in (NO_TRACK, parent) and assignment.tracks.table[rival].log_odds >= draft.log_odds:
                remove_at(draft, k)
        if draft.count == count:
            return True
        if not finish(draft, assignment.inputs, assignment.backgrounds):
            break
    return False


@kernel
def _dispossess(winner: Record, loser: Record, assignment: Assignment, track: int, rival: int) -> None:
    """Take the winner's alerts from a rival, which is absorbed if they were most of it."""
    arc = assignment.tracks.table[rival]
    load_draft(loser, assignment.tracks, rival)
    for row in winner.rows[: winner.count]:
        if assignment.owner[row] == rival:
            assignment.owner[row] = NO_TRACK
    for k in range(loser.count - 1, -1, -1):
        if assignment.owner[loser.rows[k]] != rival:
            remove_at(loser, k)
    is_absorbed = 2 * loser.count < arc.count
    _dissolve(assignment, rival)
    if is_absorbed:
        arc.track = track
    elif finish(loser, assignment.inputs, assignment.backgrounds):
        _record(loser, assignment, rival)


@entry_point
def settle_proposals(
    proposals: Arcs, order: Array, assignment: Assignment, n_tracks: int, n_rows: int, workspaces: Array
) -> tuple[int, int, int]:
    """Settle proposals in `order` while there is room. Returns how many, and the tracks and rows in use."""
    work, tracks = workspaces[0], assignment.tracks.table
    draft = work.best
    for n_done, k in enumerate(order):
        if n_tracks == len(tracks) or n_rows + c.MAX_ALERTS > len(assignment.tracks.rows):
            return n_done, n_tracks, n_rows
        parent = proposals.table[k].track
        if parent != NO_TRACK and tracks[parent].count == 0:
            parent = NO_TRACK
        load_draft(draft, proposals, k)
        if not _negotiate(work, assignment, parent):
            continue
        if parent == NO_TRACK:
            track, n_tracks = n_tracks, n_tracks + 1
        elif 2 * _n_owned_by(draft, assignment, parent) < tracks[parent].count:
            continue  # it is no longer the same body
        else:
            track = parent
            _dissolve(assignment, parent)
        for row in draft.rows[: draft.count]:
            if assignment.owner[row] != NO_TRACK:
                _dispossess(draft, work.branch, assignment, track, as_index(assignment.owner[row]))
        tracks[track].start, tracks[track].track = n_rows, NO_TRACK
        n_rows += draft.count
        _record(draft, assignment, track)
    return len(order), n_tracks, n_rows
