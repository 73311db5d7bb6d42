"""Every setting, with its default, and the file that changes them. Internal."""

from .config import Config, ConfigSource, load_config
from .linking import Settings
from .publishing import HBaseSettings, KafkaSettings
from .tagging import TaggingSettings

__all__ = [
    "Config",
    "ConfigSource",
    "HBaseSettings",
    "KafkaSettings",
    "Settings",
    "TaggingSettings",
    "load_config",
]
