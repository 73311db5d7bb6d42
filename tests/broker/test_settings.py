"""Settings, and what importing this part of the package costs and needs."""

import subprocess
import sys

import pytest

from fink_fat_module.broker.livestream import publish_kafka
from fink_fat_module.catalog.hbase.publish import publish_hbase
from fink_fat_module.errors import FinkFatError, InputError
from fink_fat_module.settings import HBaseSettings, KafkaSettings, TaggingSettings
from tests.broker.catalogs import catalog
from tests.broker.conftest import require
from tests.shared_data import ROOT


def python(code):
    return subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (TaggingSettings, "rules", "Paper"),
        (TaggingSettings, "star_score", 76),
        (TaggingSettings, "known_max_detections", 0),
        (TaggingSettings, "max_gap_minutes", float("nan")),
        (TaggingSettings, "known_radius_arcsec", -1.0),
        (HBaseSettings, "host", "127.0.0.1:9090"),
        (HBaseSettings, "port", 0),
        (HBaseSettings, "database", "../ztf"),
        (HBaseSettings, "schema_version", "4.0_6.1.1"),
        (HBaseSettings, "transport", "http"),
        (HBaseSettings, "protocol", "json"),
        (HBaseSettings, "timeout_s", 0.0),
        (HBaseSettings, "attempts", 0),
        (KafkaSettings, "servers", "127.0.0.1"),
        (KafkaSettings, "topic", "a/b"),
        (KafkaSettings, "timeout_s", float("inf")),
    ],
)
def test_a_bad_setting_is_named(kind, name, value):
    with pytest.raises(InputError, match=f"{name} must"):
        kind(**{name: value})


@pytest.mark.parametrize(
    ("publish", "kind"), [(publish_hbase, HBaseSettings), (publish_kafka, KafkaSettings)]
)
def test_the_defaults_point_at_no_server(publish, kind, tmp_path):
    assert not kind().configured
    with pytest.raises(InputError, match="not configured"):
        publish(catalog({"A": [0]}), kind(), tmp_path)


@pytest.mark.parametrize(
    ("package", "publish", "settings"),
    [
        ("happybase", publish_hbase, HBaseSettings(host="127.0.0.1")),
        ("confluent_kafka", publish_kafka, KafkaSettings(servers="127.0.0.1:9092")),
    ],
)
def test_a_missing_client_names_the_extra(package, publish, settings, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(FinkFatError, match=f"{package}: install .* 'broker' extra"):
        publish(catalog({"A": [0]}), settings, tmp_path)


def test_a_missing_spark_names_the_extra():
    done = python("import sys; sys.modules['pyspark'] = None; import fink_fat_module.broker.spark_tagging")
    assert "'broker' extra" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("module", "needs", "avoids"),
    [
        ("settings", [], {"numpy", "pandas"}),
        ("broker.tagging", [], {"numba", "pyspark"}),
        ("broker.spark_tagging", ["pyspark"], {"numba", "astropy"}),
    ],
)
def test_imports_stay_light(module, needs, avoids):
    require(modules=needs)
    done = python(f"import sys, fink_fat_module.{module}; print(*sys.modules)")
    assert done.returncode == 0, done.stderr
    assert not avoids.intersection(done.stdout.split())
