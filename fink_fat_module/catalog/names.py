"""Lasting names: FF, the date of the orbit's last alert when it was first published, and a counter.

The counter is seven letters in base 26 and runs over the catalog's whole life, so no name is
ever given twice. When two named tracks prove to be one body, the older name stays.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from fink_fat_module.compute.compiled import Array
from fink_fat_module.linking.interface import NO_TRACK, Tracks

from .store import resolve

_LETTERS, _FEWEST_SHARED = 7, 3
_NAME = re.compile(rf"FF\d+([a-z]{{{_LETTERS}}})")
_MJD_ZERO = np.datetime64("1858-11-17")


def make_names(first_serial: int, mjd_tt: Array, step: int = 1) -> list[str]:
    digits = (first_serial + step * np.arange(len(mjd_tt)))[:, None] // 26 ** np.arange(_LETTERS)[::-1] % 26
    counters = (ord("a") + digits).astype(np.uint32).view(f"U{_LETTERS}").ravel().tolist()
    dates = (_MJD_ZERO + mjd_tt.astype(int)).astype(str).tolist()
    return [f"FF{date.replace('-', '')}{counter}" for date, counter in zip(dates, counters)]


def name_with_serial(serial: int) -> str:
    return make_names(serial, np.zeros(1))[0]


def serial_of(name: str) -> int:
    """The counter in a name; -1 if it has none."""
    match = _NAME.fullmatch(name)
    if not match:
        return -1
    return sum((ord(letter) - ord("a")) * 26**place for place, letter in enumerate(reversed(match[1])))


class PublishedNames(NamedTuple):
    """What the outside world has been told."""

    candids: dict[str, Array]  # of each name, as far as they are still known
    merged_into: dict[str, str]
    others: set[str]  # names that are another catalog's


def tracks_of_bodies(
    bodies: Mapping[str, Array], linker: Tracks, tracks: Array, candids: Array
) -> dict[str, list[int]]:
    """For each body that is among the tracks: those that are it, the one with most of its alerts first.

    A track is that body if they share a few alerts, and over half of those of the shorter of the two.
    """
    if not (bodies and len(tracks)):
        return {}
    chains, names = linker.chains(tracks), sorted(bodies)
    counts, sizes = np.diff(chains.edges), np.array([len(bodies[name]) for name in names])
    ours = pd.DataFrame({"candid": candids[chains.rows], "track": np.repeat(np.arange(len(tracks)), counts)})
    theirs = pd.DataFrame(
        {
            "candid": np.concatenate([bodies[name] for name in names]),
            "body": np.repeat(np.arange(len(names)), sizes),
        }
    )
    shared = ours.merge(theirs).groupby(["body", "track"]).size().sort_values(ascending=False, kind="stable")
    found: dict[str, list[int]] = {}
    for (body, track), n_shared in shared.items():
        if n_shared >= _FEWEST_SHARED and 2 * n_shared > min(sizes[body], counts[track]):
            found.setdefault(names[body], []).append(int(tracks[track]))
    return found


@dataclass
class Names:
    """The names of the tracks, by their numbers in the linker, and what became of the others."""

    by_track: dict[int, str] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    next_serial: int = 0
    #: The rows of the original Fink-FAT's orbits that no track has taken over.
    inherited: dict[str, Array] = field(default_factory=dict)
    #: The candids of published orbits that may be lost. A track that gathers them gets the name back.
    former: dict[str, Array] = field(default_factory=dict)
    #: Parts of a catalog that are linked side by side take the counters by turns.
    serial_step: int = 1

    def __post_init__(self) -> None:
        self._is_named = np.zeros(max(self.by_track, default=-1) + 1, bool)
        self._is_named[list(self.by_track)] = True

    def update(self, linker: Tracks, candids: Array) -> tuple[int, int]:
        """Follow a night's merges, and name its new orbits. Returns how many are new, and the total."""
        track_status = linker.track_status()
        self._is_named = np.append(
            self._is_named, np.zeros(len(track_status.exists) - len(self._is_named), bool)
        )
        for track in np.flatnonzero(self._is_named & ~track_status.exists).tolist():
            name, self._is_named[track] = self.by_track.pop(track), False
            while track != NO_TRACK and not track_status.exists[track]:
                track = int(track_status.heir[track])
            if track != NO_TRACK:
                self._give(track, name)
        for name, track, share in self._claims(linker, track_status.is_published & ~self._is_named):
            if share == 1 and not self._is_named[track]:
                self._bequeath(name, track)
        if self.former:
            self._return_former(linker, track_status.is_published & ~self._is_named, candids)
        unnamed = np.flatnonzero(track_status.is_published & ~self._is_named)
        if len(unnamed):
            names = make_names(self.next_serial, track_status.last_mjd_tt[unnamed], self.serial_step)
            self.by_track.update(zip(unnamed.tolist(), names))
        self._is_named[unnamed] = True
        self.next_serial += self.serial_step * len(unnamed)
        return len(unnamed), int(track_status.is_published.sum()) + len(self.inherited)

    def _return_former(self, linker: Tracks, is_eligible: Array, candids: Array) -> None:
        held = {name: track for track, name in self.by_track.items()}
        lost = {
            name: own for name, own in self.former.items() if name not in held and name not in self.aliases
        }
        for name, tracks in tracks_of_bodies(lost, linker, np.flatnonzero(is_eligible), candids).items():
            self._give(tracks[0], name)
            del self.former[name]

    def settle_former(self, linker: Tracks, candids: Array) -> None:
        """Merge each lost name with that of the orbit that now has its alerts, and forget those in use."""
        is_published = linker.track_status().is_published
        self._return_former(linker, is_published, candids)
        published = map(self.by_track.get, np.flatnonzero(is_published).tolist())
        for name in self.former.keys() & {*published, *self.aliases}:
            del self.former[name]

    def restored(self, outside: PublishedNames, linker: Tracks, candids: Array) -> Names:
        """These names, changed so that each one that was published means the body that it meant then."""
        status, known = linker.track_status(), outside.candids.keys() - self.inherited.keys()
        serials = {*map(serial_of, [*known, *outside.others])} - {-1}
        held = {name: track for track, name in self.by_track.items()}
        bodies = {name: outside.candids[name] for name in known - outside.merged_into.keys()}
        found = tracks_of_bodies(bodies, linker, np.flatnonzero(status.exists), candids)

        def is_free(name: str) -> bool:
            return name not in known and name not in outside.others and serial_of(name) not in serials

        former = {name: own for name, own in self.former.items() if is_free(name)}
        names = Names({}, {}, max(self.next_serial, max(serials, default=-1) + 1), self.inherited, former)
        names._is_named = np.zeros(len(status.exists), bool)
        names.aliases.update({name: outside.merged_into[name] for name in known & outside.merged_into.keys()})
        names.former.update({name: own for name, own in bodies.items() if name not in found and len(own)})
        for name, tracks in found.items():
            ranks = [(status.is_published[track], track == held.get(name)) for track in tracks]
            names._give(tracks[ranks.index(max(ranks))], name)
        for name in filter(is_free, held):
            if held[name] in names.by_track:
                names.aliases[name] = names.by_track[held[name]]
            else:
                names._give(held[name], name)
        for name in filter(is_free, self.aliases):
            survivor = resolve(name, self.aliases.get)
            if survivor in self.inherited or held.get(survivor) in names.by_track:
                names.aliases[name] = (
                    survivor if survivor in self.inherited else names.by_track[held[survivor]]
                )
        return names

    def merge_inherited(self, linker: Tracks) -> int:
        """Merge each inherited orbit into the track that holds most of its alerts. Returns how many."""
        claims = [
            claim for claim in self._claims(linker, linker.track_status().is_published) if claim[2] > 0.5
        ]
        for name, track, _ in claims:
            self._bequeath(name, track)
        return len(claims)

    def _claims(self, linker: Tracks, is_eligible: Array) -> Iterator[tuple[str, int, float]]:
        """For each inherited orbit, oldest first: the track with most of its alerts, and their share."""
        if not (self.inherited and is_eligible.any()):
            return
        tracks = np.flatnonzero(is_eligible)
        chains = linker.chains(tracks)
        owners = dict(zip(chains.rows.tolist(), np.repeat(tracks, np.diff(chains.edges)).tolist()))
        for name in sorted(self.inherited, key=serial_of):
            rows = self.inherited[name].tolist()
            for track, count in Counter(owners[row] for row in rows if row in owners).most_common(1):
                yield name, track, count / len(rows)

    def _bequeath(self, name: str, track: int) -> None:
        del self.inherited[name]
        self._give(track, name)

    def _give(self, track: int, name: str) -> None:
        """If the track has a name already, the younger of the two becomes an alias."""
        if track in self.by_track:
            name, younger = sorted((name, self.by_track[track]), key=serial_of)
            self.aliases[younger] = name
        self.by_track[track], self._is_named[track] = name, True


class NamedTracks(NamedTuple):
    names: Names
    tracks: Tracks
    candids: Array  # of the rows in the tracks' chains
