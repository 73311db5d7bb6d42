"""The readers. Each gives an input's needed columns as a `RawTable`, or None if it has no rows."""

from .files import read_file
from .folders import list_files
from .frames import read_frame

__all__ = ["list_files", "read_file", "read_frame"]
