"""fink_fat tonight"""

from __future__ import annotations

import signal
import threading
from pathlib import Path

import click

from fink_fat_module.cli import options
from fink_fat_module.cli.output import count


@click.command()
@click.option(
    "--topic",
    "topics",
    multiple=True,
    required=True,
    metavar="NAME",
    help="A Kafka topic of alerts. May be repeated.",
)
@click.option(
    "--servers", metavar="HOST:PORT", help="Where those topics are.  [default: the servers of [kafka]]"
)
@click.option(
    "--group",
    metavar="ID",
    help="The consumer group, under which Kafka keeps the place.  [default: one for each folder]",
)
@click.option(
    "--schema-registry",
    metavar="URL",
    help="Where the schemas are, for topics in Confluent's framing, such as Rubin's own.",
)
@click.option(
    "--client-properties",
    metavar="FILE",
    help="TLS and SASL for --servers, as librdkafka's name=value lines.",
)
@click.option(
    "--out",
    required=True,
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="The folder of the stream's tracklets.",
)
@options.catalog
@options.known
@click.option(
    "--stop-when-idle",
    "idle_s",
    type=click.FloatRange(0),
    metavar="SECONDS",
    help="End once all is read, after so long without an alert.  [default: never]",
)
@options.config
@options.threads
def tonight(
    topics: tuple[str, ...],
    servers: str | None,
    group: str | None,
    schema_registry: str | None,
    client_properties: str | None,
    out: Path,
    catalog: Path | None,
    known: tuple[Path, ...],
    idle_s: float | None,
    config: Path | None,
    threads: int | None,
) -> None:
    """Read alerts from Kafka, and rank their tracklets as they come.

    Notable ones go to the topic of [tonight], on the servers of [kafka]. It may be stopped at any moment:
    the same command goes on where it was.
    """
    from fink_fat_module.settings import load_config
    from fink_fat_module.tonight.stream.framings import SchemaRegistry
    from fink_fat_module.tonight.stream.kafka_alerts import Subscription, follow, source_of
    from fink_fat_module.tonight.stream.watcher import Watcher

    settings, stop = load_config(config), threading.Event()
    source = source_of(settings.kafka, servers, client_properties)
    registry = None if schema_registry is None else SchemaRegistry(schema_registry, source.timeout_s)
    subscription = Subscription(source, topics, group, registry)
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, lambda *_: stop.set())
    with Watcher(out, catalog, known, settings, threads) as watcher:
        follow(subscription, watcher, stop, idle_s)
        counts, n_unsent = watcher.store.counts(), len(watcher.store.unsent())
    totals = [
        count(counts.get(f"{noun}s".replace(" ", "_"), 0), noun)
        for noun in ("alert", "tracklet", "bad message")
    ]
    click.echo(f"In all: {', '.join(totals)} skipped; {count(n_unsent, 'message')} not yet sent: {out}")
