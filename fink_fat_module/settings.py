from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    trajectory_keep_limit: int = 15
    trajectory_2_points_keep_limit: int = 12
    old_observation_keep_limit: int = 4
    orbfit_limit: int = 6
    error_floor_arcsec: float = 0.045
    error_per_sigmapsf_arcsec: float = 0.85
    error_default_arcsec: float = 0.15
