"""Checks candidates against known orbits, alert by alert, as the paper does with SkyBoT."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fink_fat_module.alerts.table import OBSERVER_COLUMNS
from fink_fat_module.catalog.store import Snapshot
from fink_fat_module.errors import InputError
from fink_fat_module.followup.candidates.identities import SCHEMA, save_identities
from fink_fat_module.followup.candidates.selecting import Catalog, folder_of, opened, owners

from .index import KnownBodies
from .known_orbits import read_orbit_files
from .sieve import sorted_alerts

_LARGEST_RADIUS_ARCSEC = 300.0  # at which most alerts near the ecliptic match something by chance


class Criteria(NamedTuple):
    radius_arcsec: float
    max_mag_difference: float | None


def _verdicts(catalog: Snapshot, matches: pd.DataFrame) -> pd.DataFrame:
    owner, n_orbits = owners(catalog), len(catalog.orbits)
    # A file may list a body twice.
    matches = matches.sort_values("separation_arcsec").drop_duplicates(["row", "designation"])
    by_body = matches.assign(owner=owner[matches["row"].to_numpy()]).groupby(["owner", "designation"])
    bodies = by_body[["separation_arcsec", "mag_difference"]].median().assign(n_matched=by_body.size())
    bodies = bodies.reset_index().sort_values(["n_matched", "separation_arcsec"], ascending=[False, True])
    best = bodies.drop_duplicates("owner").set_index("owner").reindex(np.arange(n_orbits))
    n_checked, n_matched = np.bincount(owner, minlength=n_orbits), best["n_matched"].fillna(0).to_numpy(int)
    verdicts = best.reset_index(drop=True).assign(
        ssoCandId=catalog.orbits["ssoCandId"].to_numpy(object),
        identity=np.select([n_matched == 0, n_matched == n_checked], ["unknown", "known"], "mixed"),
        designation=np.where(n_matched > 0, best["designation"].to_numpy(object), ""),
        n_checked=n_checked,
        n_matched=n_matched,
        n_bodies=np.bincount(bodies["owner"].to_numpy(int), minlength=n_orbits),
    )
    return verdicts[SCHEMA.names]


def compare(
    catalog: Snapshot, known_orbits: Iterable[pd.DataFrame], criteria: Criteria, threads: int | None
) -> pd.DataFrame:
    alerts = catalog.alerts.reindex(
        columns=["mjd_tt", "nid", "site", "ra", "dec", "magpsf", "fid", *OBSERVER_COLUMNS]
    )
    field, parts = sorted_alerts(alerts), []
    for orbits in known_orbits:  # a block at a time, which bounds the memory
        parts.append(KnownBodies([orbits], threads).matches(alerts, field, criteria.radius_arcsec))
    matches = pd.concat([part for part in parts if len(part)] or parts[:1])
    if criteria.max_mag_difference is not None:
        # A missing magnitude is no objection.
        matches = matches[~(matches["mag_difference"].abs() > criteria.max_mag_difference)]
    return _verdicts(catalog, matches)


def identify_with_progress(
    catalog: Catalog,
    paths: Sequence[Path],
    criteria: Criteria,
    threads: int | None,
    tell: Callable[[int], None],
) -> pd.DataFrame:
    """`tell` is given the number of known orbits checked so far."""
    if not 0 < criteria.radius_arcsec <= _LARGEST_RADIUS_ARCSEC:
        raise InputError(
            f"the radius must be above 0 and at most {_LARGEST_RADIUS_ARCSEC:g} arcsec, "
            f"not {criteria.radius_arcsec:g}"
        )
    if criteria.max_mag_difference is not None and not 0 < criteria.max_mag_difference < np.inf:
        raise InputError(f"the magnitude difference must be above 0, not {criteria.max_mag_difference:g}")
    if threads is not None and threads < 1:
        raise InputError(f"threads must be 1 or more, not {threads}")

    def blocks() -> Iterable[pd.DataFrame]:
        n_done = 0
        for block in read_orbit_files(paths):
            yield block
            n_done += len(block)
            tell(n_done)

    snapshot = opened(catalog)
    verdicts = [compare(piece, blocks(), criteria, threads) for piece in snapshot.pieces()]
    identities = pd.concat([each for each in verdicts if len(each)] or verdicts[:1], ignore_index=True)
    if len(verdicts) > 1:
        order = pd.Index(identities["ssoCandId"]).get_indexer(snapshot.orbits["ssoCandId"])
        identities = identities.iloc[order].reset_index(drop=True)
    folder = folder_of(catalog)
    if folder is not None:
        names = ", ".join(path.name for path in paths)
        save_identities(folder, identities, snapshot, {"orbit_file": names, **criteria._asdict()})
    return identities


def identify(
    catalog: Catalog,
    orbit_file: str | os.PathLike[str],
    *,
    comets: str | os.PathLike[str] | None = None,
    radius_arcsec: float = 5.0,
    max_mag_difference: float | None = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """Each candidate's `identity`, by the MPC's orbit file. A catalog given as a folder also stores it.

    It is "known" if one body matches all of its alerts, "unknown" if no body matches any, else "mixed".
    `comets` is the MPC's CometEls.txt.
    """
    criteria = Criteria(radius_arcsec, max_mag_difference)
    paths = [Path(orbit_file), *([Path(comets)] if comets else [])]
    return identify_with_progress(catalog, paths, criteria, threads, lambda n_done: None)
