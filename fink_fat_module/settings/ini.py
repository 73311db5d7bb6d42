"""Reads INI files as people save them, keeping each entry's line for messages.

`configparser` forgets the lines, and takes an indented key for the rest of the value above it.
"""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import NamedTuple

from fink_fat_module.errors import InputError

_COMMENT = re.compile(r"(^|\s)[#;].*")
_SECTION = re.compile(r"\[\s*([^\]]*?)\s*\]")
_ASSIGNMENT = re.compile(r"([\w -]+?)\s*[=:]\s*(.*)")
_QUOTED_ENTRY = re.compile(r"""[\w\s-]+[=:]\s*(["']).*?\1""")
_QUOTED = re.compile(r"""(["'])(.*)\1|\u201c(.*)\u201d""")


class IniEntry(NamedTuple):
    section: str
    key: str
    value: str
    place: str


def _decode(content: bytes) -> str:
    # A character that is replaced is harmless in a comment, and is refused anywhere else.
    text = content.decode(json.detect_encoding(content), errors="replace")
    if "\0" in text:
        raise InputError("not a text file; save it as UTF-8")
    return text


def _without_comment(line: str) -> str:
    quoted = _QUOTED_ENTRY.match(line)
    return quoted[0] + _COMMENT.sub("", line[quoted.end() :]) if quoted else _COMMENT.sub("", line)


def read_entries(path: Path) -> list[IniEntry]:
    try:
        text = _decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read the settings: {error.strerror}") from error
    entries, section = [], ""
    for number, raw_line in enumerate(text.splitlines(), start=1):
        line = _without_comment(raw_line).strip()
        if "\N{REPLACEMENT CHARACTER}" in line:
            raise InputError(f"line {number}: a character is not UTF-8; save the file as UTF-8")
        if header := _SECTION.fullmatch(line):
            section = header[1].lower()
        elif assignment := _ASSIGNMENT.fullmatch(line):
            key, value = re.sub("[ -]", "_", assignment[1].lower()), assignment[2]
            if quoted := _QUOTED.fullmatch(value):
                value = quoted[2] or quoted[3] or ""
            entries.append(IniEntry(section, key, value, f"line {number}"))
        elif line:
            raise InputError(f"line {number}: expected [section] or key = value, not {line[:40]!r}")
    return entries
