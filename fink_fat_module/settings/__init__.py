"""Every setting, with its default, and the file that changes them. Internal."""

from .config import Config, ConfigSource, load_config
from .linking import Settings

__all__ = ["Config", "ConfigSource", "Settings", "load_config"]
