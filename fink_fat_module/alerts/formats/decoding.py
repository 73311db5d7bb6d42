"""Bytes to text, whatever saved them."""

from __future__ import annotations

import json

from fink_fat_module.errors import InputError

# Only the bytes that are not UTF-8 are taken for Windows-1252, so one of them cannot spoil the rest.
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "backslashreplace") for byte in range(128, 256)}
_NOT_TEXT = "is in no format of tables that is read"


def decode(data: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding had to be assumed.

    Numbers read the same in every legacy code page, so assuming Windows-1252 can only misspell a name.
    """
    encoding = json.detect_encoding(data)  # UTF-8, -16 or -32; its rule suits any text that starts in ASCII
    try:
        text, assumed = data.decode(encoding), False
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(
                f"{_NOT_TEXT}: byte {error.start} is not valid {error.encoding.upper()}"
            ) from error
        text, assumed = data.decode(errors="surrogateescape").translate(_STRAY_BYTES), True
    text = text.rstrip("\0\x1a")  # Padding, and the end mark of DOS
    if "\0" in text:
        raise InputError(f"{_NOT_TEXT}: it holds null bytes")
    # Files joined end to end carry a byte-order mark each.
    return text.replace("\ufeff", ""), assumed


def lines_of(text: str) -> list[str]:
    """Not `splitlines`, which also breaks at characters that a cell may hold."""
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
