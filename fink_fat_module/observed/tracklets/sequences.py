"""Finds a night's sequences: the long tracklets that a deep field or a followed body gives."""

from __future__ import annotations

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.workers import Workers
from fink_fat_module.observed.chance import FEWEST_IN_SEQUENCE

from .evidence import Alerts
from .proposing import SURE_ODDS, Search, propose_tracklets
from .selecting import distinct, ends_of, moving, selected

_SEARCH = Search(n_neighbours=24.0, least_odds=SURE_ODDS, fewest_alerts=FEWEST_IN_SEQUENCE)


def mark_sequences(alerts: Alerts, rows: Array, workers: Workers) -> None:
    """Mark the ends and the inner alerts of those among some rows of the index."""
    backgrounds = alerts.backgrounds
    backgrounds["is_inner"][rows] = backgrounds["is_end"][rows] = False
    n_exposures = backgrounds["n_exposures"][rows]
    anchors = rows[(n_exposures >= FEWEST_IN_SEQUENCE) | (n_exposures == 0)]
    if len(anchors) < FEWEST_IN_SEQUENCE:
        return
    proposed = propose_tracklets(alerts, anchors, _SEARCH, workers)
    if len(proposed.table):
        sequences = distinct(moving(proposed, alerts.observations))
        sequences = selected(sequences, sequences.table["count"] >= FEWEST_IN_SEQUENCE)
        ends = np.concatenate(ends_of(sequences))
        backgrounds["is_inner"][sequences.rows] = True
        backgrounds["is_inner"][ends], backgrounds["is_end"][ends] = False, True
