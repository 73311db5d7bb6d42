"""A text file, in whichever format its content says."""

from __future__ import annotations

import re

from .ades import is_psv, is_xml, psv_observations, xml_observations
from .base import Chooser, Sheet, only_sheet
from .decoding import decode, lines_of
from .delimited import read_delimited
from .json_tables import is_json, read_json
from .layout import HEADER_SEARCH_LINES
from .obs80 import is_obs80, obs80_observations
from .observations import observation_table

_FIRST_TAG = re.compile(r"<(?![?!])(?:\w+:)?(\w+)")
_EXTRACTOR_COLUMN = re.compile(r"#\s+1\s[A-Z][A-Z0-9_]+(\s|$)")
_IPAC_TYPES = re.compile(r"(\|[ -]*(c|char|date|d|double|f|float|r|real|i|int|integer|l|long)[ -]*)+\|\s*")


def text_sheets(data: bytes, choose: Chooser) -> list[Sheet]:
    text, is_encoding_assumed = decode(data)
    if is_xml(text):
        root = _FIRST_TAG.search(re.sub(r"(?s)<!--.*?-->", "", text[:20_000]))
        if root and root[1] == "VOTABLE":
            from .votable import votable_sheets

            return votable_sheets(text, choose)
        return only_sheet(observation_table(xml_observations(text), choose))
    if is_json(text):
        return only_sheet(read_json(text, choose))
    lines = lines_of(text)
    del text
    if kind := _astropy_format(lines):
        from .astropy_tables import read_ascii

        return only_sheet(read_ascii(lines, kind, choose))
    if is_psv(lines):
        return only_sheet(observation_table(psv_observations(lines), choose))
    if is_obs80(lines):
        return only_sheet(observation_table(obs80_observations(lines), choose))
    return only_sheet(read_delimited(lines, choose, is_encoding_assumed))


def _astropy_format(lines: list[str]) -> str | None:
    start = [line for line in lines[:HEADER_SEARCH_LINES] if line.strip()]
    if not start:
        return None
    if re.match(r"#\s*%ECSV", start[0]):
        return "ECSV"
    # A table with a header line may have such a list of its columns too.
    first_row = next((line for line in start if not line.startswith("#")), "0")
    if _EXTRACTOR_COLUMN.match(start[0]) and re.match(r"\s*[-+.]?\d[^,;]*$", first_row):
        return "SExtractor"
    if any(line.startswith("Byte-by-byte Description") for line in start):
        return "MRT"
    table = [line for line in start if not line.startswith("\\")]
    # Unlike those of a table drawn with bars, IPAC's rows have none.
    if (
        len(table) > 1
        and table[0].startswith("|")
        and (_IPAC_TYPES.fullmatch(table[1]) or "|" not in table[1])
    ):
        return "IPAC"
    return None
