"""Catalogs in pages, which are read and written part by part."""

import copy
import dataclasses
import json
import shutil

import numpy as np
import pandas as pd
import pytest

from fink_fat_module import (
    InputError,
    ephemeris,
    export,
    fit,
    link,
    open_catalog,
    read_alerts,
    simulate,
    stats,
    undo,
    verify,
)
from fink_fat_module.catalog.names import PublishedNames
from fink_fat_module.catalog.paged.page import PageReader
from fink_fat_module.catalog.paged.store import PageStore
from fink_fat_module.catalog.store import SnapshotStore
from fink_fat_module.catalog.writing import writing
from fink_fat_module.compute.workers import Workers
from fink_fat_module.jobs.opening import open_job
from fink_fat_module.jobs.paged.reach import Planner, cell_set_of
from fink_fat_module.jobs.paged.update import PartUpdate
from fink_fat_module.linking.orbit import steps
from fink_fat_module.linking.orbit.night import Night
from fink_fat_module.linking.orbit.rules import Rules
from fink_fat_module.settings import load_config
from fink_fat_module.web.sources import FolderSource
from tests.bodies import PAIRS, alerts_of, as_groups, body, groups_of
from tests.broker.nights import fink_fat
from tests.catalogs import OUTPUTS, assert_same_outputs, files_of
from tests.jobs.test_continuing import nights_of

PAGED = {"catalog": {"flat_files": False}}
SMALL_PAGES = {"catalog": {"flat_files": False, "alerts_in_memory": 20_000}}  # of 500 alerts


def pages_of(folder):
    files = [path for path in (folder / "store/pages").iterdir() if "index" not in path.name]
    assert files
    return {path.name: path.read_bytes() for path in files}


def flat(folder):
    export(folder, target := folder.with_name(f"{folder.name}-flat"), format="flat-files")
    return target


def all_candids(folder):
    return sorted(pd.concat(pd.read_parquet(folder / f"{name}.parquet") for name in OUTPUTS[1:])["candid"])


@pytest.fixture(scope="module")
def paged(small_survey, tmp_path_factory):
    """The small survey in three calls. Not to be written to."""
    folder, nights = tmp_path_factory.mktemp("paged") / "catalog", nights_of(small_survey.alerts)
    for some in (nights[:5], nights[5:-1], nights[-1:]):
        link(some, folder, config=SMALL_PAGES)
    return folder


@pytest.fixture
def part_sizes(monkeypatch):
    sizes, finish = [], PartUpdate.finish
    monkeypatch.setattr(
        PartUpdate, "finish", lambda self, **k: (sizes.append(len(self.job.alerts)), finish(self, **k))[1]
    )
    return sizes


def test_pages_hold_the_same_catalog_and_export_writes_its_files(paged, small_catalog):
    assert not any((paged / f"{name}.parquet").exists() for name in OUTPUTS)
    assert_same_outputs(exported := flat(paged), small_catalog, to_the_byte=False)
    for name in ("astrometry", "fast_arcs"):
        pd.testing.assert_frame_equal(
            *(pd.read_parquet(each / f"{name}.parquet") for each in (exported, small_catalog))
        )
    pd.testing.assert_frame_equal(stats(paged), stats(small_catalog))
    with pytest.raises(InputError, match="is a catalog"):
        export(paged, paged, format="flat-files")


def test_flat_files_come_and_go_with_the_setting(small_catalog, tmp_path):
    folder = shutil.copytree(small_catalog, tmp_path / "catalog")
    link([], folder, config=PAGED)
    assert not list(folder.glob("store/alerts-*"))
    assert not (folder / "orbital.parquet").exists()
    link([], folder)
    assert_same_outputs(folder, small_catalog, to_the_byte=False)


def test_queries_answer_alike_and_one_orbit_takes_one_page_of_alerts(paged, small_catalog, pages_read):
    snapshot, whole = open_catalog(paged), open_catalog(small_catalog)
    ours, theirs = SnapshotStore(lambda: snapshot), SnapshotStore(lambda: whole)
    name, jd = whole.orbits["ssoCandId"].iloc[7], whole.alerts["jd"].median()
    pd.testing.assert_frame_equal(ours.alerts(name), theirs.alerts(name))
    assert [table for _, table in pages_read].count("alerts") == 1
    at = pd.DataFrame({"ssoCandId": [name], "jd": [jd]})
    pd.testing.assert_frame_equal(ephemeris(paged, at), ephemeris(small_catalog, at))
    assert [table for _, table in pages_read].count("alerts") == 2
    for query in ({}, {"limit": 0}, {"start_jd": jd, "limit": 150}, {"start_jd": jd - 3, "stop_jd": jd}):
        pd.testing.assert_frame_equal(ours.alerts(**query), theirs.alerts(**query))


def test_a_snapshot_with_replaced_tables_answers_from_them_and_a_copy_from_its_pages(paged):
    snapshot = open_catalog(paged)
    first, second = sorted(snapshot.names())[:2]
    cut = dataclasses.replace(
        snapshot, orbits=snapshot.orbit_of_one(first), alerts=snapshot.alerts_of([first])
    )
    assert cut.names() == [first]
    assert cut.alerts_of([second]).empty
    assert len(copy.copy(snapshot).alerts_of([second])) >= 6


def test_commands_print_and_write_the_same(paged, small_catalog, tmp_path, capsys):
    name = open_catalog(paged).orbits["ssoCandId"].iloc[3]
    for command in (["stats"], ["export", "--id", name, "--table", "alerts", "-o", tmp_path / "out.csv"]):
        said = []
        for folder in (paged, small_catalog):
            (tmp_path / "out.csv").write_text("")
            said.append(
                fink_fat(capsys, command[0], folder, *command[1:]).out + (tmp_path / "out.csv").read_text()
            )
        assert said[0] == said[1] != ""


def test_a_list_of_orbits_is_exported_without_reading_alerts(paged, small_catalog, tmp_path, pages_read):
    for name, folder in (("paged.dat", paged), ("whole.dat", small_catalog)):
        export(folder, tmp_path / name)
    assert (tmp_path / "paged.dat").read_bytes() == (tmp_path / "whole.dat").read_bytes() != b""
    assert {table for _, table in pages_read} == {"orbits"}


def test_names_are_restored_as_in_a_whole_catalog_and_only_the_renamed_orbits_are_read(
    paged, small_catalog, tmp_path, part_sizes
):
    before = open_catalog(small_catalog)
    candids = before.alerts.groupby("ssoCandId", observed=True)["candid"].apply(np.array)
    first, second, foreign, lost = before.orbits["ssoCandId"].iloc[[0, 40, 80, 120]]
    bodies = {first: candids[second], second: candids[first], lost: np.array([-1, -2, -3])}
    restored = []
    for source in (paged, small_catalog):
        with writing(shutil.copytree(source, tmp_path / str(len(restored))), "orbit") as folder:
            job = open_job(
                folder, read_alerts([]), load_config(SMALL_PAGES if source == paged else None), Workers()
            )
            job.run()
            assert job.bodies_among(bodies) == {first, second}
            job.restore_names(PublishedNames(bodies, {}, {foreign}), "id", 50)
        restored.append(open_catalog(folder.path))
    ours, whole = restored
    pd.testing.assert_frame_equal(ours.orbits, whole.orbits)
    assert groups_of(ours) == groups_of(before)
    assert ours.alerts.query("ssoCandId == @first")["candid"].tolist() == candids[second].tolist()
    assert not {foreign, lost} & {*ours.orbits["ssoCandId"]}
    assert (ours.catalog_id, ours.revision, ours.aliases) == ("id", 51, whole.aliases)
    assert part_sizes == [sum(len(candids[name]) for name in (first, second, foreign, lost))]


def test_a_snapshot_outlasts_the_commit_that_removes_its_pages(paged, small_survey, tmp_path):
    folder = shutil.copytree(paged, tmp_path / "catalog")
    before = open_catalog(folder)
    after = undo(folder, max(json.loads((folder / "catalog.json").read_text())["nights"]))
    assert len(after.alerts) < len(before.alerts)
    pd.testing.assert_frame_equal(before.alerts, open_catalog(paged).alerts)
    assert not (folder / "orbital.parquet").exists()


@pytest.mark.usefixtures("in_parts")
def test_a_call_and_the_server_read_and_write_only_what_it_touches(paged, tmp_path, pages_read, part_sizes):
    folder = shutil.copytree(paged, tmp_path / "catalog")
    source, before = FolderSource(folder), pages_of(folder)
    n_orbits, jd = len(source.store.orbits()), 2460940.85
    pages_read.clear()
    link(alerts_of(body(100, 30, jd=jd), epoch_jd=jd).drop(columns="candid"), folder, config=SMALL_PAGES)
    assert part_sizes == [len(PAIRS)]
    assert before.items() < pages_of(folder).items()
    assert len(source.store.orbits()) == n_orbits + 1
    assert [table for _, table in pages_read] == ["orbits"]


@pytest.mark.slow
@pytest.mark.long
def test_nights_too_large_for_the_memory_are_linked_in_parts_and_as_well(tmp_path, part_sizes):
    alerts = simulate("ztf", seed=2, bodies_per_deg2=1.5).alerts
    whole = link(alerts)
    config = {"catalog": {"alerts_in_memory": 5000}}
    parted = link(alerts, folder := tmp_path / "catalog", config=config)
    assert len(part_sizes) > 18
    assert max(part_sizes) < 0.75 * len(alerts)
    assert all_candids(folder) == sorted(alerts["candid"])
    assert len(groups_of(parted) & groups_of(whole)) > 0.98 * len(whole.orbits)
    assert len(parted.orbits) == pytest.approx(len(whole.orbits), rel=0.01)
    assert pd.read_parquet(folder / "astrometry.parquet")["n_alerts"].sum() == len(alerts)

    before = files_of(folder)
    link(alerts.drop(columns="candid"), folder, config=config)
    with pytest.raises(InputError, match="is already in the catalog"):
        link(alerts[:1].assign(jd=alerts["jd"].max() + 300, ra=180.0), folder, config=config)
    assert files_of(folder) == before

    undone = sorted(json.loads((folder / "catalog.json").read_text())["nights"])[6]
    undo(folder, undone)
    kept = pd.concat(night for k, night in enumerate(nights_of(alerts)) if k != 6)
    assert all_candids(folder) == sorted(kept["candid"])


@pytest.mark.usefixtures("in_parts")
def test_an_orbit_sleeps_on_disk_and_is_picked_up_under_its_name(tmp_path):
    season = [night + hours / 24 for night in range(0, 28, 3) for hours in (0, 1)]
    alerts = alerts_of(body(), [*season, 90, 90.04])
    (name,) = link(alerts[:-2], tmp_path, config=PAGED).orbits["ssoCandId"]
    catalog = link(alerts[-2:], tmp_path, config=PAGED)
    assert groups_of(catalog) == as_groups(alerts)
    assert catalog.orbits["ssoCandId"].tolist() == [name]


@pytest.mark.usefixtures("in_parts")
@pytest.mark.parametrize("share", [0.5, 1e-6], ids=["at once", "from the backlog"])
def test_an_orbit_looks_back_for_old_alerts_on_disk(tmp_path, monkeypatch, share):
    monkeypatch.setattr("fink_fat_module.jobs.paged.job._LOOK_BACK_SHARE", share)
    monkeypatch.setattr("fink_fat_module.jobs.paged.job._UPKEEP_SHARE", share)
    monkeypatch.setattr("fink_fat_module.jobs.paged.job._UPKEEPS_PER_BACKLOG_SEARCH", 1)
    season = [night + hours / 24 for night in range(0, 28, 3) for hours in (0, 1)]
    alerts = alerts_of(body(), [-60, -59.96, -40, -39.96, *season]).sort_values("jd")
    for night in nights_of(alerts):
        catalog = link(night, tmp_path, config=PAGED)
    assert groups_of(catalog) == as_groups(alerts)


@pytest.mark.usefixtures("in_parts")
@pytest.mark.parametrize("stray", [-40, 60, 150], ids=["before", "between", "after"])
def test_seasons_that_come_late_find_their_alerts_on_nights_that_came_earlier(tmp_path, stray):
    days = [start + day for start in (0, 100) for day in every_other_night(7)]
    early, late = alerts_of(body(), [stray, stray + 0.04], seed=1), alerts_of(body(), days)
    link(early, tmp_path, config=PAGED)
    assert groups_of(link(late, tmp_path, config=PAGED)) == as_groups(pd.concat([early, late]))


def every_other_night(n_nights):
    return [2 * night + hours / 24 for night in range(n_nights) for hours in (0, 1)]


@pytest.mark.usefixtures("in_parts")
@pytest.mark.parametrize("pieces", [[[0, 1]], [[0], [1]], [[1], [0]]], ids=["whole", "halves", "backwards"])
def test_a_settled_orbit_takes_a_night_without_its_old_alerts_and_agrees_with_a_full_fit(
    tmp_path, part_sizes, pieces
):
    alerts = alerts_of(body(), every_other_night(12))
    link(alerts[:18], tmp_path, config=PAGED)
    part_sizes.clear()
    for night in nights_of(alerts[18:]):
        for piece in pieces:
            catalog = link(night.iloc[piece], tmp_path, config=PAGED)
    assert len(part_sizes) == 3 * len(pieces)
    assert max(part_sizes) <= 12
    assert catalog.alerts["candid"].tolist() == alerts["candid"].tolist()
    ours, full = catalog.orbits.iloc[0], fit(alerts.assign(name="x"), "name").orbits.iloc[0]
    assert (
        ours[["n_alerts", "n_nights", "arc_days", "status"]].tolist()
        == full[["n_alerts", "n_nights", "arc_days", "status"]].tolist()
    )
    for element in ("a", "e", "i", "mean anomaly"):
        assert ours[element] == pytest.approx(full[element], abs=0.2 * full[f"rms_{element}"])
        assert ours[f"rms_{element}"] == pytest.approx(full[f"rms_{element}"], rel=0.02)
    assert ours["chi_reduced"] == pytest.approx(full["chi_reduced"], rel=0.02)
    assert catalog.alerts["residual_ra_arcsec"].abs().max(skipna=False) < 0.4


@pytest.mark.usefixtures("in_parts")
@pytest.mark.parametrize("fate", ["refitted", "dissolved", "seen from another site"])
def test_an_abridged_orbit_that_does_more_than_grow_is_judged_again_whole(
    tmp_path, monkeypatch, part_sizes, fate
):
    days = every_other_night(10)
    early, last = (
        alerts_of(body(), days[:18]),
        alerts_of(body(), days[18:], seed=1, site="X05" if "site" in fate else "I41"),
    )
    (name,) = link(early, tmp_path, config=PAGED).orbits["ssoCandId"]

    def link_night(state, fresh, workers):
        steps.link_night(state, fresh, workers)
        if fate == "refitted":
            Night(state, int(state.indexes.numbers[-1]), workers).review(fresh)
        if fate == "dissolved":
            state.dissolve(state.tracks_of(fresh))

    monkeypatch.setattr("fink_fat_module.linking.orbit.linker.link_night", link_night)
    part_sizes.clear()
    catalog = link(last, tmp_path, config=PAGED)
    assert part_sizes[:2] == [12, 8 if fate == "dissolved" else 20]
    assert catalog.orbits[["ssoCandId", "n_alerts"]].to_numpy().tolist() == [[name, len(catalog.alerts)]]
    assert len(catalog.alerts) >= part_sizes[1]
    assert all_candids(flat(tmp_path)) == sorted([*early["candid"], *last["candid"]])


@pytest.mark.usefixtures("in_parts")
def test_a_former_name_stays_with_a_track_that_the_part_lacks(tmp_path):
    shortened, other = alerts_of(body(), PAIRS[:6]), alerts_of(body(ra=40.0), PAIRS[:6], seed=1)
    (name,) = link(shortened, tmp_path, config=PAGED).orbits["ssoCandId"]
    assert undo(tmp_path, "2020-09-23").orbits.empty
    with writing(tmp_path, "orbit") as opened:
        store = PageStore(opened, 20_000, 1)
        assert store.metadata.held_former == {name}
        store.metadata.former[name] = other["candid"].to_numpy()
        store.commit(opened.manifest, {})
    (others_name,) = link(other, tmp_path, config=PAGED).orbits["ssoCandId"]
    assert others_name != name
    assert {*link(shortened, tmp_path, config=PAGED).orbits["ssoCandId"]} == {name, others_name}


@pytest.mark.usefixtures("in_parts")
def test_the_number_of_files_does_not_follow_the_number_of_calls(tmp_path):
    for k in range(20):
        link(
            pd.DataFrame({"jd": [2459110.85 + 40 * k], "ra": [18.0 * k], "dec": [20.0]}),
            tmp_path,
            config=PAGED,
        )
    assert len(pages_of(tmp_path)) <= 8
    assert len(pd.read_parquet(flat(tmp_path) / "old_obs.parquet")) == 20


def test_a_stray_old_alert_does_not_share_a_page_with_tonights(tmp_path):
    link(alerts_of(body(), [-400, 0, 0.04]), tmp_path, config=PAGED)
    pages = pd.read_parquet(next(tmp_path.glob("store/revision-*/pages.parquet")))
    assert pages["n_alerts"].tolist() == [1, 2]
    assert (pages["first_night"] == pages["last_night"]).all()


def test_a_damaged_page_is_named_and_the_folder_left_untouched(paged, small_survey, tmp_path):
    folder = shutil.copytree(paged, tmp_path / "catalog")
    page = max(folder.glob("store/pages/*-alerts.arrow"))
    page.write_bytes(page.read_bytes()[:-1] + b"?")
    before = files_of(folder)
    with pytest.raises(InputError, match=f"damaged.*{page.name} has changed"):
        link(alerts_of(body()).drop(columns="candid"), folder, config=SMALL_PAGES)
    assert files_of(folder) == before


@pytest.mark.usefixtures("in_parts")
def test_an_orbit_that_gains_two_alerts_does_not_write_its_others_again(tmp_path):
    alerts = alerts_of(body(), every_other_night(25))
    link(alerts[:34], tmp_path, config=PAGED)
    n_written = []
    for night in nights_of(alerts[34:]):
        before = pages_of(tmp_path)
        catalog = link(night, tmp_path, config=PAGED)
        (name,) = (name for name in pages_of(tmp_path).keys() - before.keys() if "alerts" in name)
        n_written.append(len(pd.read_feather(tmp_path / "store/pages" / name)))
        assert catalog.alerts["candid"].tolist() == alerts["candid"][: len(catalog.alerts)].tolist()
        assert verify(tmp_path).empty
    assert n_written == [2, 4, 6, 42, 2, 4, 6, 8]  # once they are a quarter of the rest, all are
    assert len(catalog.alerts) == 50
    assert len(pages_of(tmp_path)) == 5


@pytest.mark.usefixtures("in_parts")
@pytest.mark.parametrize("n_days", [12, *(pytest.param(n, marks=pytest.mark.long) for n in (1, 470))])
def test_a_call_loads_little_of_the_index_and_misses_no_track(paged, tmp_path, monkeypatch, n_days):
    monkeypatch.setattr("fink_fat_module.catalog.paged.segments._SEGMENT_TRACKS", 15)
    folder, config = shutil.copytree(paged, tmp_path / "catalog"), load_config(SMALL_PAGES)
    orbits = open_catalog(folder).orbits
    jd = orbits["ref_epoch"].max() + n_days
    sharp = orbits.nsmallest(200, "rms_a")[["ssoCandId"]][::20]
    places = read_alerts(ephemeris(folder, sharp.assign(jd=jd))[["jd", "ra", "dec"]])

    def tracks_read(opened, k, is_all_loaded):
        store = PageStore(opened, config.catalog.most_alerts, 1)
        store.load(is_all_loaded)
        planner = Planner(store, Rules.from_settings(config.linking), config.catalog, 0)
        ((part,),) = planner.rounds(places[k : k + 1].assign(given=0, stored=-1))
        return sorted(part.query.tracks), len(store.index["track"])

    with writing(folder, "orbit") as opened:
        for days_before in (n_days, 1):  # as the last night leaves it, and as a call on the eve does
            store = PageStore(opened, config.catalog.most_alerts, 1)
            store.load()
            store.load_near(cell_set_of(places), 0.0, places["mjd_tt"][0] - days_before)
            store._loaded = ()  # so that none is kept at its old size
            store.commit(opened.manifest, {})
            shares = []
            for k in range(len(places)):
                (ours, n_loaded), (all_, n_tracks) = (tracks_read(opened, k, each) for each in (False, True))
                assert ours == all_ != []
                shares.append(n_loaded / n_tracks)
    assert np.mean(shares) < 0.6

    before = {*folder.glob("store/pages/*-index.arrow")}
    link(places[["jd", "ra", "dec"]], folder, config=SMALL_PAGES)
    after = {*folder.glob("store/pages/*-index.arrow")}
    link(places[["jd", "ra", "dec"]].assign(jd=jd + 0.3), folder, config=SMALL_PAGES)
    assert len(after & {*folder.glob("store/pages/*-index.arrow")}) > 0.7 * len(after)
    assert after != before
    assert verify(folder).empty


def test_opening_reads_no_index_until_names_are_asked_for_even_after_a_commit(paged, tmp_path, monkeypatch):
    folder, content, read = shutil.copytree(paged, tmp_path / "catalog"), PageReader.content, []
    monkeypatch.setattr(PageReader, "content", lambda *given: read.append(given[1]) or content(*given))
    opened, segments = open_catalog(folder), [*folder.glob("store/pages/*-index.arrow")]
    assert not read

    late = opened.alerts[["jd", "ra", "dec"]][:1]
    link(late.assign(jd=late["jd"] + 500), folder, config=SMALL_PAGES)
    assert not any(path.exists() for path in segments)
    assert sorted(opened.names()) == sorted(opened.orbits["ssoCandId"]) != []
