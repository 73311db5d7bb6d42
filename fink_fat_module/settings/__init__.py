"""Every setting, with its default, and the file that changes them. Internal."""

from .classic import ClassicSettings
from .config import Config, ConfigSource, load_config
from .linking import Settings
from .match import MatchSettings
from .night import NightSettings
from .publishing import HBaseSettings, KafkaSettings
from .tagging import TaggingSettings

__all__ = [
    "ClassicSettings",
    "Config",
    "ConfigSource",
    "HBaseSettings",
    "KafkaSettings",
    "MatchSettings",
    "NightSettings",
    "Settings",
    "TaggingSettings",
    "load_config",
]
