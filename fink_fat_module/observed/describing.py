"""The first look at a night, before anything is linked: what covered each alert, and how crowded it is."""

from __future__ import annotations

import logging

import numpy as np

from fink_fat_module.alerts import night_date
from fink_fat_module.compute.compiled import Array

from .chance import estimate_chance, usual_paired_share
from .exposures import NO_FOOTPRINTS, count_covering, footprints_of
from .sky_index import SkyIndex

_MOST_UNCOVERED = 0.1  # of a night's alerts; a table of visits that misses more is not of these alerts

log = logging.getLogger(__name__)


def describe_coverage(
    backgrounds: Array,
    observations: Array,
    all_rows: Array,
    rows: Array,
    sky: SkyIndex,
    visits: Array,
    threads: int | None = 1,
) -> Array:
    """Give some `rows` of a night a first BACKGROUND, and return the night's footprints.

    `sky` has that night alone, and `visits` are the FOOTPRINTs that the user has listed.
    """
    footprints = footprints_of(observations, all_rows, NO_FOOTPRINTS)
    count_covering(backgrounds, observations, rows, footprints, threads)
    per_sr, night = backgrounds["per_sr"][rows], int(observations["night"][all_rows[0]])
    if (visits["night"] == night).any():
        footprints = footprints_of(observations, all_rows, visits)
        count_covering(backgrounds, observations, rows, footprints, threads)
        backgrounds["per_sr"][rows] = per_sr
        n_uncovered = np.count_nonzero(backgrounds["n_exposures"][rows] == 0)
        if n_uncovered > _MOST_UNCOVERED * len(rows):
            log.warning(
                "%s: %s alerts lie outside all the exposures listed for that night, or beyond their depth; "
                "check the table's times, units and limits",
                *(night_date(night), f"{n_uncovered:,}"),
            )
    estimate_chance(backgrounds, observations, rows[per_sr == 0], sky)
    backgrounds["paired_share"][rows] = usual_paired_share(backgrounds["n_exposures"][rows])
    return footprints
