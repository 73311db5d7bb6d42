"""The livestream's Avro messages, framed as fink-client expects."""

from __future__ import annotations

import functools
import io
import json
import math
import time
import zlib
from collections.abc import Mapping
from typing import Any

import fastavro
import numpy as np

from fink_fat_module.alerts.times import MJD_ZERO_JD
from fink_fat_module.catalog.store import (
    ALERT_COLUMNS,
    BROKER_ALERT_COLUMNS,
    BROKER_ORBIT_COLUMNS,
    ORBIT_COLUMNS,
)
from fink_fat_module.publishing.content import PublishedContent

from .avro import encoded_array, encoded_records

_AVRO_TYPES = {"double": "double", "long": "long", "integer": "int", "string": "string"}
_UNIX_ZERO_JD, _TAI_MINUS_UTC_DAYS = 2440587.5, 37 / 86400  # since 2017; only for display


def _record(name: str, columns: dict[str, str], required: dict[str, str]) -> dict[str, Any]:
    fields = [
        {"name": column, "type": _AVRO_TYPES[kind]}
        if column in required
        else {"name": column, "type": ["null", _AVRO_TYPES[kind]], "default": None}
        for column, kind in columns.items()
        if column != "ssoCandId"
    ]
    return {"type": "record", "name": name, "fields": fields}


def _plain_record(name: str, **types: str) -> dict[str, Any]:
    return {
        "type": "record",
        "name": name,
        "fields": [{"name": key, "type": kind} for key, kind in types.items()],
    }


#: fink-client's command line shows and saves a message by the fields of a survey's alert.
SURVEY_FIELDS = [
    {"name": "objectId", "type": "string", "doc": "The name of the orbit or tracklet"},
    {"name": "candid", "type": "long", "doc": "Of the latest alert; negative for a retired name"},
    {"name": "cdsxmatch", "type": "string"},
    {"name": "candidate", "type": _plain_record("Candidate", jd="double", magpsf="double")},
    {"name": "diaSourceId", "type": "long", "doc": "The same as candid"},
    {"name": "diaSource", "type": _plain_record("DiaSource", midpointMjdTai="double")},
    {"name": "diaObject", "type": "null"},
    {"name": "mpc_orbits", "type": _plain_record("Names", designation="string")},
]
_ALERT = _record("Alert", ALERT_COLUMNS, BROKER_ALERT_COLUMNS)
_SCHEMA: dict[str, Any] = {
    "type": "record",
    "name": "OrbitEvent",
    "namespace": "fink_fat",
    "fields": [
        {"name": "ssoCandId", "type": "string"},
        {"name": "event", "type": "string", "doc": "new, updated, merged or withdrawn"},
        {"name": "catalog_id", "type": "string"},
        {"name": "revision", "type": "long", "doc": "Of two messages about one orbit, the higher is current"},
        {"name": "merged_into", "type": ["null", "string"], "default": None},
        {"name": "orbit", "type": ["null", _record("Orbit", ORBIT_COLUMNS, BROKER_ORBIT_COLUMNS)]},
        {"name": "alerts", "type": {"type": "array", "items": _ALERT}},
        *SURVEY_FIELDS,
    ],
}
# A record is its fields end to end, so those before and after the alerts are encoded on their own.
_BEFORE_ALERTS, _AFTER_ALERTS = (
    fastavro.parse_schema({**_SCHEMA, "fields": fields})
    for fields in (_SCHEMA["fields"][: -len(SURVEY_FIELDS) - 1], SURVEY_FIELDS)
)

#: fink-client reads each message's schema from its key. One key also means one partition, and so one order.
KEY = json.dumps(_SCHEMA, separators=(",", ":")).encode()


class Encoder:
    def __init__(self, content: PublishedContent, catalog_id: str, revision: int) -> None:
        self._content = content
        self._origin = {"catalog_id": catalog_id, "revision": int(revision)}
        self._orbits = {
            name: content.orbits[name].to_numpy() for name in ORBIT_COLUMNS if name in content.orbits
        }
        self._latest = {name: content.alerts[name].to_numpy() for name in ("candid", "jd", "magpsf")}

    def encode_all(self, events: Mapping[str, str]) -> dict[str, bytes]:
        """The message for each name."""
        content, messages, start = self._content, {}, 0
        rows = [content.alert_rows(name)[: None if name in content.orbit_row else 0] for name in events]
        alerts = encoded_records(_ALERT, content.alerts.take(np.concatenate(rows))).tolist()
        for (name, event), own in zip(events.items(), rows):
            messages[name] = self._message(name, event, alerts[start : start + len(own)], own[-1:])
            start += len(own)
        return messages

    def _message(self, name: str, event: str, alerts: list[bytes], last_row: np.ndarray) -> bytes:
        message: dict[str, Any] = {"ssoCandId": name, "event": event, "orbit": None, **self._origin}
        if name in self._content.orbit_row:
            (message["orbit"],) = _records(self._orbits, [self._content.orbit_row[name]])
        elif name in self._content.entries:
            message["merged_into"] = self._content.entries[name].merged_into
        value = io.BytesIO()
        fastavro.schemaless_writer(value, _BEFORE_ALERTS, message)
        value.write(encoded_array(alerts))
        fastavro.schemaless_writer(
            value, _AFTER_ALERTS, as_a_surveys_alert(name, _records(self._latest, last_row))
        )
        return value.getvalue()


def as_a_surveys_alert(name: str, alerts: list[dict[str, Any]]) -> dict[str, Any]:
    """A retired name has no alerts, and is dated now. Its id is its own, since files are saved by it."""
    retired = {
        "candid": -zlib.crc32(name.encode()),
        "jd": _UNIX_ZERO_JD + time.time() / 86400,
        "magpsf": math.nan,
    }
    latest = alerts[-1] if alerts else retired
    return {
        "objectId": name,
        **dict.fromkeys(("candid", "diaSourceId"), latest["candid"]),
        "cdsxmatch": "Unknown",
        "candidate": {"jd": latest["jd"], "magpsf": latest["magpsf"]},
        "diaSource": {"midpointMjdTai": latest["jd"] - MJD_ZERO_JD + _TAI_MINUS_UTC_DAYS},
        "diaObject": None,
        "mpc_orbits": {"designation": name},
    }


@functools.lru_cache(maxsize=8)
def _schema_in(key: bytes | None) -> Any:
    """None unless it is the livestream's, of whichever release."""
    try:
        schema = json.loads(key or b"")
        return fastavro.parse_schema(schema) if schema["name"] == _SCHEMA["name"] else None
    except (ValueError, KeyError, TypeError):
        return None


def decode(key: bytes | None, value: bytes) -> dict[str, Any] | None:
    """None for a message that is not about an orbit."""
    schema = _schema_in(key)
    event: Any = schema and fastavro.schemaless_reader(io.BytesIO(value), schema, None)
    return event


def _records(columns: dict[str, Any], rows: Any) -> list[dict[str, Any]]:
    return [
        dict(zip(columns, values)) for values in zip(*(column[rows].tolist() for column in columns.values()))
    ]
