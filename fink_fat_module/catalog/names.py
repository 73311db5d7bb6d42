"""Lasting names: FF, the date of the orbit's last alert when it was first published, and a counter.

The counter is seven letters in base 26 and runs over the catalog's whole life, so no name is
ever given twice. When two named tracks prove to be one body, the older name stays.
"""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass, field

import numpy as np

from ..linking.arcs import NO_TRACK
from ..orbits.compiled import Array

_LETTERS = 7
_NAME = re.compile(rf"FF\d+([a-z]{{{_LETTERS}}})")
_MJD_ZERO = datetime.date(1858, 11, 17)


def make_name(serial: int, mjd_tt: float) -> str:
    letters = "".join(chr(ord("a") + serial // 26**place % 26) for place in reversed(range(_LETTERS)))
    return f"FF{_MJD_ZERO + datetime.timedelta(days=int(mjd_tt)):%Y%m%d}{letters}"


def serial_of(name: str) -> int:
    """The counter in a name; -1 if it has none."""
    match = _NAME.fullmatch(name)
    if not match:
        return -1
    return sum((ord(letter) - ord("a")) * 26**place for place, letter in enumerate(reversed(match[1])))


@dataclass
class Names:
    """The names of the tracks, by their place in the linker's table, and what became of the others."""

    by_track: dict[int, str] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    next_serial: int = 0

    def __post_init__(self) -> None:
        self._is_named = np.zeros(max(self.by_track, default=-1) + 1, bool)
        self._is_named[list(self.by_track)] = True

    def update(self, tracks: Array, is_confirmed: Array) -> int:
        """Follow one night's merges, then name the tracks that it confirmed. Returns how many it named."""
        self._is_named = np.pad(self._is_named, (0, len(tracks) - len(self._is_named)))
        for track in np.flatnonzero(self._is_named & (tracks["count"] == 0)).tolist():
            name, self._is_named[track] = self.by_track.pop(track), False
            heir = track
            while heir != NO_TRACK and tracks["count"][heir] == 0:
                heir = int(tracks["track"][heir])
            if heir != NO_TRACK:
                self.give(heir, name)
        unnamed = np.flatnonzero(is_confirmed & ~self._is_named)
        for track, mjd_tt in zip(unnamed.tolist(), tracks["orbit"]["epoch_mjd_tt"][unnamed].tolist()):
            self.give(track, make_name(self.next_serial, mjd_tt))
            self.next_serial += 1
        return len(unnamed)

    def give(self, track: int, name: str) -> None:
        """If the track has a name already, the younger of the two becomes an alias."""
        if track in self.by_track:
            name, younger = sorted((name, self.by_track[track]), key=serial_of)
            self.aliases[younger] = name
        self.by_track[track], self._is_named[track] = name, True
