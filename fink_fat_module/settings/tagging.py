"""The settings of tagging."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .checks import require, require_choice, require_range


@dataclass(frozen=True)
class TaggingSettings:
    """The rules and thresholds that set `roid`. The defaults give the broker's flags."""

    #: "broker" for the deployed module's rules, "paper" for Le Montagner et al. (2023), section 3.
    rules: str = "broker"
    #: A known object must be nearer than this.
    known_radius_arcsec: float = 5.0
    #: A known object's position has at most this many detections. The broker's ZTF rules only.
    known_max_detections: int = 5
    #: A catalogued source is star-like from this score on.
    star_score: float = 0.76
    #: A Pan-STARRS source nearer than this is a counterpart. ZTF only.
    counterpart_radius_arcsec: float = 5.0
    #: Two detections at one position, further apart than this, are not a moving object.
    max_gap_minutes: float = 30.0

    def __post_init__(self) -> None:
        require_choice(self, "rules", "broker", "paper")
        require_range(self, "star_score", 0, 1)
        require(self, "known_max_detections", self.known_max_detections >= 1, "1 or more")
        for name in ("known_radius_arcsec", "counterpart_radius_arcsec", "max_gap_minutes"):
            require(self, name, 0 <= getattr(self, name) < math.inf, "finite and not negative")
