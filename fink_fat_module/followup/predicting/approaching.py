"""When a catalog's bodies pass the Earth."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fink_fat_module.alerts import utc_jd_to_tt_mjd
from fink_fat_module.errors import InputError
from fink_fat_module.followup.candidates.selecting import Catalog, opened
from fink_fat_module.followup.formats.instants import parse_jd
from fink_fat_module.jobs.workers import workers_for
from fink_fat_module.orbits.constants import MJD_ZERO_JD
from fink_fat_module.orbits.results.close_approaches import WITHIN_AU, approach_table, is_followable, trips_of
from fink_fat_module.orbits.results.table import ARTIFICIAL

_USUAL_DAYS, _FARTHEST_AU = 3652.5, 1.0


def _mjd_tt(value: object, name: str) -> float:
    return float(utc_jd_to_tt_mjd([parse_jd(value, name)])[0])


def window_of(orbits: pd.DataFrame, start: object, stop: object) -> tuple[np.ndarray, np.ndarray]:
    """For each orbit, when to start and to stop, as MJDs in TT."""
    epochs = orbits["ref_epoch"].to_numpy(float) - MJD_ZERO_JD
    starts = (
        epochs - orbits["arc_days"].to_numpy(float)
        if start is None
        else np.full(len(orbits), _mjd_tt(start, "start"))
    )
    if stop is None:
        return starts, (epochs if start is None else starts) + _USUAL_DAYS
    if start is not None and _mjd_tt(stop, "stop") < _mjd_tt(start, "start"):
        raise InputError("stop is before start")
    return starts, np.full(len(orbits), _mjd_tt(stop, "stop"))


def approaches_of(
    orbits: pd.DataFrame, start: object, stop: object, within_au: float, threads: int | None
) -> pd.DataFrame:
    if not 0 < within_au <= _FARTHEST_AU:
        raise InputError(f"within must be above 0 and at most {_FARTHEST_AU:g} au, not {within_au:g}")
    orbits = orbits[is_followable(orbits)]
    table = approach_table(orbits, trips_of(orbits, *window_of(orbits, start, stop)), within_au, threads)
    table.insert(0, "ssoCandId", orbits["ssoCandId"].to_numpy(object)[table.index])
    return table.sort_values(["jd", "ssoCandId"], kind="stable", ignore_index=True)


def approaches(
    catalog: Catalog,
    *,
    start: object = None,
    stop: object = None,
    within: float = WITHIN_AU,
    include_artificial: bool = False,
    threads: int | None = None,
) -> pd.DataFrame:
    """One row for each pass of the Earth `within` that many au, in time order, with its chance of an impact.

    `start` and `stop` are UTC dates or Julian dates. By default each orbit is followed from its first alert
    to ten years after its last, or after `start`. One that is too uncertain for a date gets a row with none.
    """
    orbits = opened(catalog).orbits
    if not include_artificial:
        orbits = orbits[orbits["orbit_class"] != ARTIFICIAL]
    return approaches_of(orbits, start, stop, within, workers_for(threads).threads)
