"""From arcs to the files that describe them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from ..alerts import utc_jd_to_tt_mjd
from ..linking.interface import Chains, Linker, edges_of
from ..orbits.compiled import Array
from ..orbits.constants import DEGREE, MJD_ZERO_JD
from ..orbits.observations import World, rates_rad_day
from ..orbits.solutions import Solutions, solve_arcs
from ..orbits.table import orbit_table
from ..orbits.workers import Workers
from .folder import FAST_ARCS, LINKED_ALERTS, ORBITS, TENTATIVE_ALERTS, UNLINKED_ALERTS
from .names import Names
from .tables import chains_table, linked_table, orbits_table, unlinked_table


def _solve(alerts: pd.DataFrame, world: World, chains: Chains, workers: Workers) -> Solutions:
    # The broker's epoch is the last alert's `jd` in TT. It is rounded as that column will round it.
    last_jd = alerts["jd"].to_numpy()[chains.rows[chains.edges[1:] - 1]]
    epochs_mjd_tt = (utc_jd_to_tt_mjd(last_jd) + MJD_ZERO_JD) - MJD_ZERO_JD
    return solve_arcs(world, chains.rows, chains.edges, epochs_mjd_tt, workers, chains.orbits)


def named_outputs(
    alerts: pd.DataFrame, world: World, chains: Chains, names: Sequence[str], workers: Workers
) -> dict[str, pa.Table]:
    solutions = _solve(alerts, world, chains, workers)
    orbits = orbit_table(solutions, world.observations, chains.rows, chains.edges)
    orbits.insert(orbits.columns.get_loc("H"), "log_odds", chains.log_odds)
    return {
        ORBITS: orbits_table(orbits, names),
        LINKED_ALERTS: linked_table(alerts, chains, names, solutions.points),
    }


def _fast_arcs(alerts: pd.DataFrame, world: World, chains: Chains, workers: Workers) -> pa.Table:
    first, last = chains.rows[chains.edges[:-1]], chains.rows[chains.edges[1:] - 1]
    return chains_table(
        alerts,
        chains,
        arc=alerts["candid"].to_numpy()[first],
        rate_deg_day=rates_rad_day(world.observations, first, last) / DEGREE,
        log_odds=chains.log_odds,
        neo_probability=_solve(alerts, world, chains, workers).orbits["neo_probability"],
    )


def _inherited_chains(names: Names) -> Chains:
    groups = list(names.inherited.values())
    return Chains(
        np.concatenate(groups), edges_of(np.array([*map(len, groups)])), np.full(len(groups), np.nan)
    )


def linked_outputs(
    alerts: pd.DataFrame, world: World, linker: Linker, names: Names, artefacts: Array, workers: Workers
) -> dict[str, pa.Table]:
    """Between them, the three files of alerts hold every one of `alerts`."""
    roster = linker.roster()
    published = sorted(np.flatnonzero(roster.is_published).tolist(), key=names.by_track.__getitem__)
    orbits = linker.chains(np.array(published, int))
    files = named_outputs(alerts, world, orbits, [names.by_track[track] for track in published], workers)
    tentative = linker.chains(np.flatnonzero(roster.exists & ~roster.is_published))
    is_unlinked = np.ones(len(alerts), bool)
    is_unlinked[orbits.rows] = is_unlinked[tentative.rows] = False
    if names.inherited:
        inherited = _inherited_chains(names)
        is_unlinked[inherited.rows] = False
        for name, table in named_outputs(alerts, world, inherited, list(names.inherited), workers).items():
            files[name] = pa.concat_tables([table, files[name]])
    return {
        **files,
        TENTATIVE_ALERTS: chains_table(alerts, tentative, trajectory_id=np.arange(len(tentative.log_odds))),
        UNLINKED_ALERTS: unlinked_table(alerts, np.flatnonzero(is_unlinked), artefacts),
        FAST_ARCS: _fast_arcs(alerts, world, linker.fast_chains(), workers),
    }
