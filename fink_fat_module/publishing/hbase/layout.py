"""Row keys and cell encodings: the broker's, and those of the rows that only this package reads.

Fink's API scans `cand_` in the orbit table, and keys that start with a digit in the alert table.
The `detail_`, `owner_`, `published_` and `night_` rows are outside both.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from fink_fat_module.errors import FinkFatError

Cells = dict[bytes, bytes]
#: Each column's name, and the name of its type.
Schema = dict[str, str]
#: In place of a type: a column that rows may have from earlier, and that is no longer written.
DISCONTINUED = "discontinued"

ORBITS, ALERTS = "orb_cand", "sso_cand"
FAMILY = b"d"
#: Cells of text: one of a marker, and one of a row under `NIGHT_PREFIX` and a catalog's id.
REVISION, LAST_NIGHT, NIGHT_PREFIX = b"d:revision", b"d:last_night", b"night_"
ORBIT_PREFIX, OWNER_PREFIX, SCHEMA_PREFIX = b"cand_", b"owner_", b"schema_"
#: Every alert's key starts with the seven digits of its Julian day, so it lies between these.
MIN_JD, MAX_JD = 1_000_000.0, 9_999_999.0
_FORMATS = {"double": ">d", "float": ">f", "long": ">q", "integer": ">i", "short": ">h", "byte": ">b"}
_FORMATS["boolean"] = "?"


def orbit_key(name: str) -> bytes:
    return ORBIT_PREFIX + name.encode()


def alert_key(jd: float, name: str) -> bytes:
    return f"{float(jd)!r}_{name}".encode()


def split_alert_key(key: bytes) -> tuple[float, str]:
    jd, _, name = key.decode(errors="replace").partition("_")
    return float(jd), name


def jd_key(jd: float) -> bytes:
    """What the keys of the alerts at `jd` start with."""
    return repr(min(max(float(jd), MIN_JD), MAX_JD)).encode()


def detail_key(key: bytes) -> bytes:
    """The row with the added columns of an orbit or an alert, whether or not a schema row lists them."""
    return b"detail_" + key


def owner_key(name: str) -> bytes:
    return OWNER_PREFIX + name.encode()


def marker_key(catalog_id: str) -> bytes:
    """The row whose timestamp is that of the catalog's last completed write to a table."""
    return b"published_" + catalog_id.encode()


def qualifier(column: str) -> bytes:
    return FAMILY + b":" + column.encode()


class Rows(NamedTuple):
    """Rows to write, which all have the same columns."""

    keys: pa.Array
    columns: Mapping[bytes, pa.Array | None]  # None removes a column's cells, or under FAMILY the whole rows

    @classmethod
    def of(cls, rows: Mapping[bytes, Cells]) -> Rows:
        names = next(iter(rows.values()), {})
        return cls(_binary(rows), {name: _binary(row[name] for row in rows.values()) for name in names})

    @classmethod
    def removals(cls, keys: Iterable[bytes]) -> Rows:
        return cls(_binary(keys), {FAMILY: None})

    def take(self, places: np.ndarray) -> Rows:
        columns = {
            name: None if cells is None else cells.take(places) for name, cells in self.columns.items()
        }
        return Rows(self.keys.take(places), columns)


def _binary(values: Iterable[bytes | str]) -> pa.Array:
    return pa.array(list(values), pa.binary())


class Owner(NamedTuple):
    """A row of the alert table that says whose a name is, and indexes its alerts. It is never removed."""

    catalog_id: str
    merged_into: str
    #: The time of every alert row that may exist under the name. Some may have been removed.
    jd: Iterable[float]

    def to_cells(self) -> Cells:
        return {
            b"d:catalog_id": self.catalog_id.encode(),
            b"d:merged_into": self.merged_into.encode(),
            b"d:alert_times": np.array(self.jd, ">f8").tobytes(),
        }

    @classmethod
    def from_cells(cls, cells: Cells) -> Owner:
        jd = np.frombuffer(cells[b"d:alert_times"], ">f8").tolist()
        return cls(cells[b"d:catalog_id"].decode(), cells[b"d:merged_into"].decode(), jd)


def schema_to_cells(schema: Schema) -> Cells:
    return {qualifier(column): kind.encode() for column, kind in schema.items()}


def schema_from_cells(cells: Cells) -> Schema:
    prefix = qualifier("")
    return {
        key[len(prefix) :].decode(): kind.decode() for key, kind in cells.items() if key.startswith(prefix)
    }


def encode_rows(keys: Iterable[bytes], table: pd.DataFrame, schema: Schema) -> Rows:
    columns = {
        qualifier(name): None if kind == DISCONTINUED else _encode(table[name], kind)
        for name, kind in schema.items()
    }
    return Rows(_binary(keys), columns)


def decode_cells(rows: Iterable[Cells], column: str, schema: Mapping[str, str]) -> list[Any]:
    key, kind = qualifier(column), schema.get(column, "string")
    cells = [row.get(key) for row in rows]
    if kind not in _FORMATS:
        return [None if cell is None else cell.decode(errors="replace") for cell in cells]
    unpack = struct.Struct(_FORMATS[kind]).unpack
    try:
        return [None if cell is None else unpack(cell)[0] for cell in cells]
    except struct.error as error:
        raise FinkFatError(
            f"HBase holds a cell of {column} that is not the {kind} of its schema row"
        ) from error


def can_hold(kind: str, column: pd.Series) -> bool:
    """Whether cells of this type keep the column's values; a float may round a double."""
    if kind not in _FORMATS:
        return kind == "string"
    values = column.to_numpy()
    if values.dtype.kind == "i":
        with np.errstate(invalid="ignore"):
            return bool((values.astype(_FORMATS[kind]).astype(np.int64) == values).all())
    return values.dtype.kind == "f" and kind in ("double", "float")


def _encode(column: pd.Series, kind: str) -> pa.Array:
    if kind == "string":
        return _binary(column.tolist() if column.dtype.kind == "O" else map(str, column.tolist()))
    values = column.to_numpy().astype(_FORMATS[kind])
    return pa.Array.from_buffers(pa.binary(values.itemsize), len(values), [None, pa.py_buffer(values)]).cast(
        pa.binary()
    )
