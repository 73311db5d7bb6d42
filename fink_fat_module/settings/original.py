"""The keys of the original Fink-FAT's settings file: the setting that each one is, or None."""

from __future__ import annotations

from typing import Optional

_Targets = dict[str, Optional[tuple[str, str]]]


def _same_names(section: str, keys: str) -> _Targets:
    return {key: (section, key) for key in keys.split()}


def _unused(keys: str) -> _Targets:
    return dict.fromkeys(keys.split())


ORIGINAL_KEYS: dict[str, _Targets] = {
    "tw_params": _same_names(
        "linking", "trajectory_keep_limit old_observation_keep_limit trajectory_2_points_keep_limit"
    ),
    "assoc_params": {
        **_same_names(
            "classic",
            "intra_night_separation intra_night_magdiff_limit_same_fid intra_night_magdiff_limit_diff_fid "
            "inter_night_separation inter_night_magdiff_limit_same_fid inter_night_magdiff_limit_diff_fid "
            "maximum_angle",
        ),
        **_unused("use_dbscan"),
    },
    "assoc_system": _same_names(
        "classic",
        "tracklets_with_trajectories trajectories_with_new_observations "
        "tracklets_with_old_observations new_observations_with_old_observations",
    ),
    "assoc_perf": _unused("store_kd_tree"),
    "solve_orbit_params": {
        **_same_names("linking", "orbfit_limit"),
        "cpu_count": ("night", "threads"),
        **_unused("ram_dir n_triplets noise_ntrials prop_epoch orbfit_verbose orbfit_path"),
        **_unused(
            "manager principal secret role exec_env driver_memory executor_memory max_core executor_core"
        ),
    },
    "merge_orbit_params": _unused("neighbor"),
    "output": {"association_output_file": ("night", "output_folder")},
}
