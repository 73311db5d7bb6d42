"""Takes a wrong night back from a young track, when a later night shows it up.

An orbit of a few nights bends to fit one that is wrong, and then misses the next. That next night is no more
to blame than the others, so the arc is fitted without each of them in turn. A wrong night is taken to be
shifted as a whole, so its scatter and its motion still count for or against each fit.
"""

from __future__ import annotations

import logging

import numpy as np

from fink_fat_module.alerts import night_date
from fink_fat_module.compute.compiled import Array, Record, entry_point
from fink_fat_module.linking.interface import edges_of
from fink_fat_module.observed.exposures import night_keys
from fink_fat_module.orbits.fitting.crowded_nights import INDEPENDENT
from fink_fat_module.orbits.fitting.observations import FitInputs, site_code
from fink_fat_module.orbits.fitting.sighting import residual_of
from fink_fat_module.orbits.motion.orbit import ORBIT, copy_orbit

from . import constants as c
from .arcs import Arcs, selected
from .night import Night
from .proposing import Task

log = logging.getLogger(__name__)


@entry_point
def _fill_residuals(kept: Array, orbit: Record, inputs: FitInputs, rows: Array, residuals: Array) -> None:
    copy_orbit(orbit, kept[0])
    for k, row in enumerate(rows):
        residual = residual_of(orbit, inputs.observations[row], inputs.planets)
        residuals[k, 0], residuals[k, 1] = residual.east, residual.north


def _cost_without(arc: Arcs, inputs: FitInputs, left_out: Array) -> float:
    """That of one arc's fit, and of the scatter of some other alerts about their own mean offset from it."""
    residuals = np.empty((len(left_out), 2))
    _fill_residuals(arc.orbits, np.zeros(1, ORBIT)[0], inputs, left_out.astype(np.int32), residuals)
    return arc.orbits["cost"][0] + residuals.var(axis=0).sum() * min(len(left_out), INDEPENDENT)


def _note(observations: Array, rows: Array, what: str) -> None:
    first = observations[rows[0]]
    log.warning(
        "%s, site %s: %d alerts %s", night_date(first["night"]), site_code(first["site"]), len(rows), what
    )


def retract_a_night(night: Night, track: int, missed: Array) -> bool:
    """Give a track the alerts that it `missed` tonight, if one of its own nights is clearly the wrong one."""
    state, observations = night.state, night.observations
    if len(missed) < 2 or state.tracks.table["n_nights"][track] > 2 * c.ESTABLISHED_NIGHTS:
        return False
    held = selected(state.tracks, np.array([track]))
    keys = night_keys(observations["night"][held.rows], observations["site"][held.rows])
    if len(distinct := np.unique(keys)) > 2 * c.ESTABLISHED_NIGHTS:
        return False
    arcs = [np.append(held.rows[keys != key], missed).astype(np.int32) for key in distinct]
    arcs = [rows[np.argsort(observations["mjd_tt"][rows], kind="stable")] for rows in arcs]
    table, orbits = np.repeat(held.table, len(arcs)), np.repeat(held.orbits, len(arcs))
    table["count"] = [*map(len, arcs)]
    table["start"] = edges_of(table["count"])[:-1]
    context, trials = night.context(night.indexes.sky), Arcs(table, orbits, np.concatenate(arcs))
    proposals = night.propose(Task.REVIEW, np.arange(len(arcs)), context, arcs=trials)

    costs, choices = [_cost_without(held, state.inputs, missed)], [(held, missed)]
    for k, trial in enumerate(proposals.table["track"]):
        proposal, left_out = selected(proposals, np.array([k])), held.rows[keys == distinct[trial]]
        if np.isin(arcs[trial], proposal.rows).all() and not np.isin(left_out, proposal.rows).any():
            n_gained = len(proposal.rows) - len(arcs[trial])  # on other nights that the track had missed
            costs.append(_cost_without(proposal, state.inputs, left_out) - 2 * c.MEMBER_GAIN * n_gained)
            choices.append((proposal, left_out))
    best, *others = np.argsort(costs)
    if others and not costs[others[0]] - costs[best] > c.RETRACTING_CHI2:
        _note(
            observations,
            missed,
            "miss their orbit; they or another of its nights are wrong, as more may tell",
        )
        return False
    if best == 0:
        return False
    proposal, left_out = choices[best]
    proposal.table["track"] = track
    state.settle(proposal)
    if (state.owner[left_out] == track).any():
        return False
    _note(observations, left_out, "left their orbit, which fits its later ones only without them")
    return True
