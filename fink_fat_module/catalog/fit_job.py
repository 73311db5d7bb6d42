"""Fits one orbit to each group of alerts that share a label."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd
import pyarrow as pa

from ..alerts import COLUMNS, concat_alerts
from ..linking.interface import Chains, edges_of
from ..orbits.observations import world_of
from ..orbits.workers import Workers
from ..settings import Config
from .fits import Fitter
from .folder import LINKED_ALERTS, Folder, revision_file
from .outputs import built, named_outputs
from .tables import TEXT_COLUMNS, alerts_from

LABEL = "ssoCandId"
_NO_LABEL = ("", "null")  # the second is how ZTF writes an empty `ssnamenr`


def labelled(alerts: pd.DataFrame, by: str) -> pd.DataFrame:
    """The alerts that have a label in the column `by`, with that label as text in `LABEL`."""
    codes, values = pd.factorize(alerts[by])
    whole = [
        int(value) if isinstance(value, float) and value.is_integer() else value for value in values.tolist()
    ]
    labels = np.array([*map(str, whole), ""], object)
    has_label = ~np.isin(labels, _NO_LABEL)[codes]
    return alerts[list(COLUMNS)].assign(**{LABEL: labels[codes]})[has_label]


def fit_outputs(alerts: pd.DataFrame, config: Config, workers: Workers) -> dict[str, pa.Table]:
    """`alerts` are `labelled`."""
    codes, names = pd.factorize(alerts[LABEL], sort=True)
    rows = np.lexsort((alerts["candid"].to_numpy(), alerts["mjd_tt"].to_numpy(), codes))
    edges = edges_of(np.bincount(codes, minlength=len(names)))
    chains = Chains(rows, edges, np.full(len(names), np.nan))
    fitter = Fitter(alerts, world_of(alerts, config.linking, workers.threads), workers)
    return built(named_outputs(fitter, (chains, names.tolist())))


def continue_fits(
    folder: Folder, alerts: pd.DataFrame, config: Config, workers: Workers
) -> dict[str, pa.Table]:
    """Add the alerts to those that the folder has, replacing any with the same `candid`, and fit again."""
    if folder.manifest.revision:
        stored = folder.read(revision_file(folder.manifest, LINKED_ALERTS), TEXT_COLUMNS)
        earlier = alerts_from([stored]).assign(**{LABEL: stored[LABEL].to_pandas().astype(object)})
        alerts = concat_alerts([earlier[~earlier["candid"].isin(alerts["candid"])], alerts])
    files = fit_outputs(alerts, config, workers)
    folder.commit(
        dataclasses.replace(folder.manifest, settings=dataclasses.asdict(config.linking)),
        None,
        files,
        workers.threads,
    )
    return files
