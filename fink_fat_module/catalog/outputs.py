"""From named arcs to the two files that describe them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
import pyarrow as pa

from ..alerts import utc_jd_to_tt_mjd
from ..orbits.compiled import Array
from ..orbits.constants import MJD_ZERO_JD
from ..orbits.observations import World
from ..orbits.solutions import solve_arcs
from ..orbits.table import orbit_table
from .folder import LINKED_ALERTS, ORBITS
from .tables import linked_table, orbits_table


class NamedArcs(NamedTuple):
    names: Sequence[str]
    rows: Array  # into the alerts: arc after arc, each in time order
    edges: Array
    starts: Array | None  # their orbits, if they have any yet
    log_odds: Array


def solve_outputs(
    alerts: pd.DataFrame, world: World, arcs: NamedArcs, threads: int | None
) -> dict[str, pa.Table]:
    # The broker's epoch is the last alert's `jd` in TT. It is rounded as that column will round it.
    last_jd = alerts["jd"].to_numpy()[arcs.rows[arcs.edges[1:] - 1]]
    epochs_mjd_tt = (utc_jd_to_tt_mjd(last_jd) + MJD_ZERO_JD) - MJD_ZERO_JD
    solutions = solve_arcs(world, arcs.rows, arcs.edges, epochs_mjd_tt, threads, arcs.starts)
    orbits = orbit_table(solutions, world.observations, arcs.rows, arcs.edges)
    orbits.insert(orbits.columns.get_loc("H"), "log_odds", arcs.log_odds)
    return {
        ORBITS: orbits_table(orbits, arcs.names),
        LINKED_ALERTS: linked_table(alerts, arcs.rows, arcs.edges, arcs.names, solutions.points),
    }
