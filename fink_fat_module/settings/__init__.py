"""Every setting, with its default, and the file that changes them. Internal."""

from .catalog import CatalogSettings
from .classic import ClassicSettings
from .config import Config, ConfigSource, load_config, with_master
from .linking import Settings
from .match import MatchSettings
from .night import NightSettings
from .publishing import HBaseSettings, KafkaSettings
from .spark import SparkSettings
from .tagging import TaggingSettings
from .tonight import TonightSettings

__all__ = [
    "CatalogSettings",
    "ClassicSettings",
    "Config",
    "ConfigSource",
    "HBaseSettings",
    "KafkaSettings",
    "MatchSettings",
    "NightSettings",
    "Settings",
    "SparkSettings",
    "TaggingSettings",
    "TonightSettings",
    "load_config",
    "with_master",
]
