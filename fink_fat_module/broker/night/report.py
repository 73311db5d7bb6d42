"""What a run of the hook did. docs/broker.md describes each key."""

from __future__ import annotations

import time
from typing import Any

from fink_fat_module.errors import FinkFatError, InputError


class Report:
    def __init__(self, catalog: str) -> None:
        self._started = time.monotonic()
        self._errors: list[tuple[str, FinkFatError]] = []
        self.facts: dict[str, Any] = {
            "catalog": catalog,
            "revision": 0,
            "taken": {},
            "missing": [],
            "failed": [],
            "new_alerts": 0,
            "new_orbits": 0,
            "orbits": 0,
            "hbase": {"status": "off"},
            "kafka": {"status": "off"},
        }

    def add_error(self, part: str, error: FinkFatError) -> None:
        self._errors.append((f"{part}: {error}", error))

    def as_dict(self) -> dict[str, Any]:
        errors = [message for message, _ in self._errors]
        return {
            "ok": not errors,
            **self.facts,
            "errors": errors,
            "seconds": round(time.monotonic() - self._started, 2),
        }

    def raise_errors(self) -> None:
        """As one error, which is the input's fault only if each of them is."""
        if self._errors:
            is_input = all(isinstance(error, InputError) for _, error in self._errors)
            causes = "; ".join(message for message, _ in self._errors)
            raise (InputError if is_input else FinkFatError)(f"{causes}; all that was linked is kept")
