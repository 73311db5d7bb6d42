"""Gives the alerts of some Kafka topics to a watcher, batch by batch, and keeps the place in them."""

from __future__ import annotations

import logging
import threading
import time
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from fink_fat_module.errors import FinkFatError, InputError, naming
from fink_fat_module.extras import broker_extra
from fink_fat_module.publishing.kafka.producer import client_properties
from fink_fat_module.settings import KafkaSettings, TaggingSettings

from .framings import SchemaRegistry, rows_of
from .watcher import Watcher

# A batch ends with a lull, since an exposure's alerts come together; or at one of these limits.
_LULL_S, _LONGEST_S, _MOST_ALERTS = 0.5, 10.0, 30_000
_MESSAGES_PER_POLL, _POLL_S = 50, 0.1  # few, since a star's may have 200 kB
_MOST_UNREADABLE = 100  # in a row. More are no accident, but a topic that has changed its form

_Partition = tuple[str, int]  # a topic, and a number in it

log = logging.getLogger(__name__)


class Subscription(NamedTuple):
    source: KafkaSettings
    topics: Sequence[str]
    group: str | None = None  # by default, the folder's own
    registry: SchemaRegistry | None = None


def source_of(own: KafkaSettings, servers: str | None, properties_file: str | None) -> KafkaSettings:
    """Our own cluster's passwords are never sent to another."""
    if not (servers or own.configured):
        raise InputError("give --servers, or set servers under [kafka]")
    file = properties_file or ("" if servers and servers != own.servers else own.client_properties_file)
    with naming("--servers"):
        return KafkaSettings(servers or own.servers, timeout_s=own.timeout_s, client_properties_file=file)


class _Batch:
    def __init__(self, registry: SchemaRegistry | None, settings: TaggingSettings) -> None:
        self._registry, self._settings = registry, settings
        self._rows: dict[tuple[str, ...], list[list[Any]]] = {}  # by their columns
        self.n_messages = 0
        self.n_read, self.n_unreadable = Counter[str](), Counter[str]()  # by topic
        self.faults: dict[str, str] = {}  # the first of each topic
        self.next_offsets: dict[_Partition, int] = {}

    def add(self, message: Any) -> None:
        topic, partition, offset = message.topic(), message.partition(), message.offset()
        self.n_messages += 1
        self.next_offsets[topic, partition] = offset + 1
        try:
            decoder, rows = rows_of(message.key(), message.value() or b"", self._registry, self._settings)
        except InputError as error:
            self.n_unreadable[topic] += 1
            self.faults.setdefault(topic, f"the message of {topic}[{partition}] at offset {offset} {error}")
        else:
            self.n_read[topic] += 1
            self._rows.setdefault(decoder.columns, []).extend(rows)

    def give_to(self, watcher: Watcher) -> None:
        for topic, fault in self.faults.items():
            log.warning("skipped %s unreadable messages; %s", f"{self.n_unreadable[topic]:,}", fault)
        if self.faults:
            watcher.take(pd.DataFrame(), sum(self.n_unreadable.values()))
        for columns, rows in self._rows.items():
            watcher.take(pd.DataFrame(rows, columns=columns, dtype=object))  # floats would round the ids
        watcher.store.note_topics(self.n_read)


def _refuse_unreadable(batch: _Batch, n_in_a_row: Counter[str], read_before: set[str]) -> None:
    """`n_in_a_row` counts each topic's unreadable messages since the last batch with a readable one."""
    n_in_a_row.update(batch.n_unreadable)
    for topic in batch.n_read:
        del n_in_a_row[topic]
    for topic, fault in batch.faults.items():
        if n_in_a_row[topic] >= (_MOST_UNREADABLE if topic in read_before else 1):
            raise InputError(f"nothing can be read of {topic}, and the place in it is kept: {fault}")


def _fill(batch: _Batch, consumer: Any, complaints: set[str], is_at_end: dict[_Partition, bool]) -> None:
    started_s = heard_s = time.monotonic()
    while batch.n_messages < _MOST_ALERTS and time.monotonic() < started_s + _LONGEST_S:
        if messages := consumer.consume(_MESSAGES_PER_POLL, _POLL_S):
            heard_s = time.monotonic()
        elif time.monotonic() > heard_s + _LULL_S:
            break
        for message in messages:
            if not (error := message.error()):
                batch.add(message)
                is_at_end[message.topic(), message.partition()] = False
            elif error.name() == "_PARTITION_EOF":
                is_at_end[message.topic(), message.partition()] = True
            elif (complaint := error.str()) not in complaints:
                complaints.add(complaint)
                log.warning("Kafka: %s", complaint)


def follow(subscription: Subscription, watcher: Watcher, stop: threading.Event, idle_s: float | None) -> None:
    """Kafka learns of a batch only once it is in the folder, so a restart reads on from no later."""
    with broker_extra("The stream of alerts"):
        import confluent_kafka
    source, topics, group, registry = subscription
    defaults = {
        "group.id": group or watcher.store.consumer_group(),
        "auto.offset.reset": "earliest",
        "session.timeout.ms": 10_000,
        # When its queue is full the client would stop fetching for a second, which would pass for a lull.
        "fetch.queue.backoff.ms": 10,
        "queued.max.messages.kbytes": 16_384,
    }
    try:
        consumer = confluent_kafka.Consumer(
            {
                **defaults,
                **client_properties(source),
                "enable.auto.commit": False,
                "enable.partition.eof": True,
            }
        )
    except confluent_kafka.KafkaException as error:
        raise InputError(f"Kafka: the client's properties are not usable: {error.args[0].str()}") from error
    complaints, n_in_a_row, is_at_end = set[str](), Counter[str](), dict[_Partition, bool]()
    try:
        present = consumer.list_topics(timeout=source.timeout_s).topics
        if not (n_present := sum(topic in present for topic in topics)):
            log.warning("Kafka has none of these topics yet: %s", ", ".join(topics))
        consumer.subscribe(list(topics))
        quiet_since_s = time.monotonic()
        while not stop.is_set():
            batch = _Batch(registry, watcher.config.tagging)
            _fill(batch, consumer, complaints, is_at_end)
            _refuse_unreadable(batch, n_in_a_row, watcher.store.topics())
            if batch.n_messages:
                batch.give_to(watcher)
                # Unreadable messages are passed only once a readable one shows that they are accidents.
                offsets = [
                    confluent_kafka.TopicPartition(topic, partition, offset)
                    for (topic, partition), offset in batch.next_offsets.items()
                    if topic in batch.n_read
                ]
                try:
                    if offsets:
                        consumer.commit(offsets=offsets, asynchronous=False)
                except confluent_kafka.KafkaException as error:
                    log.warning("Kafka: %s; some alerts may be read again", error.args[0].str())
            else:
                watcher.tend()
            if batch.n_messages or (n_present and not consumer.assignment()):  # joining a group takes a while
                quiet_since_s = time.monotonic()
            elif idle_s is not None and (overdue_s := time.monotonic() - quiet_since_s - idle_s) > 0:
                # Silence alone may be a slow server's: only its word tells that nothing is left to read.
                if all(is_at_end.get((each.topic, each.partition)) for each in consumer.assignment()):
                    break
                if overdue_s > source.timeout_s:
                    raise FinkFatError(
                        f"Kafka at {source.servers} does not answer, so alerts may be left unread"
                    )
    except confluent_kafka.KafkaException as error:
        raise FinkFatError(f"Kafka at {source.servers} failed: {error.args[0].str()}") from error
    finally:
        consumer.close()
