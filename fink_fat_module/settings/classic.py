"""The settings of the classic linker, under the original Fink-FAT's names."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from .checks import require_range

#: The classic linker's defaults under [linking], in nights: section 4.3 of Le Montagner et al. (2023).
PAPER_WINDOWS = {
    "trajectory_keep_limit": 15,
    "trajectory_2_points_keep_limit": 2,
    "old_observation_keep_limit": 2,
}


@dataclass(frozen=True)
class ClassicSettings:
    """The defaults are Table 1 of Le Montagner et al. (2023). The default linker uses none of these."""

    #: Arcseconds between two alerts of one night.
    intra_night_separation: float = 108.0
    #: Magnitudes between them, in the same band and in different bands.
    intra_night_magdiff_limit_same_fid: float = 0.2
    intra_night_magdiff_limit_diff_fid: float = 0.8
    #: Degrees a day between alerts of different nights.
    inter_night_separation: float = 0.3
    #: Magnitudes a day between them.
    inter_night_magdiff_limit_same_fid: float = 0.1
    inter_night_magdiff_limit_diff_fid: float = 0.5
    #: Degrees a day by which a trajectory may turn.
    maximum_angle: float = 1.0

    #: The four steps of a night, in their order.
    tracklets_with_trajectories: bool = True
    trajectories_with_new_observations: bool = True
    tracklets_with_old_observations: bool = True
    new_observations_with_old_observations: bool = True

    #: Not in the paper. A trajectory tries this many alerts, and an alert joins this many trajectories.
    max_matches: int = 16

    def __post_init__(self) -> None:
        require_range(self, "max_matches", 1, 1000)
        require_range(self, "intra_night_separation", 0, 180 * 3600)
        require_range(self, "inter_night_separation", 0, 180)
        require_range(self, "maximum_angle", 0, 360)
        for when in ("intra", "inter"):
            for bands in ("same", "diff"):
                require_range(self, f"{when}_night_magdiff_limit_{bands}_fid", 0, 1000)


def preset_named(name: str | os.PathLike[str]) -> Path | None:
    """The package's settings file of that name, unless the user has a file so named."""
    presets = {path.stem: path for path in Path(__file__).with_name("presets").glob("*.conf")}
    return None if os.path.isfile(name) else presets.get(os.fspath(name).lower())
