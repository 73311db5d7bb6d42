"""How a catalog is kept on disk."""

from __future__ import annotations

from dataclasses import dataclass

from .checks import require_range


@dataclass(frozen=True)
class CatalogSettings:
    #: Whether each commit rewrites orbital.parquet and the other files of the whole catalog.
    flat_files: bool = True
    #: About how many alerts are linked at once. A larger catalog is worked on part by part.
    alerts_in_memory: int | None = None
    #: Into how many strips a paged catalog cuts each night. Without it, as many as cost little.
    strips_per_night: int | None = None

    def __post_init__(self) -> None:
        if self.alerts_in_memory is not None:
            require_range(self, "alerts_in_memory", 1000, 10**9)
        if self.strips_per_night is not None:
            require_range(self, "strips_per_night", 1, 256)

    @property
    def most_alerts(self) -> int:
        """Who rewrites every file in each call gains less from small parts."""
        return self.alerts_in_memory or (12_000_000 if self.flat_files else 4_000_000)
