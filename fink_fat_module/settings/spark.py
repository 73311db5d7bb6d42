"""The settings of linking and fitting on Spark."""

from __future__ import annotations

import re
from dataclasses import dataclass

from .checks import require, require_range

_MASTER = r"|auto|yarn|local(\[(\*|[1-9]\d*)(, *\d+)?\])?|local-cluster\[.+\]|(spark|k8s|mesos)://\S+"


@dataclass(frozen=True)
class SparkSettings:
    #: Empty for no Spark; "auto" for the running session, or else the master in Spark's own settings.
    master: str = ""
    #: A round or a step of linking with fewer alerts or tracks than this stays on the driver.
    smallest_job: int = 10_000
    #: The most alerts, tracks or arcs in one task.
    items_per_task: int = 200_000

    def __post_init__(self) -> None:
        expected = "a Spark master such as local[4], spark://HOST:7077 or yarn, or auto"
        require(self, "master", re.fullmatch(_MASTER, self.master), expected)
        require_range(self, "smallest_job", 1, 10**9)
        require_range(self, "items_per_task", 1, 10**6)
