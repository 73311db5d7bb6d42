"""A raw column of any type, as numbers or as text."""

from __future__ import annotations

from typing import Callable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from . import spellings
from .raw import RawTable
from .table import categorical


def is_number(column: pa.Array) -> bool:
    kind = column.type
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def mask(booleans: pa.Array) -> np.ndarray:
    return booleans.fill_null(False).to_numpy(zero_copy_only=False)


def inexact_integers(column: pa.Array) -> np.ndarray:
    """The rows of a float column that are too large for it to tell neighbouring integers apart."""
    if not pa.types.is_floating(column.type):
        return np.zeros(len(column), dtype=bool)
    values = column.to_numpy(zero_copy_only=False)
    return np.abs(values) >= 2.0 ** (np.finfo(values.dtype).nmant + 1)


def strings(raw: RawTable, name: str) -> pa.Array:
    """A field as trimmed strings, null where a cell is blank or says that there is no value."""
    try:
        return _tidied(raw[name].cast(pa.string()))
    except pa.ArrowException:
        raw.refuse(int(mask(raw[name].is_valid()).argmax()), name, "is neither a number nor text")


def _tidied(text: pa.Array) -> pa.Array:
    text = pc.utf8_trim_whitespace(text)
    blank = pc.is_in(pc.utf8_lower(text), value_set=pa.array(spellings.BLANKS))
    return pc.if_else(blank, pa.scalar(None, pa.string()), text)


def numbers(
    raw: RawTable, name: str, parse: Callable[[str], float] = spellings.number, kind: str = "a number"
) -> np.ndarray:
    """A field as floats, NaN where absent. Text that is not a plain number goes to `parse`."""
    if name not in raw:
        return np.full(len(raw), np.nan)
    if is_number(raw[name]):
        return raw[name].cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    text = strings(raw, name)
    plain = mask(pc.match_substring_regex(text, f"^{spellings.PLAIN_NUMBER}$"))
    values = np.full(len(raw), np.nan)
    # Arrow's parser rounds correctly, unlike that of pandas, but old versions reject a plus sign.
    values[plain] = pc.utf8_ltrim(text.filter(pa.array(plain)), characters="+").cast(pa.float64()).to_numpy()
    unusual = mask(text.is_valid()) & ~plain
    for row, cell in zip(np.flatnonzero(unusual), text.filter(pa.array(unusual)).to_pylist()):
        try:
            values[row] = parse(cell)
        except spellings.AmbiguousError as doubt:
            raw.refuse(int(row), name, str(doubt))
        except ValueError:
            continue
    raw.drop(unusual & np.isnan(values), name, f"is not {kind}")
    return values


def large_numbers(raw: RawTable, name: str) -> np.ndarray:
    """As `numbers`, for a field whose values may well exceed 1000."""
    if name in raw:
        refuse_doubtful_thousands(raw, name)
    return numbers(raw, name)


def refuse_doubtful_thousands(raw: RawTable, name: str) -> None:
    """1,200 has two readings, and so has 1.200 in a table with decimal commas."""
    if is_number(raw[name]):
        return
    mark = r"\." if _has_decimal_commas(raw) else ","
    doubtful = mask(pc.match_substring_regex(strings(raw, name), f"^[+-]?[1-9][0-9]{{0,2}}{mark}[0-9]{{3}}$"))
    if doubtful.any():
        raw.refuse(
            int(doubtful.argmax()), name, "could be a decimal or have a thousands separator; remove it"
        )


def _has_decimal_commas(raw: RawTable) -> bool:
    return any(
        mask(pc.match_substring_regex(strings(raw, name), "^[^,]*[0-9],[0-9]+$")).any()
        for name in ("ra", "dec", "time", "magpsf", "sigmapsf")
        if name in raw and not is_number(raw[name])
    )


def labels(raw: RawTable, name: str, rename: Callable[[str], str] | None = None) -> pd.Categorical:
    """A field as text, empty where absent. `rename` sees each distinct value once."""
    if name not in raw:
        codes, distinct = np.zeros(len(raw), dtype=np.int8), [""]
    elif raw[name].type in (pa.string(), pa.large_string()):  # Only the distinct values need tidying
        encoded = raw[name].fill_null("").dictionary_encode()
        tidied = _without_point_zero(_tidied(encoded.dictionary.cast(pa.string())))
        codes, distinct = encoded.indices.to_numpy(), tidied.fill_null("").to_pylist()
    elif pa.types.is_integer(raw[name].type) and not raw[name].null_count:
        encoded = raw[name].dictionary_encode()
        codes, distinct = encoded.indices.to_numpy(), encoded.dictionary.cast(pa.string()).to_pylist()
    else:
        encoded = _whole_as_integers(raw, name).fill_null("").dictionary_encode()
        codes, distinct = encoded.indices.to_numpy(), encoded.dictionary.to_pylist()
    return categorical(codes, list(map(rename, distinct)) if rename else distinct)


def _without_point_zero(text: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(text, r"^([0-9]{1,15})\.0$", r"\1")


def _whole_as_integers(raw: RawTable, name: str) -> pa.Array:
    """Strings, with asteroid 1583 still `1583` after a missing value made floats of its column."""
    if pa.types.is_integer(raw[name].type):
        return raw[name].cast(pa.string())
    if not pa.types.is_floating(raw[name].type):
        return _without_point_zero(strings(raw, name))
    values, inexact = numbers(raw, name), inexact_integers(raw[name])
    raw.remark(inexact, name, "was saved as a float and has lost digits; such values are left empty")
    absent = inexact | np.isnan(values)
    if (values[~absent] % 1).any():
        return strings(raw, name)
    return pa.array(np.where(absent, 0, values).astype(np.int64), mask=absent).cast(pa.string())
