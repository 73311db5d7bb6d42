"""The settings of tagging and of the livestream."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from fink_fat_module.errors import InputError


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
        if self.rules not in ("broker", "paper"):
            raise InputError(f"tagging: rules must be 'broker' or 'paper', not {self.rules!r}")
        if not 0 <= self.star_score <= 1:
            raise InputError(f"tagging: star_score must be from 0 to 1, not {self.star_score}")
        if self.known_max_detections < 1:
            raise InputError(
                f"tagging: known_max_detections must be 1 or more, not {self.known_max_detections}"
            )
        for name in ("known_radius_arcsec", "counterpart_radius_arcsec", "max_gap_minutes"):
            if not 0 <= getattr(self, name) < math.inf:
                raise InputError(
                    f"tagging: {name} must be finite and not negative, not {getattr(self, name)}"
                )


@dataclass(frozen=True)
class KafkaSettings:
    """Where the livestream of orbits goes."""

    #: Comma-separated host:port pairs. Empty means that there is no livestream.
    servers: str = ""
    topic: str = "fink_sso_orbits_ztf"
    #: How long to wait for the cluster, and for each message to be acknowledged.
    timeout_s: float = 60.0
    #: A file of librdkafka `name=value` lines, for TLS and SASL. It keeps passwords out of these settings.
    client_properties_file: str = ""

    def __post_init__(self) -> None:
        if self.servers and not all(re.fullmatch(r"\s*\S+:\d{1,5}\s*", s) for s in self.servers.split(",")):
            raise InputError(f"Kafka: servers must be comma-separated host:port pairs, not {self.servers!r}")
        if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9._-]{0,199}", self.topic):
            raise InputError(
                f"Kafka: topic must be up to 200 letters, digits, '.', '_' or '-', not {self.topic!r}"
            )
        if not 0.1 <= self.timeout_s <= 86400:
            raise InputError(f"Kafka: timeout_s must be from 0.1 to 86400, not {self.timeout_s}")

    @property
    def configured(self) -> bool:
        return bool(self.servers)
