"""Shares a catalog out in portions that fit in memory, leaving out the pages that were published before."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fink_fat_module.catalog.queries import as_paged
from fink_fat_module.catalog.store import Snapshot
from fink_fat_module.compute.compiled import Array

from .content import PublishedContent
from .ledger import Ledger, LedgerEntry

PUBLISHED_PAGES = "pages"  # the ledger's fact: the pages of which every row is published


class Portion(NamedTuple):
    content: PublishedContent
    published: dict[str, LedgerEntry]  # under its names; and in the last, under those that are gone


def _page_digests(pages: Array) -> Array:
    return (pages["orbits_checksum"] << 32 | pages["alerts_checksum"]).astype("<i8")


class Portions:
    """A catalog that is not paged is one."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, self._paged = snapshot, as_paged(snapshot)

    @cached_property
    def sample(self) -> PublishedContent:
        """It has the columns that every portion has."""
        return PublishedContent(
            self._paged.piece(self._paged.pages[:0], False) if self._paged else self._snapshot
        )

    def due(self, ledger: Ledger, with_survivors: bool = False) -> Iterator[Portion]:
        """Orbits come before the names that merged into them.

        `with_survivors` adds to those that the ledger lacks the alerts of the orbit that they merged into.
        """
        if not (paged := self._paged):
            if ledger.facts.get(PUBLISHED_PAGES):
                ledger.save({}, **{PUBLISHED_PAGES: b""})
            yield Portion(self.sample, ledger.entries)
            return
        digests = _page_digests(paged.pages)
        is_done = np.isin(digests, np.frombuffer(ledger.facts.get(PUBLISHED_PAGES, b""), "<i8"))
        is_done &= ~paged.holds_any(ledger.names_in_doubt())
        ledger.save({}, **{PUBLISHED_PAGES: digests[is_done].tobytes()})
        for piece in paged.pieces(paged.pages[~is_done]):
            content = PublishedContent(piece)
            yield Portion(content, ledger.entries_of(content.entries))
        gone = ledger.entries_of(ledger.names().difference(paged.names()))
        unheard = {now for name, now in paged.aliases.items() if with_survivors and name not in gone}
        retired = paged.piece(paged.pages[:0], False)
        survivors = paged.alerts_of(unheard)
        yield Portion(
            PublishedContent(dataclasses.replace(retired, alerts=survivors, aliases=paged.aliases)), gone
        )

    def note_published(self, ledger: Ledger) -> None:
        if self._paged:
            ledger.save({}, **{PUBLISHED_PAGES: _page_digests(self._paged.pages).tobytes()})
