"""Linking and fitting give the same catalog on any workers."""

import operator
import os
import pickle
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from fink_fat_module import FinkFatError, InputError, fit, link, read_alerts
from fink_fat_module.catalog.writing import writing
from fink_fat_module.compute.workers import Workers, slices_of
from fink_fat_module.jobs.shipping import Shipper
from fink_fat_module.jobs.whole_job import WholeJob
from fink_fat_module.jobs.workers import open_workers
from fink_fat_module.settings import Config, load_config
from tests.bodies import alerts_of, body
from tests.catalogs import assert_same_outputs
from tests.servers.fixtures import require
from tests.servers.java import QUICK_START


class Elsewhere:
    """Works on copies, as a cluster does, with a stand-in for Spark's broadcasts."""

    smallest_job = 1

    def __init__(self):
        self.shipper, self.sent, self.n_live = Shipper(), [], 0

    def broadcast(self, value):
        self.sent.append(value.nbytes)
        self.n_live += 1
        copy = pickle.loads(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))
        return SimpleNamespace(value=copy, destroy=lambda: setattr(self, "n_live", self.n_live - 1))

    def in_slices(self, function, shared, n_items):
        shipment = self.shipper.ship(self, shared)
        return [function(shipment.unpacked(), some) for some in slices_of(n_items, 5)]


def test_working_on_copies_changes_nothing(small_survey, small_catalog, tmp_path):
    with writing(tmp_path, "orbit") as folder:
        WholeJob(folder, read_alerts(small_survey.alerts), Config(), Workers(1, cluster := Elsewhere())).run()
    assert cluster.sent
    assert_same_outputs(tmp_path, small_catalog)


def test_an_array_is_sent_again_only_if_it_has_changed():
    cluster, steady, changing = Elsewhere(), np.arange(100_000.0), np.zeros((20_000, 3))
    for step in range(3):
        changing[-1, -1] = step
        sums = cluster.in_slices(lambda shared, some: [each.sum() for each in shared], (steady, changing), 1)
        assert sums == [[steady.sum(), step]]
    assert cluster.sent == [steady.nbytes, *[changing.nbytes] * 3]
    assert cluster.n_live == 2


def test_a_master_that_spark_does_not_have_is_named(small_survey, tmp_path):
    with pytest.raises(InputError, match=r"master must be a Spark master such as .* not 'locale'"):
        link(small_survey.alerts, tmp_path / "catalog", spark="locale")
    assert not (tmp_path / "catalog").exists()


@pytest.mark.slow
@pytest.mark.broker_stack
def test_linking_and_fitting_in_local_mode(spark, small_survey, small_catalog, tmp_path, caplog):
    caplog.set_level("INFO", "fink_fat_module")
    link(small_survey.alerts, tmp_path, spark="local[2]", config={"spark": {"smallest_job": 300}})
    assert_same_outputs(tmp_path, small_catalog)
    assert caplog.records[-1].args[1] > 3  # jobs

    labelled = small_survey.alerts.merge(small_survey.labels[["candid", "name"]])
    remote = fit(labelled, "name", spark="auto", config={"spark": {"items_per_task": 100}})
    assert caplog.records[-1].args[0] > 3  # parcels
    pd.testing.assert_frame_equal(remote.orbits, fit(labelled, "name").orbits, check_exact=True)


@pytest.mark.slow
def test_large_arrays_arrive_whole_and_a_failure_is_one_line(spark):
    with open_workers(load_config({"spark": {"master": "auto"}}), None) as workers:
        numbers = np.random.default_rng(0).random(3_000_000)
        assert np.array_equal(
            np.concatenate(workers.cluster.in_slices(operator.getitem, numbers, 900_000)), numbers[:900_000]
        )
        with pytest.raises(
            FinkFatError, match=r"^Spark \(auto\) failed: TypeError: 'int' object is not subscriptable$"
        ):
            workers.cluster.in_slices(operator.getitem, 7, 1)


# In place of a large broadcast, which takes half a minute to fill the heap.
_EXHAUSTING_THE_HEAP = """
from fink_fat_module.jobs import spark_cluster
from fink_fat_module.cli.main import main

spark_cluster.Shipper.ship = lambda self, context, value: context._jvm.java.nio.ByteBuffer.allocate(1 << 30)
main()
"""


@pytest.mark.slow
@pytest.mark.long
def test_a_driver_that_runs_out_of_heap_ends_the_command(tmp_path):
    require(["java"], ["pyspark"])
    alerts_of(body(), name="one").to_csv(tmp_path / "alerts.csv", index=False)
    arguments = ["fit", tmp_path / "alerts.csv", "--by", "name", "--out", tmp_path / "out"]
    small = {"SPARK_DRIVER_MEMORY": "512m", "SPARK_LOCAL_IP": "127.0.0.1", "SPARK_LOCAL_DIRS": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", _EXHAUSTING_THE_HEAP, *arguments, "--spark", "local[1]"],
        env={**os.environ, **small, "JAVA_TOOL_OPTIONS": QUICK_START},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert (done.returncode, done.stdout) == (1, "")
    assert "OutOfMemoryError" in done.stderr
    last_line = done.stderr.splitlines()[-1]
    assert last_line.startswith("error: Spark (local[1]) failed: its driver has ended")


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize(
    "storage", ["", "alerts_in_memory = 4000\nstrips_per_night = 4"], ids=["whole", "in strips"]
)
def test_a_standalone_cluster_that_loses_a_worker(storage, small_survey, tmp_path):
    require(["java"], ["pyspark"])
    from tests.servers.spark_standalone import StandaloneCluster

    small_survey.alerts.to_parquet(tmp_path / "alerts.parquet")
    (tmp_path / "settings.conf").write_text(
        f"[spark]\nsmallest_job = {1 if storage else 400}\n[catalog]\n{storage}\n"
    )
    arguments = [
        tmp_path / "alerts.parquet",
        "--out",
        tmp_path / "out",
        "--config",
        tmp_path / "settings.conf",
    ]
    with StandaloneCluster(tmp_path) as cluster:
        command = [sys.executable, "-m", "fink_fat_module", "link", *arguments, "--spark", cluster.url]
        environment = {**os.environ, **cluster.environment}
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as driver:
            for line in driver.stderr:
                is_mid_run = line.startswith("2025-09-2")
                if is_mid_run and [worker["coresused"] for worker in cluster.status()["workers"]] == [1, 1]:
                    cluster.workers[0].kill()
        assert driver.returncode == 0
        assert cluster.status()["aliveworkers"] == 1
    link(tmp_path / "alerts.parquet", tmp_path / "on threads", config=tmp_path / "settings.conf")
    assert_same_outputs(tmp_path / "out", tmp_path / "on threads")
