"""Announces new, changed and retired orbits on a Kafka topic, at least once each."""

from __future__ import annotations

import hashlib
import json
from collections import Counter
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from fink_fat_module.catalog.store import Snapshot
from fink_fat_module.publishing.content import PublishedContent
from fink_fat_module.publishing.ledger import (
    ABSENT,
    UNKNOWN,
    Ledger,
    LedgerEntry,
    UnpublishedError,
    open_ledger,
)
from fink_fat_module.publishing.portions import Portions
from fink_fat_module.settings import KafkaSettings

from .messages import KEY, Encoder
from .producer import Producer

__all__ = ["KafkaReport", "UnpublishedError", "publish_kafka"]

# An interruption repeats at most this many messages.
_MESSAGES_PER_STEP = 1000


@dataclass(frozen=True)
class KafkaReport:
    """The messages that one call sent, by event."""

    new: int = 0
    updated: int = 0
    merged: int = 0
    withdrawn: int = 0


def publish_kafka(
    snapshot: Snapshot, settings: KafkaSettings, ledger_dir: str | Path, *, republish: bool = False
) -> KafkaReport:
    """Sends what changed since the last call with this `ledger_dir`, or every orbit with `republish`.

    Raises `UnpublishedError` if any message is not acknowledged; the next call sends it again.
    The caller makes sure that no other call uses `ledger_dir` at the same time.
    """
    path = ledger_path(ledger_dir, settings)
    with (
        closing(Producer(settings)) as producer,
        open_ledger(path, snapshot, allow_older=republish) as ledger,
    ):
        portions, counts, is_all_sent = Portions(snapshot), Counter[str](), True
        if republish:
            ask_for_everything(ledger)
        for content, sent in portions.due(ledger):
            due = _due(sent, content)
            events = {name: _event(sent.get(name, LedgerEntry()), entry) for name, entry in due.items()}
            if due and producer.connect():
                _send(producer, ledger, Encoder(content, snapshot.catalog_id, snapshot.revision), due, events)
            counts.update(events.values())
            now = ledger.entries_of(due)
            is_sent = [now.get(name) == entry for name, entry in due.items()]
            is_all_sent &= all(is_sent)
            if due and not any(is_sent):  # an outage
                break
        if not is_all_sent:
            rest = describe_rest(ledger, portions)[1]
            raise UnpublishedError(f"{rest}: Kafka at {settings.servers} failed: {producer.failure}")
        portions.note_published(ledger)
    return KafkaReport(**counts)


def ledger_path(ledger_dir: str | Path, settings: KafkaSettings) -> Path:
    return Path(ledger_dir) / f"kafka-{settings.topic}.sqlite"


def ask_for_everything(ledger: Ledger) -> None:
    ledger.save({name: entry._replace(orbit=UNKNOWN) for name, entry in ledger.entries.items()})


def describe_rest(ledger: Ledger, portions: Portions) -> tuple[int, str]:
    """How many messages are unpublished, and a line that says so."""
    n_left = sum(len(_due(sent, content)) for content, sent in portions.due(ledger))
    return n_left, f"messages about {n_left} orbits are unpublished until the next run"


def _due(sent: dict[str, LedgerEntry], content: PublishedContent) -> dict[str, LedgerEntry]:
    """The entries that subscribers may not have. A name that they never heard of needs no retiring."""
    wanted = {name: _condensed(entry) for name, entry in content.entries.items()}
    wanted.update(dict.fromkeys(sorted(sent.keys() - wanted.keys()), LedgerEntry()))
    return {
        name: entry
        for name, entry in wanted.items()
        if sent.get(name) != entry and (name in sent or entry.orbit != ABSENT)
    }


def _condensed(entry: LedgerEntry) -> LedgerEntry:
    """A message holds all of an orbit's alerts, so one digest of them is enough."""
    return (
        entry if entry.orbit == ABSENT else entry._replace(alerts=hashlib.sha256(entry.alerts).digest()[:16])
    )


def _event(old: LedgerEntry, new: LedgerEntry) -> str:
    if new.orbit == ABSENT:
        return "merged" if new.merged_into else "withdrawn"
    # Only an acknowledged message about a live orbit leaves a digest of alerts.
    return "updated" if old.alerts else "new"


def _send(
    producer: Producer, ledger: Ledger, encoder: Encoder, due: dict[str, LedgerEntry], events: dict[str, str]
) -> None:
    names = list(due)
    for start in range(0, len(names), _MESSAGES_PER_STEP):
        step = names[start : start + _MESSAGES_PER_STEP]
        # Saved first: a message that is never acknowledged may be delivered all the same, and must
        # be followed up even if its orbit is then withdrawn, or changes back.
        sent = ledger.entries_of(step)
        ledger.save({name: sent.get(name, LedgerEntry())._replace(orbit=UNKNOWN) for name in step})
        acknowledged = producer.send(KEY, encoder.encode_all({name: events[name] for name in step}))
        offsets = json.dumps({**json.loads(ledger.facts.get("offsets", "{}")), **producer.next_offsets})
        ledger.save({name: due[name] for name in acknowledged}, offsets=offsets)
        if not acknowledged:  # An outage. One refused message, though, must not hold up all the others.
            return
