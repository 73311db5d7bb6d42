"""One wording for a setting that is out of range."""

from __future__ import annotations

from ..errors import InputError


def require(settings: object, name: str, is_valid: object, expected: str) -> None:
    if not is_valid:
        raise InputError(f"{name} must be {expected}, not {getattr(settings, name)!r}")


def require_range(settings: object, name: str, lowest: float, highest: float) -> None:
    require(settings, name, lowest <= getattr(settings, name) <= highest, f"from {lowest} to {highest}")


def require_choice(settings: object, name: str, *choices: str) -> None:
    require(settings, name, getattr(settings, name) in choices, " or ".join(map(repr, choices)))
