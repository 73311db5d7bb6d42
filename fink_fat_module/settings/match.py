"""The settings of the veto."""

from __future__ import annotations

from dataclasses import dataclass

from .checks import require_range


@dataclass(frozen=True)
class MatchSettings:
    """When an alert belongs to an orbit of the catalog."""

    #: An orbit matches nothing while the 1-sigma major axis of its prediction is longer than this.
    max_sigma_arcsec: float = 30.0
    #: An alert must be within this many sigmas of the prediction, counting the errors of both.
    gate_sigmas: float = 5.0
    #: Added in quadrature to those errors, for the outliers that real astrometry has.
    extra_error_arcsec: float = 0.2
    #: Whether the counterpart filter also drops candidates (`roid` 2) that match no orbit.
    drop_unlinked_candidates: bool = False
    #: How often Spark's driver looks for a newer catalog.
    refresh_s: float = 60.0

    def __post_init__(self) -> None:
        require_range(self, "max_sigma_arcsec", 0, 3600)
        require_range(self, "gate_sigmas", 1, 20)
        require_range(self, "extra_error_arcsec", 0, 60)
        require_range(self, "refresh_s", 0.1, 86400)
