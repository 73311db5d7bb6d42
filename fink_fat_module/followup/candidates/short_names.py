"""Names short enough for the MPC's files. Each depends on the candidate's name alone, so it lasts as long.

The recipes must never change: the MPC keeps what was submitted under them.
"""

from __future__ import annotations

import hashlib
import re
import string
from collections.abc import Callable, Iterable

from fink_fat_module.errors import InputError

_COUNTED = re.compile(r"(?:FF[0-9]+|F)([a-z]{7})")
_SYMBOLS = string.digits + string.ascii_letters


def _stem(name: str) -> str:
    """Seven characters: a name's counter, or failing that a digest, which no counter or MPC name equals."""
    if counted := _COUNTED.fullmatch(name):
        return counted[1]
    number = int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "big")
    digits = "".join(_SYMBOLS[number // len(_SYMBOLS) ** place % len(_SYMBOLS)] for place in range(6))
    return string.ascii_uppercase[-1 - number % 6] + digits  # packed designations use earlier letters


def trk_sub(name: str) -> str:
    """For ADES: at most eight characters."""
    return name if re.fullmatch(r"[-A-Za-z0-9_]{1,8}", name) else "F" + _stem(name)


def temporary_designation(name: str) -> str:
    """For the fixed-width formats: at most seven letters and digits."""
    return name if re.fullmatch(r"[A-Za-z0-9]{1,7}", name) else _stem(name)


def shortened(names: Iterable[str], shorten: Callable[[str], str]) -> list[str]:
    """The short name of each. Two candidates never share one in a file."""
    names = list(names)
    short = {name: shorten(name) for name in dict.fromkeys(names)}
    holders: dict[str, str] = {}
    for name, label in short.items():
        if holders.setdefault(label, name) != name:
            raise InputError(
                f"{holders[label]!r} and {name!r} would both be reported as {label}; export them apart"
            )
    return [short[name] for name in names]
