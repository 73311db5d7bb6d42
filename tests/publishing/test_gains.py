"""An orbit that has only grown is published at the cost of what it has gained."""

import io

import fastavro
import numpy as np
import pandas as pd
import pytest

from fink_fat_module import link
from fink_fat_module.publishing.content import PublishedContent
from fink_fat_module.publishing.hbase.changes import find_changes
from fink_fat_module.publishing.hbase.publish import publish_hbase
from fink_fat_module.publishing.kafka.avro import encoded_array, encoded_records
from fink_fat_module.publishing.ledger import open_ledger
from fink_fat_module.publishing.portions import Portions
from tests.bodies import alerts_of, body
from tests.jobs.test_paged import PAGED, every_other_night
from tests.publishing.readers import read_as_fink

# 34 alerts, then a night, then half a night, and then its other half, which changes the first half's tag.
PIECES = [slice(0, 34), slice(34, 36), slice(36, 37), slice(37, 38)]


@pytest.fixture
def snapshots(in_parts, tmp_path):
    alerts = alerts_of(body(), every_other_night(19))
    return [link(alerts[piece], tmp_path / "catalog", config=PAGED) for piece in PIECES]


def test_only_new_and_changed_alerts_are_gone_over_and_the_ledger_still_lists_all(snapshots, tmp_path):
    def publish(snapshot, ledger_name):
        """Returns how many alerts were read, and how many are to be written."""
        n_read = n_put = 0
        with open_ledger(tmp_path / ledger_name, snapshot, allow_older=False) as ledger:
            portions = Portions(snapshot)
            for content, published in portions.due(ledger, gains_only=True):
                changes = find_changes(published, content)
                n_read += len(content.alerts)
                n_put += sum(len(change.put_alerts) for change in changes)
                ledger.save({change.name: change.done(0) for change in changes})
            portions.note_published(ledger)
            assert ledger.entries == PublishedContent(snapshot).entries
        return n_read, n_put

    assert [publish(each, "nightly") for each in snapshots] == [(34, 34), (2, 2), (1, 1), (2, 2)]
    assert [publish(each, "after an outage") for each in snapshots[::3]] == [(34, 34), (4, 4)]
    publish(snapshots[0], "edited")
    with open_ledger(tmp_path / "edited", snapshots[0], allow_older=False) as ledger:
        ledger.save({name: entry._replace(alerts=b"") for name, entry in ledger.entries.items()})
    assert publish(snapshots[1], "edited") == (36, 36)


@pytest.mark.slow
@pytest.mark.long
def test_hbase_holds_the_same_as_after_one_copy_of_everything(snapshots, hbase, hbase_settings, tmp_path):
    reports = [publish_hbase(each, hbase_settings, tmp_path) for each in snapshots]
    assert [report.alerts_written for report in reports] == [34, 2, 1, 2]
    by_gains = read_as_fink(hbase, hbase_settings)
    assert publish_hbase(snapshots[-1], hbase_settings, tmp_path, republish=True).alerts_written == 38
    for ours, whole in zip(by_gains, read_as_fink(hbase, hbase_settings)):
        pd.testing.assert_frame_equal(pd.DataFrame(ours), pd.DataFrame(whole))


@pytest.mark.parametrize("n_rows", [0, 1, 70])
def test_records_are_encoded_as_fastavro_does(n_rows):
    limits = np.iinfo(np.int64)
    numbers = np.resize(
        [limits.min, limits.max, 0, -1, 63, 64, -64, -65, 8191, 8192, 2**56, -(2**62)], n_rows
    )
    words = np.resize(np.array(["", "Čerenkov", "x" * 200], object), n_rows)
    table = pd.DataFrame({"id": numbers, "jd": numbers / 7, "name": words, "site": words, "zero": 0})
    kinds = {"id": "long", "jd": "double", "name": "string", "zero": "int"}
    kinds.update(site=["null", "string"], absent=["null", "long"])
    record = {"type": "record", "name": "R", "fields": [{"name": k, "type": v} for k, v in kinds.items()]}
    expected = io.BytesIO()
    fastavro.schemaless_writer(expected, {"type": "array", "items": record}, table.to_dict("records"))
    assert encoded_array(encoded_records(record, table).tolist()) == expected.getvalue()
