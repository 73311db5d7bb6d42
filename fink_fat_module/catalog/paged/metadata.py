"""What a paged catalog keeps beside its pages. It is small, and each commit writes it whole."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fink_fat_module.catalog.astrometry import astrometry_table, merged_tallies
from fink_fat_module.catalog.folder import (
    ASTROMETRY,
    FAST_ARCS,
    FileContent,
    Folder,
    revision_file,
)
from fink_fat_module.catalog.memory import (
    LINKERS_PREFIX,
    MEMORY,
    packed_groups,
    read_memory,
    to_npz,
    unpacked_groups,
)
from fink_fat_module.catalog.tables import stacked
from fink_fat_module.compute.compiled import Array
from fink_fat_module.orbits.fitting.calibration import faults_in

_TALLIES = "error_tallies.parquet"
# The rows of orbital.parquet and trajectory_orb.parquet for the original Fink-FAT's orbits.
INHERITED_ORBITS, INHERITED_ALERTS = "inherited_orbits.parquet", "inherited_alerts.parquet"
_GROUPS, _HELD_FORMER = ("inherited", "former", "withheld"), "held_former"
# The tables among what the linker has learned: each one's keys, and how the names of its columns start.
_LESSONS = {"series": "series_", "faulty_nights": "faults"}
_STORED_AS = {"updates": "visits", "backlog_place": "sweep_place"}  # the other counters keep their names


@dataclass
class Counters:
    #: How many of each have ever been numbered.
    rows: int = 0
    tracks: int = 0
    pages: int = 0
    updates: int = 0
    #: The search for the backlog: where it has got to, and the updates on which its last two rounds began.
    backlog_place: int = 0
    this_round: int = 0
    last_round: int = 0
    last_overflow: int = 0  # the latest update that added orbits to the backlog
    last_late: int = 0  # the latest that took alerts from well before the catalog's last night
    inherited_fitted_by: int = 0
    upkeeps: int = 0
    since_upkeep: int = 0  # alerts taken since the pages were last regrouped


@dataclass
class Metadata:
    counters: Counters = field(default_factory=Counters)
    learned: dict[str, Array] = field(default_factory=dict)  # of sites and nights, by the linker
    inherited: dict[str, Array] = field(default_factory=dict)  # as in `Names`, with the catalog's rows
    former: dict[str, Array] = field(default_factory=dict)
    #: Those of `former` that an unpublished track still has. Only a part with that track may give them.
    held_former: set[str] = field(default_factory=set)
    withheld: dict[str, Array] = field(default_factory=dict)
    tallies: pd.DataFrame = field(default_factory=pd.DataFrame)
    tables: dict[str, pa.Table] = field(default_factory=dict)  # the fast arcs, and what is inherited

    @classmethod
    def read(cls, folder: Folder) -> Metadata:
        def table(name: str) -> pa.Table:
            return folder.read(revision_file(folder.manifest, name))

        arrays, learned = read_memory(folder)
        counts = {name: int(arrays[_STORED_AS.get(name, name)]) for name in vars(Counters())}
        return cls(
            Counters(**counts),
            learned,
            held_former={name.decode() for name in arrays.get(_HELD_FORMER, ())},
            tallies=table(_TALLIES).to_pandas(),
            tables={name: table(name) for name in (FAST_ARCS, INHERITED_ORBITS, INHERITED_ALERTS)},
            **{kind: unpacked_groups(kind, arrays) for kind in _GROUPS},
        )

    def files(self) -> dict[str, FileContent]:
        arrays = {
            **{_STORED_AS.get(name, name): count for name, count in vars(self.counters).items()},
            **{LINKERS_PREFIX + name: each for name, each in self.learned.items()},
        }
        arrays[_HELD_FORMER] = np.array(sorted(name.encode() for name in self.held_former), "S")
        for kind in _GROUPS:
            arrays.update(packed_groups(kind, getattr(self, kind), np.int64))
        return {
            **self.tables,
            MEMORY: to_npz(arrays),
            _TALLIES: pa.table({name: column.to_numpy() for name, column in self.tallies.items()}),
            ASTROMETRY: astrometry_table(self.tallies, faults_in(self.learned)),
        }

    def merge(self, copies: Sequence[Metadata]) -> None:
        """Take over what was done to some copies of it, in branches that had different alerts.

        None of them has taken an alert out, or had any of the original Fink-FAT's orbits.
        """
        for name, count in vars(self.counters).items():
            setattr(self.counters, name, max(count, *(getattr(each.counters, name) for each in copies)))
        self.former = _merged(self.former, [each.former for each in copies])
        held = [each.held_former for each in copies]
        self.held_former = self.held_former.intersection(*held) | (set().union(*held) - self.held_former)
        self.learned = _merged_lessons(self.learned, [each.learned for each in copies])
        self.tallies = merged_tallies(self.tallies, [each.tallies for each in copies])
        self.tables[FAST_ARCS] = _merged_arcs(
            self.tables[FAST_ARCS], [each.tables[FAST_ARCS] for each in copies]
        )


def _merged(before: Mapping[Any, Any], copies: Sequence[Mapping[Any, Any]]) -> dict[Any, Any]:
    """Its values are arrays, or lists of them. Of the copies that have changed an entry, the first counts."""
    merged = dict(before)
    for changed in reversed(copies):
        for key in before.keys() - changed.keys():
            merged.pop(key, None)
        for key, value in changed.items():
            if key not in before or _as_bytes(value) != _as_bytes(before[key]):
                merged[key] = value
    return merged


def _as_bytes(value: Array | list[Array]) -> bytes:
    return b"".join(each.tobytes() for each in value) if isinstance(value, list) else value.tobytes()


def _merged_lessons(before: dict[str, Array], copies: Sequence[dict[str, Array]]) -> dict[str, Array]:
    """The linker learns from a sample of a night in any case, so one part's lesson may stand for all."""
    merged = _merged(before, copies)
    for key, prefix in _LESSONS.items():
        names = [key, *(name for name in merged if name.startswith(prefix))]
        tables = [
            {tuple(np.ravel(row[0]).tolist()): [*row] for row in zip(*(each.get(name, ()) for name in names))}
            for each in (before, *copies)
        ]
        rows = [row for _, row in sorted(_merged(tables[0], tables[1:]).items())]
        for k, name in enumerate(names):
            merged[name] = np.array([row[k] for row in rows]) if rows else merged[name][:0]
    return merged


def _merged_arcs(before: pa.Table, copies: Sequence[pa.Table]) -> pa.Table:
    """Those that no copy has dropped, and those that one has added. The likeliest come first."""

    def keys(arcs: pa.Table) -> pd.Index:
        return pd.MultiIndex.from_arrays([arcs[name].to_numpy() for name in ("arc", "log_odds")])

    old, stays, added = keys(before), np.ones(len(before), bool), []
    for arcs in copies:
        stays &= old.isin(keys(arcs))
        added.append(arcs.filter(~keys(arcs).isin(old)))
    arcs = stacked([before.filter(stays), *added])
    return arcs.take(np.argsort(-arcs["log_odds"].to_numpy(), kind="stable"))
