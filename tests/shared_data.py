"""Real data lives outside the repository, in a folder named `shared` beside it."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("FINK_FAT_SHARED", ROOT.parent / "shared"))


def shared(relative):
    """The path of a shared file; skips the calling test where it is absent."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"needs real data that is not in the repository: {path}")
    return path
