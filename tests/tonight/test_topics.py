"""The framings of Fink, ZTF and Rubin, and a folder's place in a topic, on a real Kafka."""

import io
import json
import sqlite3
import threading
import uuid
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import fastavro
import pandas as pd
import pytest

from fink_fat_module import FinkFatError, read_alerts
from fink_fat_module.cli.main import run
from fink_fat_module.settings import TaggingSettings
from fink_fat_module.tonight.stream.checking import check_alerts
from fink_fat_module.tonight.stream.framings import SchemaRegistry, rows_of
from fink_fat_module.tonight.stream.store import Store
from tests.broker.nights import write_config
from tests.histories import as_alerts, asteroid_nights, transfer
from tests.shared_data import shared
from tests.tonight.nights import feed, star

RUBINS_ID = 1000


def finks_schema():
    with open(shared("data/broker/rubin_transfer_2026.avro"), "rb") as file:
        return json.loads(fastavro.reader(file).metadata["avro.schema"])


def rubins_schema():
    """It has none of Fink's fields, and its history refers to the type of the alert's own source by name."""
    fields = {field["name"]: field for field in finks_schema()["fields"]}
    history = {"type": "array", "items": fields["diaSource"]["type"]["name"]}
    fields["prvDiaSources"] = {"name": "prvDiaSources", "type": ["null", history], "default": None}
    own = list(fields)[: list(fields).index("cutoutTemplate") + 1]
    return {"type": "record", "name": "lsst.v10_0.alert", "fields": [fields[name] for name in own]}


def encoded(schema, records):
    for record in records:
        fastavro.schemaless_writer(value := io.BytesIO(), fastavro.parse_schema(schema), record)
        yield value.getvalue()


def as_rubin_sends(records, number=RUBINS_ID):
    return [(None, b"\0" + number.to_bytes(4, "big") + value) for value in encoded(rubins_schema(), records)]


@pytest.fixture(scope="module")
def messages():
    """Keys and values."""
    return {
        "fink": [
            (json.dumps(finks_schema()).encode(), value) for value in encoded(finks_schema(), transfer())
        ],
        "rubin": as_rubin_sends(transfer()),
        "ztf": [
            (None, shared(f"data/broker/{name}.avro").read_bytes()) for name in ("ztf_raw_v3.3", "ztf_multi")
        ],
    }


@pytest.fixture(scope="module")
def registry():
    """The address of one that replies as Confluent's does."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, reply = 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
            if self.path == f"/schemas/ids/{RUBINS_ID}":
                status, reply = 200, {"schema": json.dumps(rubins_schema())}
            elif self.path.startswith("/schemas/ids/"):
                reply = {"error_code": 40403, "message": "Schema not found"}
            self.send_response(status)
            self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
            self.end_headers()
            self.wfile.write(json.dumps(reply).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def decoded(messages, registry):
    parts = [rows_of(*message, SchemaRegistry(registry, 10), TaggingSettings()) for message in messages]
    tables = [
        check_alerts(pd.DataFrame(rows, columns=decoder.columns, dtype=object)).alerts
        for decoder, rows in parts
    ]
    return pd.concat(tables).set_index("candid").sort_index()


@pytest.mark.parametrize("framing", ["fink", "rubin", "ztf"])
def test_each_framing_gives_the_alerts_of_the_files(framing, messages, registry):
    names = ["ztf_raw_v3.3", "ztf_multi"] if framing == "ztf" else ["rubin_transfer_2026"]
    expected = (
        read_alerts([shared(f"data/broker/{name}.avro") for name in names]).set_index("candid").sort_index()
    )
    alerts, own = decoded(messages[framing], registry), ["mjd_tt", "ra", "dec", "magpsf", "sigma_ra_arcsec"]
    pd.testing.assert_frame_equal(alerts[own], expected[own])
    assert alerts["ssnamenr"].tolist() == expected["ssnamenr"].tolist()
    is_star = expected["rate_limit_arcsec_hour"] < 0.1
    assert is_star.any()
    assert (alerts["rate_limit_arcsec_hour"] < 0.1).tolist() == is_star.tolist()


def test_a_young_history_is_read_whole(registry):
    alerts, real = as_alerts(list(asteroid_nights(3))[3][:12]), transfer()[0]
    records = [
        {
            **real,
            "diaSource": {**real["diaSource"], **row.diaSource},
            "prvDiaSources": [{**real["diaSource"], **each} for each in row.prvDiaSources or []],
        }
        for row in alerts.itertuples()
    ]
    limits = decoded(as_rubin_sends(records), registry)["rate_limit_arcsec_hour"]
    expected = read_alerts(alerts).set_index("candid")["rate_limit_arcsec_hour"].sort_index()
    assert expected.count() > 3
    pd.testing.assert_series_equal(limits, expected, rtol=1e-4)


def test_a_wrong_registry_is_no_fault_of_the_message(messages, registry):
    with pytest.raises(FinkFatError, match="status 404") as raised:
        decoded(messages["rubin"][:1], registry.replace("//", "//me:secret@") + "/wrong")
    assert "secret" not in str(raised.value)
    assert not isinstance(raised.value, ValueError)


def test_a_folder_of_the_last_release_keeps_its_group_and_its_held_alerts(tmp_path):
    feed(tmp_path, star(1, [0]))
    with closing(sqlite3.connect(tmp_path / "tonight.sqlite")) as database, database:
        ((batch, parquet),) = database.execute("SELECT * FROM held")
        held = pd.read_parquet(io.BytesIO(parquet)).drop(columns="rate_limit_arcsec_hour")
        database.execute(
            "REPLACE INTO held VALUES (?, ?)", (batch, held.assign(is_stationary=True).to_parquet())
        )
        database.executescript("DROP TABLE consumer; DROP TABLE topics")
    assert feed(tmp_path, star(2, [0.02], ra=0.505))["tracklets"] == 0
    with closing(Store(tmp_path)) as store:
        assert store.consumer_group() == "fink_fat_tonight"


@pytest.mark.slow
def test_each_folder_gets_every_topic_and_an_unreadable_one_keeps_its_place(
    tmp_path, kafka, messages, registry, capsys
):
    from confluent_kafka import Producer

    producer, topics = (
        Producer({"bootstrap.servers": kafka.servers}),
        {name: uuid.uuid4().hex for name in messages},
    )
    for name, topic in topics.items():
        for key, value in [*messages[name], *as_rubin_sends(transfer()[4:5], number=7), (None, None)]:
            producer.produce(topic, value, key)
    assert producer.flush(60) == 0

    def tonight(folder, names, *words):
        words = [*words, *(f"--topic={topics[name]}" for name in names), "--stop-when-idle=1"]
        status = run(["tonight", f"--servers={kafka.servers}", f"--out={tmp_path / folder}", *words])
        counts = feed(tmp_path / folder)
        return status, counts.get("alerts", 0), counts.get("bad_messages", 0)

    assert tonight("first", ["rubin"]) == (2, 0, 0)
    assert "give --schema-registry URL" in capsys.readouterr().err
    assert tonight("first", topics, f"--schema-registry={registry}") == (0, 7 + 7 + 12, 6)
    assert tonight("first", topics, f"--schema-registry={registry}") == (0, 7 + 7 + 12, 6)
    assert tonight("second", ["fink"]) == (0, 7, 2)


@pytest.mark.slow
@pytest.mark.parametrize(("timeout_s", "status", "n_alerts"), [(60, 0, 7), (1, 1, 0)])
def test_a_slow_server_is_not_taken_for_an_empty_topic(
    tmp_path, kafka, messages, timeout_s, status, n_alerts, capsys
):
    from confluent_kafka import Producer

    producer, topic = Producer({"bootstrap.servers": kafka.servers}), uuid.uuid4().hex
    for key, value in messages["fink"]:
        producer.produce(topic, value, key)
    assert producer.flush(60) == 0
    # The server holds each answer back for four seconds, waiting for more bytes than the topic has.
    (properties := tmp_path / "client").write_text("fetch.min.bytes=50000000\nfetch.wait.max.ms=4000\n")
    settings = {"servers": kafka.servers, "client_properties_file": properties, "timeout_s": timeout_s}
    words = [f"--topic={topic}", f"--out={tmp_path}/out", "--stop-when-idle=0.1"]
    assert run(["tonight", *words, f"--config={write_config(tmp_path / 'conf', kafka=settings)}"]) == status
    assert feed(tmp_path / "out").get("alerts", 0) == n_alerts
    assert ("alerts may be left unread" in capsys.readouterr().err) == bool(status)
