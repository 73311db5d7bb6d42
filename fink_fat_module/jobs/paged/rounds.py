"""Links the parts of a round side by side, each in a branch of the store, and settles what they share.

No part sees what another of its round does, so the catalog is the same whoever links them, in whatever order.
"""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fink_fat_module.catalog.manifest import Manifest
from fink_fat_module.catalog.paged.branches import Branch, Runner, merge
from fink_fat_module.catalog.paged.store import PageStore
from fink_fat_module.compute.records import are_among

from .updater import Done, Order, Terms, Updater


class _Task(NamedTuple):
    order: Order
    manifest: Manifest
    terms: Terms


class _Linked(NamedTuple):
    done: Done
    aliases: dict[str, str]  # the new ones
    next_serial: int


def _link(branch: Branch, task: _Task) -> _Linked:
    manifest = dataclasses.replace(task.manifest, nights=copy.deepcopy(task.manifest.nights))
    updater = Updater(branch, manifest, task.terms, branch.workers)
    # Alerts of the call's other nights may be unwanted. They go in the parts of those nights.
    updater.link(task.order._replace(unwanted_rows=task.order.unwanted_rows[:0]))
    aliases = {
        name: heir for name, heir in manifest.aliases.items() if task.manifest.aliases.get(name) != heir
    }
    return _Linked(updater.done, aliases, manifest.next_serial)


def _branches(store: PageStore, orders: Sequence[Order]) -> list[Branch]:
    index = store.index
    are_own = [are_among(index["track"], np.sort(order.query.tracks)) for order in orders]
    read = [np.union1d(index["page"][own], order.query.unlinked_pages) for own, order in zip(are_own, orders)]
    pages, n_readers = np.unique(np.concatenate(read), return_counts=True)
    branches, next_row = [], store.metadata.counters.rows
    for turn, (own, order) in enumerate(zip(are_own, orders)):
        branch = Branch(store, turn, len(orders), store.index_rows(own), pages[n_readers > 1])
        branch.metadata.counters.rows, next_row = next_row, next_row + len(order.given)
        branches.append(branch)
    return branches


def _record(updater: Updater, parts: Sequence[_Linked]) -> None:
    manifest, done, first_serial = updater.manifest, updater.done, updater.manifest.next_serial
    manifest.next_serial = max(part.next_serial for part in parts)
    reports = [report for part in parts for report in part.done.reports.values()]
    for report in reports:
        manifest.record(report.date, alerts=report.n_alerts, set_aside=report.n_set_aside)
        done.add_report(report._replace(n_orbits=updater.store.n_orbits))
    n_new = sum(report.n_new_orbits for report in reports)
    manifest.record_names(reports[0].date, n_new, manifest.next_serial, first_serial)
    for part in parts:
        manifest.aliases.update(part.aliases)
        done.n_fresh += part.done.n_fresh
        done.n_stars += part.done.n_stars
        done.are_in_orbits += part.done.are_in_orbits


def link_round(updater: Updater, runner: Runner, orders: Sequence[Order]) -> list[int]:
    """Each order has only new alerts, of one night. Returns the places of those that must be made afresh.

    Those are rare: the part has given a former name back, and so has an earlier one to another track.
    """
    store, manifest = updater.store, updater.manifest
    tasks = [
        _Task(order, dataclasses.replace(manifest, next_serial=manifest.next_serial + turn), updater.terms)
        for turn, order in enumerate(orders)
    ]
    n_alerts = sum(len(order.given) for order in orders)
    results = runner(_link, list(zip(_branches(store, orders), tasks)), n_alerts)
    lost, kept, refused = store.metadata.former.keys() - manifest.aliases.keys(), [], []
    given_back: set[str] = set()
    for place, (changes, linked) in enumerate(results):
        own = lost - changes.metadata.former.keys()
        if own & given_back:
            refused.append(place)
        else:
            given_back |= own
            kept.append((changes, linked))
    store.metadata.counters.pages = max(changes.metadata.counters.pages for changes, _ in results)
    merge(store, runner, [changes for changes, _ in kept])
    store.compact()
    _record(updater, [linked for _, linked in kept])
    return refused
