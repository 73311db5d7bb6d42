"""Keeps the index of every night taken so far."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..orbits.compiled import Array
from ..orbits.records import joined_records, take_records, with_room
from ..orbits.workers import in_threads
from .background import magnitude_densities
from .sky import ENTRY, NIGHT, Sky, index_night


class Page(NamedTuple):
    """One night, with all the alerts that it has had."""

    night: Array
    rows: Array
    densities_per_mag: Array


class Atlas:
    def __init__(self, observations: Array) -> None:
        self._observations = observations
        self.sky = Sky(np.empty(0, NIGHT), np.empty(len(observations), ENTRY))
        self._rows_by_night: dict[int, Array] = {}
        self._n_entries = 0

    def draw(self, nights: Sequence[Array], threads: int | None) -> list[Page]:
        """Index more rows, of one night in each array. The sky shows them once their page is added."""
        jobs = []
        for fresh in nights:
            earlier = self._rows_by_night.get(int(self._observations["night"][fresh[0]]), fresh[:0])
            jobs.append((np.concatenate([earlier, fresh]).astype(np.int32), self._n_entries))
            self._n_entries += len(earlier) + len(fresh)
        self.sky = self.sky._replace(entries=with_room(self.sky.entries, self._n_entries))
        return in_threads(lambda job: self._draw(*job), jobs, threads)

    def _draw(self, rows: Array, first_entry: int) -> Page:
        night, entries = index_night(self._observations, rows, first_entry)
        self.sky.entries[first_entry : first_entry + len(rows)] = entries
        return Page(night, rows, magnitude_densities(self._observations["v_mag"][rows]).astype(np.float32))

    def add(self, pages: Sequence[Page]) -> None:
        numbers = [int(page.night["number"][0]) for page in pages]
        self._rows_by_night.update(zip(numbers, (page.rows for page in pages)))
        others = take_records(self.sky.nights, ~np.isin(self.sky.nights["number"], numbers))
        nights = joined_records([others, *(page.night for page in pages)], NIGHT)
        self.sky = self.sky._replace(nights=take_records(nights, np.argsort(nights["number"])))
