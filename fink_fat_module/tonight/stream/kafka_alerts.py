"""Reads alerts from Kafka as fink-client does: a message's key is its schema, and its value one record."""

from __future__ import annotations

import functools
import io
import json
import logging
import threading
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import fastavro
import pandas as pd

from fink_fat_module.alerts.formats.avro import leaf_paths, pruned
from fink_fat_module.alerts.formats.base import pick
from fink_fat_module.errors import FinkFatError, InputError, naming
from fink_fat_module.extras import broker_extra
from fink_fat_module.publishing.kafka.producer import client_properties
from fink_fat_module.settings import KafkaSettings, TaggingSettings

from .checking import wanted_paths
from .watcher import Watcher

# A batch ends with a lull, since an exposure's alerts come together; or at one of these limits.
_LULL_S, _LONGEST_S, _MOST_ALERTS, _MESSAGES_PER_POLL = 1.0, 10.0, 30_000, 500

log = logging.getLogger(__name__)


class Subscription(NamedTuple):
    source: KafkaSettings
    topics: Sequence[str]
    group: str


class _Decoder(NamedTuple):
    writer: Any
    reader: Any  # which skips cutouts and histories
    paths: dict[str, tuple[str, ...]]


def source_of(own: KafkaSettings, servers: str | None, properties_file: str | None) -> KafkaSettings:
    """Our own cluster's passwords are never sent to another."""
    if not (servers or own.configured):
        raise InputError("give --servers, or set servers under [kafka]")
    file = properties_file or ("" if servers and servers != own.servers else own.client_properties_file)
    with naming("--servers"):
        return KafkaSettings(servers or own.servers, timeout_s=own.timeout_s, client_properties_file=file)


@functools.lru_cache(maxsize=16)
def _decoder(key: bytes, settings: TaggingSettings) -> _Decoder:
    schema = json.loads(key)
    available = {".".join(path): path for path in leaf_paths(schema)}
    paths = {name: available[name] for name in wanted_paths(available, settings)}
    writer = fastavro.parse_schema(schema)
    return _Decoder(writer, fastavro.parse_schema(pruned(schema, list(paths.values()))), paths)


class _Batch:
    def __init__(self, settings: TaggingSettings) -> None:
        self._settings = settings
        self._rows: dict[tuple[str, ...], list[list[Any]]] = {}  # by their columns
        self.n_messages = self._n_undecodable = 0

    def add(self, message: Any) -> None:
        self.n_messages += 1
        try:
            writer, reader, paths = _decoder(message.key(), self._settings)
            record = fastavro.schemaless_reader(io.BytesIO(message.value()), writer, reader)
            row = [pick(record, path) for path in paths.values()]
        except Exception as error:  # On damaged bytes, fastavro raises whatever its decoder runs into.
            if not self._n_undecodable:
                place = f"{message.topic()}[{message.partition()}] at offset {message.offset()}"
                log.warning(
                    "skipped: %s is not an Avro record with its schema as the key (%s)",
                    place,
                    type(error).__name__,
                )
            self._n_undecodable += 1
        else:
            self._rows.setdefault(tuple(paths), []).append(row)

    def give_to(self, watcher: Watcher) -> None:
        if self._n_undecodable:
            watcher.take(pd.DataFrame(), self._n_undecodable)
        for columns, rows in self._rows.items():
            watcher.take(pd.DataFrame(rows, columns=columns, dtype=object))  # floats would round the ids


def _next_batch(consumer: Any, settings: TaggingSettings, complaints: set[str]) -> _Batch:
    batch, deadline = _Batch(settings), time.monotonic() + _LONGEST_S
    while batch.n_messages < _MOST_ALERTS and time.monotonic() < deadline:
        if not (messages := consumer.consume(_MESSAGES_PER_POLL, _LULL_S)):
            break
        for message in messages:
            if not message.error():
                batch.add(message)
            elif (complaint := message.error().str()) not in complaints:
                complaints.add(complaint)
                log.warning("Kafka: %s", complaint)
    return batch


def follow(subscription: Subscription, watcher: Watcher, stop: threading.Event, idle_s: float | None) -> None:
    """Kafka learns of a batch only once it is in the folder, so a restart reads on from no later."""
    with broker_extra("The stream of alerts"):
        import confluent_kafka
    source, topics, group = subscription
    defaults = {"group.id": group, "auto.offset.reset": "earliest", "session.timeout.ms": 10_000}
    try:
        consumer = confluent_kafka.Consumer(
            {**defaults, **client_properties(source), "enable.auto.commit": False}
        )
    except confluent_kafka.KafkaException as error:
        raise InputError(f"Kafka: the client's properties are not usable: {error.args[0].str()}") from error
    complaints: set[str] = set()
    try:
        present = consumer.list_topics(timeout=source.timeout_s).topics
        if not (n_present := sum(topic in present for topic in topics)):
            log.warning("Kafka has none of these topics yet: %s", ", ".join(topics))
        consumer.subscribe(list(topics))
        quiet_since_s = time.monotonic()
        while not stop.is_set() and (idle_s is None or time.monotonic() - quiet_since_s <= idle_s):
            batch = _next_batch(consumer, watcher.config.tagging, complaints)
            if batch.n_messages:
                batch.give_to(watcher)
                try:
                    consumer.commit(asynchronous=False)
                except confluent_kafka.KafkaException as error:
                    log.warning("Kafka: %s; some alerts may be read again", error.args[0].str())
            else:
                watcher.tend()
            if batch.n_messages or (n_present and not consumer.assignment()):  # joining a group takes a while
                quiet_since_s = time.monotonic()
    except confluent_kafka.KafkaException as error:
        raise FinkFatError(f"Kafka at {source.servers} failed: {error.args[0].str()}") from error
    finally:
        consumer.close()
