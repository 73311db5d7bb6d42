"""The layout of a text table: its header, its separator, and the lines that are no part of it."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from fink_fat_module.alerts.names import MissingColumnError, Named, count_known
from fink_fat_module.errors import InputError

SEPARATORS = (",", ";", "\t", "|", " ")
HEADER_SEARCH_LINES = 1000
_REQUIRED_COLUMNS = 3
# A spreadsheet's error value, such as #N/A, may start a row that is no comment.
_COMMENT = re.compile(r'\s*("?)(?:#(?!N/A|[A-Z/0]+[!?])|//|%)')
_RULE_CHARACTERS = ' \t,;|"-=+:`'
#: From the names in a header to those that the reader knows them by.
Renaming = Callable[[list[str]], list[str]]


class Header(NamedTuple):
    line_index: int
    separator: str
    names: list[str]
    known: int  # How many of the names are those of standard fields
    commented: bool

    @property
    def complete(self) -> bool:
        return self.known >= _REQUIRED_COLUMNS

    @property
    def merit(self) -> tuple[int, bool, int]:
        # A header may be commented out, as NumPy writes it, but a comment may also just list the columns.
        return min(self.known, _REQUIRED_COLUMNS), not self.commented, self.known

    def fits(self, line: str) -> bool:
        """Whether a line looks like a row under this header: the right width, and numbers enough."""
        cells = cells_of(line, self.separator)
        numeric = sum(bool(re.match(r"\W{0,2}\d", cell)) for cell in cells)
        return numeric >= _REQUIRED_COLUMNS and len(_trimmed(cells)) <= len(self.names) <= len(cells)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_filler(line: str) -> bool:
    """A blank line, an empty row, a rule under a header, or a comment."""
    return not line.strip().strip(_RULE_CHARACTERS) or is_comment(line)


def uncommented(line: str) -> str:
    return _COMMENT.sub(r"\1", line, count=1) if is_comment(line) else line


def split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def find_header(lines: list[str], named: Named) -> Header | None:
    """The line before the data, and the separator, that give the most known names. None if all is filler."""
    best = None
    for index, line in enumerate(lines[:HEADER_SEARCH_LINES]):
        if best and best.complete and not is_filler(line) and best.fits(line):
            break
        header = max(
            (_as_header(index, line, separator, named) for separator in SEPARATORS), key=lambda h: h.known
        )
        if header.known and (best is None or header.merit >= best.merit):
            best = header
    if best is None:
        if all(map(is_filler, lines)):
            return None
        raise MissingColumnError(
            "no header line that names the columns, such as: ra dec jd", "name others with --column"
        )
    for index, line in enumerate(lines[: best.line_index]):
        if best.complete and not is_filler(line) and best.fits(line):
            raise InputError(
                f"line {index + 1}: a row comes before the header, on line {best.line_index + 1}"
            )
    return best


def first_header(lines: list[str], rename: Renaming, required: Sequence[str]) -> Header:
    """The first line that has each required name once, for a table whose columns are fixed."""
    for index, line in enumerate(lines[:HEADER_SEARCH_LINES]):
        for separator in SEPARATORS:
            names = rename(_trimmed(cells_of(uncommented(line), separator)))
            if all(names.count(name) == 1 for name in required):
                return Header(index, separator, names, len(required), is_comment(line))
    raise MissingColumnError(f"no header line that names {' and '.join(required)}, once each")


def _as_header(index: int, line: str, separator: str, named: Named) -> Header:
    text = uncommented(line)
    if separator == " ":
        text = re.sub(r" (?=[(\[])", "", " ".join(text.split()))  # The unit in "ra (deg)" is no column
    elif separator not in text or (separator == "\t" and "\t\t" in text.strip()):
        text = ""  # Tabs that line columns up are white space
    names = _trimmed(cells_of(text, separator))
    return Header(index, separator, names, count_known(names, named), is_comment(line))


def cells_of(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(split([line], separator), [])]
    except csv.Error:
        return []


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]
