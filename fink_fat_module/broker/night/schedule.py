"""Which nights a run of the hook asks for."""

from __future__ import annotations

import datetime
import logging
from contextlib import suppress

from fink_fat_module.catalog.folder import Folder

# Until a catalog has taken a night, only this says from when on a late one is wanted.
_FIRST_NIGHT = "first_night.txt"
_DAY = datetime.timedelta(days=1)

log = logging.getLogger(__name__)


def nights_due(
    folder: Folder, night: datetime.date, since: datetime.date | None, n_back: int, doubts_empty: bool
) -> list[datetime.date]:
    """`night`, after those not yet taken: from `since`, or `n_back` back within the catalog's life."""
    recorded = {
        datetime.date.fromisoformat(day): each["alerts"] for day, each in folder.manifest.nights.items()
    }
    if since is None:
        since = max(min([night, *recorded, _first_asked(folder, night)]), night - n_back * _DAY)
        last = max((day for day in recorded if day <= night), default=night)
        if n_back and last + _DAY < since:
            log.warning(
                "%s to %s are too long ago to catch up on, but --since takes them", last + _DAY, since - _DAY
            )
    earlier = (since + days * _DAY for days in range((night - since).days))
    return [*(day for day in earlier if day not in recorded or (doubts_empty and not recorded[day])), night]


def remember_missed(folder: Folder, night: datetime.date) -> None:
    if not folder.manifest.nights:
        (folder.path / _FIRST_NIGHT).write_text(f"{min(night, _first_asked(folder, night))}\n")


def _first_asked(folder: Folder, default: datetime.date) -> datetime.date:
    with suppress(FileNotFoundError, ValueError):
        return datetime.date.fromisoformat((folder.path / _FIRST_NIGHT).read_text().strip())
    return default
