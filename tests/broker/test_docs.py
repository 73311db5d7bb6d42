"""The manual and the example settings agree with the code."""

import configparser
import dataclasses
import re

import pytest

from fink_fat_module.broker.night.report import Report
from fink_fat_module.settings import Config, load_config
from tests.shared_data import ROOT

KEYS = {section: set(keys) for section, keys in dataclasses.asdict(Config()).items()}


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def test_the_settings_page_gives_every_key_and_its_default():
    documented = {}
    for section, text in re.findall(r"^## \[(\w+)\]$(.*?)(?=^## |\Z)", page("settings.md"), re.M | re.S):
        rows = re.findall(r"^\| `(\w+)` \| `?(.*?)`? \| .+ \|$", text, re.M)
        documented[section] = {key: "" if default == "none" else default for key, default in rows}
    assert {section: set(keys) for section, keys in documented.items()} == KEYS
    assert load_config(documented) == Config()


def test_the_example_for_ztf_has_every_key_at_its_default():
    parser = configparser.ConfigParser()
    parser.read(ROOT / "conf" / "ztf.conf")
    assert {section: set(parser[section]) for section in parser.sections()} == KEYS
    assert load_config(ROOT / "conf" / "ztf.conf") == Config()


def test_the_example_for_rubin_shares_no_destination_with_ztfs():
    rubin, ztf = (load_config(ROOT / "conf" / name) for name in ("rubin.conf", "ztf.conf"))
    assert rubin.night.catalog_folder != ztf.night.catalog_folder
    assert rubin.hbase.database != ztf.hbase.database
    assert rubin.kafka.topic != ztf.kafka.topic


def test_every_key_of_the_report_is_described():
    table = page("broker.md").partition("### The report")[2].partition("\n## ")[0]
    described = re.findall(r"`(\w+)`", "".join(re.findall(r"^\| `.*? \|", table, re.M)))
    assert sorted(described) == sorted(Report("").as_dict())


@pytest.mark.slow
def test_the_counterpart_example_runs():
    (example,) = re.findall(r"```python\n(.*?)```", page("broker.md"), re.S)
    exec(example, {})
