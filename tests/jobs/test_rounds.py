"""A night that is cut into strips, which executors link side by side."""

import json
import pickle
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fink_fat_module import InputError, link, open_catalog, read_alerts, verify
from fink_fat_module.catalog.names import serial_of
from fink_fat_module.catalog.paged.store import PageStore
from fink_fat_module.catalog.writing import writing
from fink_fat_module.compute.workers import Workers
from fink_fat_module.evaluation.survey import SURVEYS, observe
from fink_fat_module.jobs.opening import open_job
from fink_fat_module.jobs.paged.strips import rounds_of_strips
from fink_fat_module.linking.orbit import steps
from fink_fat_module.linking.orbit.night import Night
from fink_fat_module.settings import load_config
from tests.bodies import PAIRS, alerts_of, as_groups, body, groups_of
from tests.catalogs import files_of
from tests.jobs.test_continuing import nights_of
from tests.jobs.test_paged import PAGED, all_candids, every_other_night, flat, pages_of

STRIPS = {"catalog": {"flat_files": False, "alerts_in_memory": 20_000, "strips_per_night": 4}}
_BAND = replace(
    SURVEYS["ztf"], nights=(0, 2, 4, 7), width_deg=56.0, height_deg=7.0, field_share=1.0, revisit_share=1.0
)


class Executors:
    """They work on copies, the last task first, and do each twice, as after the loss of a machine."""

    smallest_job = 1

    def __init__(self, folder=None):
        """With a `folder`, that is what they see at the catalog's path."""
        self._folder, self.n_tasks = folder, 0

    def _run(self, function, item):
        function, item = pickle.loads(pickle.dumps((function, item)))
        item.branch.folder.path = self._folder or item.branch.folder.path
        return pickle.loads(pickle.dumps(function(item, 1)))

    def each(self, function, items):
        self.n_tasks += len(items)
        return [[self._run(function, item) for _ in range(2)][1] for item in items[::-1]][::-1]

    def in_slices(self, function, shared, n_items):
        return [function(shared, slice(0, n_items))]


def link_on(cluster, alerts, path):
    with writing(Path(path), "orbit") as folder:
        return open_job(folder, read_alerts(alerts), load_config(STRIPS), Workers(1, cluster)).run()


@pytest.fixture(scope="module")
def nights():
    return nights_of(observe(replace(_BAND, bodies_per_deg2=1.5), seed=1).alerts)


@pytest.fixture(scope="module")
def before(nights, tmp_path_factory):
    """All but the last night. Not to be written to."""
    link(nights[:-1], folder := tmp_path_factory.mktemp("strips") / "before", config=STRIPS)
    return folder


@pytest.fixture(scope="module")
def after(nights, before):
    link(nights[-1], folder := shutil.copytree(before, before.with_name("after")), config=STRIPS)
    return folder


@pytest.fixture
def folder(before, tmp_path):
    return shutil.copytree(before, tmp_path / "catalog")


def test_strips_find_what_a_whole_catalog_does_and_keep_its_accounts(nights, after):
    whole, ours, alerts = link(nights), open_catalog(after), pd.concat(nights)
    assert len(groups_of(ours) & groups_of(whole)) > 0.97 * len(whole.orbits) > 200
    assert len(ours.orbits) == pytest.approx(len(whole.orbits), rel=0.02)
    assert verify(after).empty
    assert all_candids(flat(after)) == sorted(alerts["candid"])
    assert pd.read_parquet(after / "astrometry.parquet")["n_alerts"].sum() == len(alerts)
    records = json.loads((after / "catalog.json").read_text())["nights"].values()
    serials = {serial_of(name) for name in [*ours.orbits["ssoCandId"], *ours.aliases]}
    for record in records:
        own = [serials.intersection(range(*each)) for each in record.get("serials", ())]
        assert sum(map(len, own)) == record["new_orbits"]
    assert sum(record["new_orbits"] for record in records) == len(serials) >= len(ours.orbits)


def test_executors_write_the_pages_that_threads_do(nights, folder, after):
    summary = link_on(cluster := Executors(), nights[-1], folder)
    assert cluster.n_tasks > 4  # some pages lie in two strips of a round
    assert pages_of(folder) == pages_of(after)
    assert files_of(folder).keys() == files_of(after).keys()
    assert (summary.n_alerts, summary.n_orbits) == (len(nights[-1]), len(open_catalog(after).orbits))


def test_the_driver_stands_in_for_executors_that_see_another_folder(nights, folder, after, tmp_path, caplog):
    namesake = shutil.copytree(folder, tmp_path / "namesake")
    untouched = files_of(namesake)
    link_on(cluster := Executors(namesake), nights[-1], folder)
    assert caplog.text.count("some executors cannot read and write it") == 1
    assert cluster.n_tasks == 2
    assert pages_of(folder) == pages_of(after)
    assert files_of(namesake) == untouched


def test_a_page_that_an_executor_finds_damaged_is_named(nights, folder):
    for page in folder.glob("store/pages/*-alerts.arrow"):
        page.write_bytes(page.read_bytes()[:-1] + b"?")
    untouched = files_of(folder)
    with pytest.raises(InputError, match=r"damaged.*alerts.arrow has changed"):
        link_on(Executors(), nights[-1], folder)
    assert files_of(folder) == untouched


@pytest.mark.slow
@pytest.mark.broker_stack
def test_spark_writes_the_pages_that_threads_do(spark, nights, folder, after, pages_read, caplog):
    link(nights[-1], folder, spark="auto", config={**STRIPS, "spark": {"smallest_job": 1}})
    assert pages_of(folder) == pages_of(after)
    assert "cannot read" not in caplog.text
    assert "orbits" not in {table for _, table in pages_read}  # on the driver


@pytest.mark.slow
@pytest.mark.long
def test_executors_write_to_s3(s3_server, nights, before, after):
    from tests.catalog.test_remote import upload

    s3_server.start()
    upload(before, uri := f"{s3_server.uri}/strips")
    link_on(Executors(), nights[-1], uri)
    assert verify(uri).empty
    pd.testing.assert_frame_equal(open_catalog(uri).orbits, open_catalog(after).orbits)


def far_apart(days=PAIRS, **how):
    """Two bodies, each in exposures of its own."""
    return [alerts_of(body(ra=20.0 * k, **how), np.add(days, 0.001 * k), seed=k) for k in range(2)]


def test_a_lost_name_that_two_strips_could_claim_goes_to_one_orbit(tmp_path):
    bodies, name = far_apart(PAIRS[:6]), "FF20200101aaaaaaz"
    link([each[:4] for each in bodies], tmp_path, config=STRIPS)
    with writing(tmp_path, "orbit") as opened:
        store = PageStore(opened, 20_000, 1)
        store.metadata.former[name] = pd.concat(bodies)["candid"].to_numpy()
        store.commit(opened.manifest, {})
    link_on(cluster := Executors(), [each[4:] for each in bodies], tmp_path)
    catalog = open_catalog(tmp_path)
    assert cluster.n_tasks >= 2
    assert groups_of(catalog) == as_groups(*bodies)
    assert catalog.orbits["ssoCandId"].tolist().count(name) == 1
    assert verify(tmp_path).empty


@pytest.mark.parametrize("is_refitted", [False, True], ids=["grown", "refitted"])
def test_abridged_orbits_of_one_page_change_in_two_strips(tmp_path, monkeypatch, is_refitted):
    bodies = far_apart(every_other_night(10))
    link([each[:18] for each in bodies], tmp_path, config=PAGED)

    def link_night(state, fresh, workers):
        steps.link_night(state, fresh, workers)
        if is_refitted:
            Night(state, int(state.indexes.numbers[-1]), workers).review(fresh)

    monkeypatch.setattr("fink_fat_module.linking.orbit.linker.link_night", link_night)
    assert groups_of(link([each[18:] for each in bodies], tmp_path, config=STRIPS)) == as_groups(*bodies)
    assert verify(tmp_path).empty
    pages = pd.read_parquet(next(tmp_path.glob("store/revision-*/pages.parquet")))
    assert pages["n_added"].tolist() == ([0, 0] if is_refitted else [4])


def test_each_strip_lists_its_fast_arcs_until_the_next_night(tmp_path):
    days = [0, 0.01, 0.02, 0.03]
    bodies = far_apart([*days, *np.add(days, 30)], distance_au=0.05, speed=1.2)
    link([each[:4] for each in bodies], tmp_path, config=STRIPS)
    arcs = pd.read_parquet(tmp_path / "fast_arcs.parquet")
    assert {frozenset(own) for _, own in arcs.groupby("arc")["candid"]} == as_groups(*(b[:4] for b in bodies))
    link(far_apart([3, 3.04]), tmp_path, config=STRIPS)
    assert pd.read_parquet(tmp_path / "fast_arcs.parquet").empty


@pytest.mark.long
def test_one_call_adds_a_night_in_strips_and_replaces_a_later_one(nights, tmp_path):
    link([nights[0], nights[2]], tmp_path / "catalog", config=STRIPS)
    link([nights[1], nights[2][::2]], folder := tmp_path / "catalog", config=STRIPS, replace=True)
    assert verify(folder).empty
    assert all_candids(flat(folder)) == sorted(pd.concat([*nights[:2], nights[2][::2]])["candid"])


@pytest.mark.long
def test_a_wrong_clock_that_one_strip_finds_is_kept(nights, folder):
    last = nights[-1].assign(jd=nights[-1]["jd"] + 120 / 86_400)
    catalog = link(last, folder, config=STRIPS)
    offsets_s = pd.read_parquet(folder / "astrometry.parquet")["clock_offset_s"]
    assert offsets_s.min() == pytest.approx(-120, abs=15)
    assert catalog.alerts["candid"].isin(last["candid"]).sum() > 0.4 * len(last)


def pointings(ra_deg, n_alerts):
    """Two exposures of each, three degrees across."""
    rng, exposure = np.random.default_rng(0), np.arange(n_alerts) % (2 * len(ra_deg))
    ra, dec = (
        np.array(ra_deg)[exposure // 2] + rng.uniform(-1.5, 1.5, n_alerts),
        rng.uniform(-1.5, 1.5, n_alerts),
    )
    return pd.DataFrame({"mjd_tt": exposure, "pointing": exposure // 2, "ra": ra % 360, "dec": dec})


@pytest.mark.parametrize(
    ("ra_deg", "n_alerts", "n_needed", "sizes"),
    [
        (range(-60, 61, 20), 200_000, 1, [7]),
        (range(-66, 66, 3), 200_000, 1, [2, 2]),
        (range(-66, 66, 3), 90_000, 1, []),
        (range(-66, 66, 3), 90_000, 7, [4, 4]),
        (range(-6, 6, 3), 200_000, 1, []),
    ],
    ids=["fields apart", "a band", "few alerts", "little memory", "a small patch"],
)
def test_a_night_is_cut_as_finely_as_is_cheap_and_between_pointings(ra_deg, n_alerts, n_needed, sizes):
    rounds = rounds_of_strips(pointings(ra_deg, n_alerts), None, n_needed, 2.5)
    assert [*map(len, rounds)] == sizes
    cut = [each for strips in rounds for strip in strips for each in strip["pointing"].unique()]
    assert sorted(cut) == list(range(len(ra_deg) if sizes else 0))
