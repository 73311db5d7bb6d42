"""Each alert's `candid`: read exactly, or derived where the input has none."""

from __future__ import annotations

import zlib
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from . import cells, spellings
from .raw import RawTable

_LOST_DIGITS = "was saved as a float, which cannot hold all its digits; save it as an integer or as text"
_INT64_MAX, _LEAST_DERIVED = 2**63 - 1, 2**62
# ZTF's last decimal in both days and degrees, so its values keep their id through a change of format.
_STEPS_PER_UNIT = 1e7


def read_candids(raw: RawTable) -> tuple[np.ndarray, np.ndarray]:
    """The ids, and the mask of rows that have none."""
    if "candid" not in raw:
        return np.zeros(len(raw), dtype=np.int64), np.ones(len(raw), dtype=bool)
    column = raw["candid"]
    if pa.types.is_signed_integer(column.type):
        return column.cast(pa.int64()).fill_null(0).to_numpy(), cells.mask(column.is_null())
    if (inexact := cells.inexact_integers(column)).any():
        raw.refuse(int(inexact.argmax()), "candid", _LOST_DIGITS)
    return _from_text(raw, cells.strings(raw, "candid"))


def _from_text(raw: RawTable, text: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    cells.refuse_doubtful_thousands(raw, "candid")
    absent = cells.mask(text.is_null())
    surely_fits = cells.mask(pc.match_substring_regex(text, r"^-?[0-8]?[0-9]{1,18}$"))
    candids, unreadable = np.zeros(len(raw), dtype=np.int64), np.zeros(len(raw), dtype=bool)
    candids[surely_fits] = text.filter(pa.array(surely_fits)).cast(pa.int64()).to_numpy()
    for row in np.flatnonzero(~absent & ~surely_fits):
        try:
            candids[row] = _integer(text[row].as_py())
        except spellings.AmbiguousError as doubt:
            raw.refuse(int(row), "candid", str(doubt))
        except (ValueError, ArithmeticError):
            unreadable[row] = True
    raw.drop(unreadable, "candid", "is not a 64-bit integer")
    return candids, absent


def _integer(text: str) -> int:
    digits = spellings.plain_digits(text)
    value = Decimal(digits)
    if abs(value) > _INT64_MAX or value % 1:
        raise ValueError(text)
    if abs(value) >= 2**53 and not digits.lstrip("+-").isdigit():
        raise spellings.AmbiguousError(_LOST_DIGITS)
    return int(value)


def derive_candids(
    site: pd.Categorical, jd: np.ndarray, ra_deg: np.ndarray, dec_deg: np.ndarray
) -> np.ndarray:
    """A hash of site, time and position, in [2**62, 2**63).

    Catalogs store these ids, so the recipe must never change.
    """
    state = np.array([zlib.crc32(code.encode()) for code in site.categories], dtype=np.uint64)[site.codes]
    for values in (jd, ra_deg, dec_deg):
        state = _scramble(state ^ np.rint(values * _STEPS_PER_UNIT).astype(np.int64).view(np.uint64))
    return (state >> np.uint64(2)).astype(np.int64) + _LEAST_DERIVED


def are_derived(alerts: pd.DataFrame | pa.Table) -> np.ndarray:
    """For each row of a checked table, whether its id is one that `derive_candids` gave it."""
    candids = alerts["candid"].to_numpy()
    if not (candids >= _LEAST_DERIVED).any():
        return np.zeros(len(candids), bool)
    site = alerts["site"].to_pandas() if isinstance(alerts, pa.Table) else alerts["site"]
    places = (alerts[name].to_numpy() for name in ("jd", "ra", "dec"))
    return candids == derive_candids(pd.Categorical(site), *places)


def _scramble(state: np.ndarray) -> np.ndarray:
    """The output function of SplitMix64 (Steele, Lea & Flood 2014)."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))
