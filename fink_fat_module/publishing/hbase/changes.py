"""The rows to write and to remove so that a name goes from what the ledger has to what is wanted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fink_fat_module.publishing.content import PublishedContent, pack_alerts, times_in, unpack_alerts
from fink_fat_module.publishing.ledger import ABSENT, UNKNOWN, LedgerEntry


class Change(NamedTuple):
    name: str
    old: LedgerEntry
    new: LedgerEntry
    #: The time of each alert to write, and its row number in `Content.alerts`.
    put_alerts: dict[float, int]
    remove_jd: list[float]
    #: Removals that were made before, and are repeated in case a late write has undone them.
    repeat_jd: list[float]
    #: How many bytes of alerts both entries start with. They are all the old one's, or else none.
    n_kept: int

    @property
    def puts_orbit(self) -> bool:
        return self.new.orbit not in (ABSENT, self.old.orbit)

    @property
    def removes_orbit(self) -> bool:
        return self.new.orbit == ABSENT != self.old.orbit

    @property
    def is_news(self) -> bool:
        """False when all that it does is to repeat removals."""
        is_renamed = self.new.merged_into != self.old.merged_into
        return bool(self.puts_orbit or self.removes_orbit or self.put_alerts or self.remove_jd or is_renamed)

    def alert_jd(self) -> np.ndarray:
        """The time of every alert row that may exist before, during or after the change."""
        return np.unique(times_in(self.old.alerts[self.n_kept :] + self.new.alerts))

    def begun(self, doubt_until_ms: int) -> LedgerEntry:
        """What is known once any of it may have been sent."""
        digests = dict(unpack_alerts(self.old.alerts[self.n_kept :]))
        digests.update(dict.fromkeys([*self.put_alerts, *self.remove_jd], UNKNOWN))
        return LedgerEntry(UNKNOWN, "", self.old.alerts[: self.n_kept] + pack_alerts(digests), doubt_until_ms)

    def done(self, doubt_until_ms: int) -> LedgerEntry:
        """What is known once it is acknowledged. Removed rows are remembered while there is doubt."""
        if not doubt_until_ms:
            return self.new
        digests = dict.fromkeys([*self.remove_jd, *self.repeat_jd], ABSENT)
        digests.update(unpack_alerts(self.new.alerts))
        return self.new._replace(alerts=pack_alerts(digests), doubt_until_ms=doubt_until_ms)


def find_changes(published: dict[str, LedgerEntry], content: PublishedContent) -> list[Change]:
    withdrawn = dict.fromkeys(sorted(published.keys() - content.entries.keys()), LedgerEntry())
    return [
        _change(name, published.get(name, LedgerEntry()), new, content)
        for name, new in {**content.entries, **withdrawn}.items()
        if published.get(name) != new
    ]


def _change(name: str, old: LedgerEntry, new: LedgerEntry, content: PublishedContent) -> Change:
    n_kept = len(old.alerts) if new.alerts.startswith(old.alerts) else 0
    had = dict(unpack_alerts(old.alerts[n_kept:]))
    # Two alerts of one orbit at the very same time would share a key; the last one is published.
    wanted, own = dict(unpack_alerts(new.alerts[n_kept:])), content.alert_rows(name)
    rows = dict(zip(content.jd[own].tolist(), own.tolist()))
    unwanted = [jd for jd in had if jd not in wanted]
    return Change(
        name,
        old,
        new,
        put_alerts={jd: rows[jd] for jd, digest in wanted.items() if had.get(jd) != digest},
        remove_jd=[jd for jd in unwanted if had[jd] != ABSENT],
        repeat_jd=[jd for jd in unwanted if had[jd] == ABSENT],
        n_kept=n_kept,
    )
