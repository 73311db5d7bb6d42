"""Shares a stage's items among threads, and collects the proposals in the items' order."""

from __future__ import annotations

import numpy as np

from ..orbits.compiled import Array
from ..orbits.workers import Workers, in_batches
from .arcs import ARC, MAX_ALERTS, Arcs
from .scene import new_workspace
from .stages import Stage, propose_for

_ITEMS_PER_CALL = 4096
_ROWS_PER_ITEM = 16


def _propose_batch(stage: Stage, items: Array) -> list[Arcs]:
    work, parts = new_workspace(), []
    while len(items):
        some = items[:_ITEMS_PER_CALL]
        out = Arcs(np.empty(len(some), ARC), np.empty(MAX_ALERTS + _ROWS_PER_ITEM * len(some), np.int32))
        n_done, n_arcs = propose_for(stage, some, work, out)
        if n_arcs:
            table = out.table[:n_arcs]
            parts.append(Arcs(table, out.rows[: table["count"].sum()]))
        items = items[n_done:]
    return parts


def propose(stage: Stage, items: Array, workers: Workers) -> Arcs | None:
    """At most one arc per item; None if there are none at all."""
    if not len(items):
        return None
    items = items.astype(np.int64)
    batches = in_batches(lambda batch: _propose_batch(stage, items[batch]), len(items), workers.threads)
    parts = [part for batch in batches for part in batch]
    if len(parts) <= 1:
        return parts[0] if parts else None
    # As plain bytes: numpy copies structured arrays field by field.
    table = np.concatenate([part.table.view(np.uint8) for part in parts]).view(ARC)
    table["start"] = np.cumsum(table["count"]) - table["count"]
    return Arcs(table, np.concatenate([part.rows for part in parts]))
