"""A snapshot as the publishers see it: the published columns, grouped by name, with digests."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fink_fat_module.alerts.moving_observers import geocentric_km
from fink_fat_module.alerts.table import OBSERVER_COLUMNS
from fink_fat_module.catalog.store import Snapshot, published_alerts, published_orbits, resolve
from fink_fat_module.errors import InputError

from .ledger import ABSENT, LedgerEntry

_PACKED_ALERT = np.dtype([("jd", "<f8"), ("digest", "<i8")])
_NO_ROWS = np.empty(0, dtype=np.intp)


class PublishedContent:
    def __init__(self, snapshot: Snapshot) -> None:
        self.orbits = published_orbits(snapshot.orbits)
        self.alerts = published_alerts(snapshot.alerts)
        names = self.orbits["ssoCandId"].tolist()
        self.orbit_row = {name: row for row, name in enumerate(names)}
        if len(self.orbit_row) < len(names) or "" in self.orbit_row:
            raise InputError("the catalog has orbits whose ssoCandId is repeated or missing")
        self._alert_rows = self.alerts.groupby("ssoCandId", sort=False).indices

        self.jd, packed = self.alerts["jd"].to_numpy(), np.empty(len(self.alerts), _PACKED_ALERT)
        packed["jd"], packed["digest"] = self.jd, _alert_digests(self.alerts)
        #: What should be published under each name. Survivors come before the names merged into them.
        self.entries = {
            name: LedgerEntry(digest, alerts=packed[self.alert_rows(name)].tobytes())
            for name, digest in zip(names, _digests(self.orbits).tolist())
        }
        for name in sorted(snapshot.aliases):
            self.entries.setdefault(
                name, LedgerEntry(ABSENT, merged_into=resolve(name, snapshot.aliases.get))
            )

    def add_to(self, published: Mapping[str, LedgerEntry]) -> bool:
        """Given only some alerts of each orbit, take the others from what is published of it.

        Returns whether every orbit then has as many as it should.
        """
        for name, n_alerts in zip(self.orbit_row, self.orbits["n_alerts"].tolist()):
            old, new = published.get(name, LedgerEntry()).alerts, self.entries[name].alerts
            n_bytes, alerts = n_alerts * _PACKED_ALERT.itemsize, old + new
            if len(alerts) != n_bytes or (old and new and times_in(new)[0] <= times_in(old)[-1]):
                alerts = pack_alerts(dict(unpack_alerts(alerts)))
            if len(alerts) != n_bytes:
                return False
            self.entries[name] = self.entries[name]._replace(alerts=alerts)
        return True

    def alert_rows(self, name: str) -> np.ndarray:
        """The row numbers in `alerts` of one orbit's alerts, in order of time."""
        return self._alert_rows.get(name, _NO_ROWS)


def times_in(packed: bytes) -> np.ndarray:
    return np.frombuffer(packed, _PACKED_ALERT)["jd"]


def unpack_alerts(packed: bytes) -> list[Any]:
    """The (jd, digest) pairs of an entry."""
    return np.frombuffer(packed, _PACKED_ALERT).tolist()


def pack_alerts(digests: dict[float, int]) -> bytes:
    return np.array(sorted(digests.items()), _PACKED_ALERT).tobytes()


def _alert_digests(alerts: pd.DataFrame) -> np.ndarray:
    """An alert of a fixed site keeps the digest that it had before observers' places were published."""
    digests = _digests(alerts.drop(columns=OBSERVER_COLUMNS, errors="ignore"))
    has_place = np.isfinite(geocentric_km(alerts)[:, 0])
    digests[has_place] = _digests(alerts[has_place])
    return digests


def _digests(table: pd.DataFrame) -> np.ndarray:
    """A digest of each row. Should pandas ever hash differently, rows are merely sent once more."""
    # NaN has many bit patterns, and which one a computation leaves is not a change.
    hashes = pd.util.hash_pandas_object(table.fillna(np.inf), index=False).to_numpy()
    return hashes.view(np.int64) | 2  # Never UNKNOWN or ABSENT.
