"""Shares a catalog out in portions that fit in memory, leaving out the pages that were published before."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fink_fat_module.catalog.store import Snapshot
from fink_fat_module.compute.compiled import Array

from .content import PublishedContent
from .ledger import Ledger, LedgerEntry

PUBLISHED_PAGES = "pages"  # the ledger's fact: the pages of which every row is published
_MARKS = "page_marks"  # and those of the last snapshot that was published in full


class Portion(NamedTuple):
    content: PublishedContent
    published: dict[str, LedgerEntry]  # under its names; and in the last, under those that are gone


class Portions:
    """A catalog that is not paged is one."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    @cached_property
    def sample(self) -> PublishedContent:
        """It has the columns that every portion has."""
        return PublishedContent(self._snapshot.outside_pages())

    def due(
        self, ledger: Ledger, with_survivors: bool = False, gains_only: bool = False
    ) -> Iterator[Portion]:
        """Orbits come before the names that merged into them.

        `with_survivors` adds to those that the ledger lacks the alerts of the orbit that they merged into.
        With `gains_only`, an orbit that has only grown comes without the alerts that the ledger lists.
        """
        snapshot = self._snapshot
        digests = snapshot.page_digests()
        is_done = np.isin(digests, np.frombuffer(ledger.facts.get(PUBLISHED_PAGES, b""), "<i8"))
        is_in_doubt = np.isin(digests, snapshot.page_digests(holding=ledger.names_in_doubt()))
        _note_pages(ledger, digests[is_done & ~is_in_doubt])
        marks = np.frombuffer(ledger.facts.get(_MARKS, b"") if gains_only else b"", "<i8").reshape(-1, 2)
        for own, piece in snapshot.gains_inside_pages(digests[~is_done & ~is_in_doubt], marks):
            content = PublishedContent(piece)
            if content.add_to(published := ledger.entries_of(content.entries)):
                is_done |= np.isin(digests, own)
                yield Portion(content, published)
        for piece in snapshot.inside_pages(digests[~is_done | is_in_doubt]):
            content = PublishedContent(piece)
            yield Portion(content, ledger.entries_of(content.entries))

        in_pages = set(snapshot.names()).difference(self.sample.orbit_row)
        others = ledger.entries_of(ledger.names() - in_pages)
        survivors = in_pages.intersection(now for name, now in snapshot.aliases.items() if name not in others)
        if with_survivors and survivors:
            yield Portion(PublishedContent(snapshot.outside_pages(survivors)), others)
        else:
            yield Portion(self.sample, others)

    def note_published(self, ledger: Ledger) -> None:
        _note_pages(ledger, self._snapshot.page_digests())
        if (marks := self._snapshot.page_marks().astype("<i8").tobytes()) != ledger.facts.get(_MARKS, b""):
            ledger.save({}, **{_MARKS: marks})


def _note_pages(ledger: Ledger, digests: Array) -> None:
    packed = digests.astype("<i8").tobytes()
    if packed != ledger.facts.get(PUBLISHED_PAGES, b""):
        ledger.save({}, **{PUBLISHED_PAGES: packed})
