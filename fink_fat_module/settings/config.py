"""All the settings together, from a file or a mapping of sections."""

from __future__ import annotations

import dataclasses
import difflib
import logging
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Union

from fink_fat_module.errors import InputError, naming
from fink_fat_module.paths import refuse_uri

from .catalog import CatalogSettings
from .classic import PAPER_WINDOWS, ClassicSettings, preset_named
from .ini import IniEntry, read_entries
from .linking import Settings
from .match import MatchSettings
from .night import NightSettings
from .original import ORIGINAL_KEYS
from .publishing import HBaseSettings, KafkaSettings
from .spark import SparkSettings
from .tagging import TaggingSettings
from .tonight import TonightSettings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Config:
    """Each field is a section of the settings file, and the fields of that are its keys."""

    linking: Settings = field(default_factory=Settings)
    classic: ClassicSettings = field(default_factory=ClassicSettings)
    night: NightSettings = field(default_factory=NightSettings)
    spark: SparkSettings = field(default_factory=SparkSettings)
    match: MatchSettings = field(default_factory=MatchSettings)
    tagging: TaggingSettings = field(default_factory=TaggingSettings)
    hbase: HBaseSettings = field(default_factory=HBaseSettings)
    kafka: KafkaSettings = field(default_factory=KafkaSettings)
    tonight: TonightSettings = field(default_factory=TonightSettings)
    catalog: CatalogSettings = field(default_factory=CatalogSettings)


_DEFAULTS = Config()
ConfigSource = Union[Config, str, "os.PathLike[str]", Mapping[str, Mapping[str, Any]], None]

_TRUTHS = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}
_TYPES, _OPTIONAL = {kind.__name__: kind for kind in (bool, int, float, str)}, " | None"
_KINDS = {bool: "true or false", int: "a whole number", float: "a number"}


def load_config(source: ConfigSource, linker: str | None = None) -> Config:
    """The time windows' defaults are those of `linker`, or else of the linker that the settings name."""
    if isinstance(source, Config):
        return source
    source = {} if source is None else source
    label = "settings" if isinstance(source, Mapping) else str(source)
    refuse_uri(label)
    with naming(label):
        if isinstance(source, Mapping):
            return _assemble(_entries_of(source), label, linker)
        if (preset := preset_named(source)) and linker == "orbit":
            raise InputError("this preset is for the classic linker, which is not the one chosen")
        if not (entries := read_entries(preset or Path(source))):
            log.warning("%s: sets nothing, so every setting has its default", label)
        return _assemble(entries, label, linker)


def with_master(config: Config, master: str | None) -> Config:
    """The settings, with the Spark master that an argument gives, if it gives one."""
    return (
        dataclasses.replace(config, spark=dataclasses.replace(config.spark, master=master))
        if master
        else config
    )


def _entries_of(sections: Mapping[str, Mapping[str, Any]]) -> Iterator[IniEntry]:
    for section, values in sections.items():
        if not isinstance(values, Mapping):
            raise InputError(f"{section} must be a section, as in {{'linking': {{'orbfit_limit': 5}}}}")
        for key, value in values.items():
            if value is not None:
                yield IniEntry(section.lower(), key.lower(), str(value), f"[{section}]")


def _assemble(entries: Iterable[IniEntry], label: str, linker: str | None) -> Config:
    defaults = dataclasses.asdict(_DEFAULTS)
    changes: dict[str, dict[str, Any]] = {section: {} for section in defaults}
    unused, has_original_limits = [], False
    for entry in entries:
        target = _target_of(entry, defaults)
        if target is None:
            unused.append(entry.key)
            continue
        section, key = target
        has_original_limits |= section == "classic" != entry.section
        value = _parse(entry, _annotation(section, key))
        if key in changes[section] and changes[section][key] != value:
            raise InputError(f"{entry.place}: {entry.key} is given twice, with different values")
        changes[section][key] = value
    if unused:
        log.warning("%s: no longer needed, and ignored: %s", label, ", ".join(unused))
    if has_original_limits:
        log.warning("%s: [ASSOC_PARAMS] and [ASSOC_SYSTEM] configure the classic linker only", label)
    hooks_linker = _section("night", changes["night"]).linker
    if linker == "orbit" != hooks_linker:
        log.warning("%s: linker under [night] is for the hook; link takes --linker %s", label, hooks_linker)
    if (linker or hooks_linker) == "classic":
        changes["linking"].update(
            {key: nights for key, nights in PAPER_WINDOWS.items() if changes["linking"].get(key) is None}
        )
    elif linker and not has_original_limits and _section("classic", changes["classic"]) != _DEFAULTS.classic:
        log.warning("%s: [classic] has no effect on the %s linker", label, linker)
    return Config(**{name: _section(name, values) for name, values in changes.items()})


def _section(name: str, values: Mapping[str, Any]) -> Any:
    try:
        return dataclasses.replace(getattr(_DEFAULTS, name), **values)
    except InputError as error:
        raise InputError(f"[{name}] {error}") from error


def _target_of(entry: IniEntry, defaults: Mapping[str, Mapping[str, Any]]) -> tuple[str, str] | None:
    """The section and key that an entry sets; None for a key of the original that no longer applies."""
    if entry.key in defaults.get(entry.section, ()):
        return entry.section, entry.key
    if entry.key in ORIGINAL_KEYS.get(entry.section, ()):
        return ORIGINAL_KEYS[entry.section][entry.key]
    sections: dict[str, Mapping[str, Any]] = {**ORIGINAL_KEYS, **defaults}
    home = {key: section for section, keys in sections.items() for key in keys}
    if entry.section and entry.section not in sections:
        similar = difflib.get_close_matches(entry.section, sections, 1)
        hint = f"did you mean [{similar[0]}]?" if similar else f"the sections are {', '.join(defaults)}"
        raise InputError(f"{entry.place}: unknown section [{entry.section}]; {hint}")
    if entry.key in home:
        raise InputError(f"{entry.place}: {entry.key} belongs under a line [{home[entry.key]}]")
    if entry.key in sections:
        raise InputError(f"{entry.place}: write a section as [{entry.key}]; the file is INI, not YAML")
    for keys in (sections.get(entry.section, ()), home):
        for key in difflib.get_close_matches(entry.key, keys, 1):
            section = entry.section if keys is not home else home[key]
            raise InputError(f"{entry.place}: unknown key {entry.key}; did you mean {key} under [{section}]?")
    raise InputError(f"{entry.place}: unknown key {entry.key}")


def _annotation(section: str, key: str) -> str:
    return next(each.type for each in dataclasses.fields(getattr(_DEFAULTS, section)) if each.name == key)  # type: ignore[return-value]


def _parse(entry: IniEntry, annotation: str) -> Any:
    text, kind = entry.value, _TYPES[annotation.removesuffix(_OPTIONAL)]
    may_be_auto = annotation.endswith(_OPTIONAL)
    if may_be_auto and text.lower() == "auto":
        return None
    # A decimal comma is plain enough, unless it could be separating thousands.
    if kind is not str and not re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        text = text.replace(",", ".").replace("\N{MINUS SIGN}", "-")
    try:
        if kind is int and float(text).is_integer() and not re.fullmatch(r"[+-]?[1-9]\d{0,2}\.000", text):
            return int(float(text))
        return _TRUTHS[text.lower()] if kind is bool else kind(text)
    except (KeyError, ValueError):
        expected = _KINDS[kind] + " or auto" * may_be_auto
        raise InputError(f"{entry.place}: {entry.key} must be {expected}, not {entry.value!r}") from None
