"""Shares a stage's items among threads or a cluster, and collects the proposals in the items' order."""

from __future__ import annotations

import functools
import logging

import numpy as np

from fink_fat_module.compute.compiled import Array
from fink_fat_module.compute.workers import Workers, in_batches

from .arcs import ARC, MAX_ALERTS, Arcs, joined
from .stages import Stage, propose_for
from .workspace import MAX_FOUND, new_workspace

_ITEMS_PER_CALL = 4096
_ROWS_PER_ITEM = 16
_UNWRITTEN = -1

log = logging.getLogger(__name__)


def _propose_slice(job: tuple[Stage, Array], batch: slice) -> list[Arcs]:
    stage, items, work, parts = job[0], job[1][batch], new_workspace(), []
    work["found"][-1] = _UNWRITTEN
    while len(items):
        some = items[:_ITEMS_PER_CALL]
        out = Arcs(np.empty(len(some), ARC), np.empty(MAX_ALERTS + _ROWS_PER_ITEM * len(some), np.int32))
        n_done, n_arcs = propose_for(stage, some, work, out)
        if n_arcs:
            table = out.table[:n_arcs]
            parts.append(Arcs(table, out.rows[: table["count"].sum()]))
        items = items[n_done:]
    if work["found"][-1] != _UNWRITTEN:
        log.warning("a search met over %s alerts of one night, and looked at no more", f"{MAX_FOUND:,}")
    return parts


def propose(stage: Stage, items: Array, workers: Workers) -> Arcs:
    """At most one arc per item."""
    job, cluster = (stage, items.astype(np.int64)), workers.cluster
    if cluster and len(items) >= cluster.smallest_job:
        batches = cluster.in_slices(_propose_slice, job, len(items))
    else:
        batches = in_batches(functools.partial(_propose_slice, job), len(items), workers.threads)
    return joined([part for batch in batches for part in batch])
