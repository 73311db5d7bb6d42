"""One file, in whichever format its first bytes say, and the tables that it holds."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from fink_fat_module.alerts.names import MissingColumnError
from fink_fat_module.alerts.raw import RawTable
from fink_fat_module.alerts.report import ReadReport
from fink_fat_module.errors import InputError, naming

from . import archives
from .avro import AVRO_SIGNATURE, joined_where_alike, read_avro
from .base import Chooser, Sheet, only_sheet
from .folders import is_bookkeeping, partitions_of
from .parquet import read_parquet
from .text import text_sheets

_BINARY_SUFFIXES = {".parquet": "Parquet", ".pq": "Parquet", ".avro": "Avro"}
_OTHER_FORMATS = {
    b"\x89HDF": "an HDF5 file",
    b"SQLite format": "an SQLite database",
    b"ARROW1": "a Feather file",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!\x1a": "a RAR archive",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}
_PROSE = re.compile(r"(readme|licen[cs]e|copying|md5sums?|sha\d+sums?)(\.\w+)?", re.IGNORECASE)


class _Reading(NamedTuple):
    """What the layers of one file on disk share."""

    allowance: archives.Allowance
    report: ReadReport


def read_file(path: Path, choose: Chooser, report: ReadReport) -> Iterator[tuple[str, RawTable]]:
    """Each table that has rows, after its name for messages."""
    try:
        with open(path, "rb") as file:
            stream = file if file.seekable() else io.BytesIO(file.read())  # a pipe
            yield from _tables(stream, str(path), 0, choose, _Reading(archives.Allowance(stream), report))
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file or folder{_why_missing(str(path))}") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error


def _why_missing(name: str) -> str:
    if re.match(r"\w{2,}:/", name):
        return "; only local paths are read, so fetch it first"
    return "; patterns are left to the shell, so give the files or their folder" if "*" in name else ""


def _tables(
    stream: IO[bytes], label: str, depth: int, choose: Chooser, reading: _Reading
) -> Iterator[tuple[str, RawTable]]:
    """`depth` counts the archives and compressions that the stream came out of."""
    with naming(label):
        start = archives.first_bytes(stream)
        while unpacked := archives.decompressed(stream, start, reading.allowance):
            archives.refuse_deep(depth)
            stream, start, depth = unpacked, archives.first_bytes(unpacked), depth + 1
        members, sheets = None, []
        if archives.is_tar(start):
            members = archives.tar_members(stream, reading.allowance)
        elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            stream = archives.in_memory(stream)
            archive = archives.open_zip(stream)
            members = archives.zip_members(archive, reading.allowance)
            if _is_workbook(archive):
                sum(1 for _ in members)  # which holds it to the limits
                members, sheets = None, _workbook_sheets(stream, choose)
        else:
            sheets = _sheets(archives.in_memory(stream), start, Path(label).suffix.lower(), choose)
        if members is not None:
            archives.refuse_deep(depth)
    if members is None:
        yield from _read_sheets(sheets, label, reading.report)
        return
    for name, content in joined_where_alike(_wanted(members, label, reading.report)):
        within = choose.within(partitions_of(PurePosixPath(name)))
        yield from _tables(io.BytesIO(content), f"{label}/{name}", depth + 1, within, reading)


def _wanted(
    members: Iterable[tuple[str, bytes | None]], label: str, report: ReadReport
) -> Iterator[tuple[str, bytes]]:
    """The members of an archive that may hold alerts: as for a folder, but a README is passed over too."""
    is_any = False
    with naming(label):
        for name, content in members:
            parts = [part for part in PurePosixPath(name).parts if part not in ("/", "..")]
            is_any |= parts[-1:] == ["_SUCCESS"]
            if not parts or any(map(is_bookkeeping, parts)):
                continue
            if content is None or _PROSE.fullmatch(parts[-1]):
                why = "is a link" if content is None else "is named like no table"
                report.remark(f"{why}, and was passed over", f"{label}/{name}")
                continue
            is_any = True
            yield "/".join(parts), content
        if not is_any:
            raise InputError("the archive holds no alert files")


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    names = set(archive.namelist())
    return bool(names & {"xl/workbook.xml", "xl/workbook.bin"}) or {"mimetype", "content.xml"} <= names


def _workbook_sheets(stream: IO[bytes], choose: Chooser) -> list[Sheet]:
    from .spreadsheets import workbook_sheets

    return workbook_sheets(stream, choose)


def _sheets(stream: IO[bytes], start: bytes, suffix: str, choose: Chooser) -> list[Sheet]:
    if start.startswith(b"PAR1"):
        return only_sheet(read_parquet(stream, choose))
    if start.startswith(AVRO_SIGNATURE):
        return only_sheet(read_avro(stream, choose))
    if suffix in _BINARY_SUFFIXES:
        cause = "it does not start as one" if start else "it has no bytes"
        raise InputError(f"not a valid {_BINARY_SUFFIXES[suffix]} file: {cause}")
    if start.startswith(b"SIMPLE  =") and b"\n" not in start:
        from .fits import fits_sheets

        return fits_sheets(stream, choose)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return _workbook_sheets(stream, choose)
    for signature, what in _OTHER_FORMATS.items():
        if start.startswith(signature):
            raise InputError(f"is {what}, which is not read; save the table as CSV, FITS or Parquet")
    return text_sheets(stream.read(), choose)


def _read_sheets(sheets: list[Sheet], label: str, report: ReadReport) -> Iterator[tuple[str, RawTable]]:
    """Of a file's several tables, those that are not of alerts are passed over, unless all are."""
    others, is_any = {}, False
    for sheet in sheets:
        place = label if len(sheets) == 1 else f"{label}, {sheet.name}"
        with naming(place):
            try:
                raw = sheet.read()
            except MissingColumnError as error:
                others[place] = error
                continue
        if raw is not None:
            is_any = True
            yield place, raw
    for place, reason in others.items():
        if not is_any:
            raise InputError(f"{place}: {reason}") from reason
        report.remark(f"was passed over: {str(reason).partition(';')[0]}", place)
