"""Sends a catalog to whichever of HBase and Kafka is configured."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from contextlib import suppress

from fink_fat_module.catalog.folder import Folder
from fink_fat_module.catalog.reading import open_catalog
from fink_fat_module.catalog.store import Snapshot
from fink_fat_module.errors import FinkFatError, InputError
from fink_fat_module.publishing.hbase.publish import publish_last_night
from fink_fat_module.publishing.ledger import UnpublishedError, unchecked_ledger
from fink_fat_module.publishing.portions import Portions

from .destinations import Destination
from .report import Report


def publish(
    folder: Folder,
    destinations: list[Destination],
    failures: Mapping[str, FinkFatError],
    report: Report,
    republish: bool,
) -> None:
    """Each is tried whatever becomes of the other, but for those that have `failures` already.

    The folder's lock also guards their ledgers.
    """
    snapshot = open_catalog(folder.path)
    for destination in destinations:
        try:
            if destination.name in failures:
                _put_off(destination, snapshot, failures[destination.name], republish)
            sent = destination.publish(
                snapshot, destination.settings, destination.ledger_path.parent, republish=republish
            )
            if destination.name == "hbase" and (night := folder.manifest.last_night):
                publish_last_night(destination.settings, snapshot.catalog_id, night)
            report.facts[destination.name] = {"status": "published", **dataclasses.asdict(sent)}
        except FinkFatError as error:
            note_unpublished(destination, snapshot, report)
            report.add_error(destination.name, error)


def _put_off(destination: Destination, snapshot: Snapshot, failure: FinkFatError, republish: bool) -> None:
    """Raises, unless it is Kafka and there is nothing to send."""
    if isinstance(failure, (InputError, UnpublishedError)):
        raise failure
    with unchecked_ledger(destination.ledger_path) as ledger:
        if republish:
            destination.ask_for_everything(ledger)
        n_left, line = destination.describe_rest(ledger, Portions(snapshot))
    if n_left or destination.name == "hbase":
        raise UnpublishedError(f"{line}: {failure}") from failure


def note_unpublished(destination: Destination, snapshot: Snapshot, report: Report) -> None:
    facts = report.facts[destination.name] = {"status": "unpublished", "rows": len(snapshot.names())}
    with suppress(FinkFatError), unchecked_ledger(destination.ledger_path) as ledger:
        facts["rows"] = destination.describe_rest(ledger, Portions(snapshot))[0]
