"""Tables in text, as programs, spreadsheets and people write them."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ..names import count_known
from ..raw import RawTable
from .base import Chooser
from .decoding import decode

_SEPARATORS = (",", ";", "\t", "|", " ")
_HEADER_SEARCH_LINES = 1000
_BATCH_ROWS = 20_000
# A spreadsheet's error value, such as #N/A, may start a row that is no comment.
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|//|%)')
_RULE_CHARACTERS = ' \t,;|"-=+:'


class _Header(NamedTuple):
    index: int
    separator: str
    names: list[str]


def read_text(data: bytes, choose: Chooser) -> RawTable | None:
    text, encoding_assumed = decode(data)
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    del text
    header = _find_header(lines)
    if header is None:
        return None
    rows = _rows(lines, header)
    batch = list(islice(rows, _BATCH_ROWS))
    if not batch:
        return None
    selection = choose(header.names)
    positions = {name: header.names.index(name) for name in selection.columns if name in header.names}
    batches = []
    while batch:
        batches.append(_transpose(batch, len(header.names), positions.values()))
        batch = list(islice(rows, _BATCH_ROWS))
    line_numbers, misshapen, *columns = (pa.concat_arrays(parts) for parts in zip(*batches))
    raw = RawTable(selection, dict(zip(positions, columns)), line_numbers.to_numpy())
    reason = f"the row does not have the header's {len(header.names)} columns"
    raw.faults[reason] = misshapen.to_numpy(zero_copy_only=False)
    if encoding_assumed:
        _remark_on_encoding(raw)
    return raw


def _is_filler(line: str) -> bool:
    """A blank line, an empty row, a rule under a header, or a comment."""
    return not line.strip().strip(_RULE_CHARACTERS) or bool(_COMMENT.match(line))


def _find_header(lines: list[str]) -> _Header | None:
    """The line and separator that give the most known column names. None if there is only filler."""
    best, best_score = None, (0, False)
    for index, line in enumerate(lines[:_HEADER_SEARCH_LINES]):
        for separator in _SEPARATORS:
            names = _header_names(line, separator)
            # A header may be commented out, as NumPy writes it, but a comment may also list the columns.
            score = (count_known(names), not _COMMENT.match(line))
            if score[0] and (score > best_score or (score == best_score and best and index > best.index)):
                best, best_score = _Header(index, separator, names), score
        if best_score[0] >= 3 and _is_data(line):
            break
    if best is None and not all(map(_is_filler, lines)):
        raise InputError("no header line that names the columns, such as: ra dec jd")
    return best


def _is_data(line: str) -> bool:
    return not _is_filler(line) and len(re.findall(r"\d[.,:]\d", line)) >= 3


def _header_names(line: str, separator: str) -> list[str]:
    line = _COMMENT.sub("", line, count=1) if line.lstrip().startswith(("#", "/", "%")) else line
    if separator == " ":
        line = re.sub(r"\s+(?=[(\[])", "", line)  # The unit in "ra (deg)" is no column
    elif separator not in line or (separator == "\t" and "\t\t" in line.strip()):
        return []
    try:
        names = [name.strip() for name in next(_split([line], separator), [])]
    except csv.Error:
        return []
    while names and not names[-1]:
        names.pop()
    return names


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _rows(lines: list[str], header: _Header) -> Iterator[tuple[int, list[str]]]:
    """Each data row with the number of its first line."""
    pending: list[int] = []  # The lines of the row being read: several if a quoted cell holds line breaks

    def content() -> Iterator[str]:
        for index in range(header.index + 1, len(lines)):
            line = lines[index]
            if pending or not (_is_filler(line) or line == lines[header.index]):
                if pending and _is_data(line) and line.count('"') % 2 == 0:
                    raise csv.Error("a quote is not closed")
                pending.append(index + 1)
                yield line + "\n"

    try:
        for cells in _split(content(), header.separator):
            yield pending[0], cells
            pending.clear()
    except csv.Error as error:
        raise InputError(f"line {pending[0]}: {error}") from error


def _transpose(rows: list[tuple[int, list[str]]], width: int, positions: Iterable[int]) -> list[pa.Array]:
    """Line numbers, the mask of misshapen rows, then the wanted columns, with null for an empty cell."""
    # With a cell too few or too many there is no telling which column each of the others belongs to.
    misshapen = [len(cells) < width or any(map(str.strip, cells[width:])) for _, cells in rows]
    blank = [""] * width
    table = [blank if wrong else cells for (_, cells), wrong in zip(rows, misshapen)]
    columns = [pa.array([cells[at].strip() or None for cells in table], pa.string()) for at in positions]
    return [pa.array([line for line, _ in rows], pa.int64()), pa.array(misshapen), *columns]


def _remark_on_encoding(raw: RawTable) -> None:
    for name, column in raw.columns.items():
        is_ascii = pc.string_is_ascii(column).fill_null(True).to_numpy(zero_copy_only=False)
        if not is_ascii.all():
            raw.remarks[f"{name} is not UTF-8 and was read as Windows-1252"] = int(np.argmin(is_ascii))
