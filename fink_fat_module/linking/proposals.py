"""Runs a proposing kernel over many items, and collects what it proposes in the items' order."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..orbits.compiled import Array, Record, kernel
from ..orbits.threads import in_batches
from .arcs import ARC, MAX_ALERTS, Arcs, save_draft
from .scene import new_workspace

# (items, workspace, output) -> how many items it got through, and how many arcs it proposed
Proposer = Callable[[Array, Record, Arcs], tuple[int, int]]

_ITEMS_PER_CALL = 8192
_ROWS_PER_ITEM = 16


@kernel
def _rows_used(out: Arcs, n_arcs: int) -> int:
    return out.table[n_arcs - 1].start + out.table[n_arcs - 1].count if n_arcs > 0 else 0


@kernel
def is_full(out: Arcs, n_arcs: int) -> bool:
    return _rows_used(out, n_arcs) + MAX_ALERTS > len(out.rows)


@kernel
def put_forward(draft: Record, track: int, observations: Array, out: Arcs, n_arcs: int) -> int:
    arc = out.table[n_arcs]
    arc.start, arc.track = _rows_used(out, n_arcs), track
    save_draft(draft, observations, arc, out.rows)
    return n_arcs + 1


def _run(proposer: Proposer, items: Array) -> list[Arcs]:
    work, parts = new_workspace(), []
    while len(items):
        some = items[:_ITEMS_PER_CALL]
        out = Arcs(np.empty(len(some), ARC), np.empty(MAX_ALERTS + _ROWS_PER_ITEM * len(some), np.int32))
        n_done, n_arcs = proposer(some, work, out)
        if n_arcs:
            table = out.table[:n_arcs]
            parts.append(Arcs(table, out.rows[: table["count"].sum()]))
        items = items[n_done:]
    return parts


def propose(proposer: Proposer, items: Array, threads: int | None) -> Arcs | None:
    """At most one arc per item; None if there are none at all."""
    batches = in_batches(lambda batch: _run(proposer, items[batch]), len(items), threads)
    parts = [part for batch in batches for part in batch]
    if len(parts) <= 1:
        return parts[0] if parts else None
    # As plain bytes: numpy copies structured arrays field by field.
    table = np.concatenate([part.table.view(np.uint8) for part in parts]).view(ARC)
    table["start"] = np.cumsum(table["count"]) - table["count"]
    return Arcs(table, np.concatenate([part.rows for part in parts]))
