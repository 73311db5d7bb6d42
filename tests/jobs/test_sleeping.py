"""Orbits that sleep through a gap: how they are found again, and what they cost meanwhile."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from fink_fat_module import ephemeris, link, simulate
from fink_fat_module.catalog.paged.store import PageStore
from fink_fat_module.evaluation.survey import SURVEYS, observe
from fink_fat_module.jobs.paged.update import PartUpdate
from tests.bodies import groups_of
from tests.jobs.test_paged import PAGED
from tests.shared_data import shared


@pytest.mark.usefixtures("either_layout")
def test_in_a_crowd_one_night_wakes_the_orbits_that_it_shows_and_no_others(tmp_path):
    strip = {"width_deg": 14.0, "height_deg": 2.0, "bodies_per_deg2": 20.0, "false_per_real": 2.0}
    alerts, labels = observe(replace(SURVEYS["rubin"], nights=(0, 3, 6, 9, 12, 45), **strip), seed=1)
    is_late, bodies = alerts["jd"] > alerts["jd"].max() - 1, labels.set_index("candid")["name"]
    before = link(alerts[~is_late], tmp_path).alerts
    before = before[before.groupby("ssoCandId", observed=True)["nid"].transform("nunique") >= 4]
    names = before.groupby(before["candid"].map(bodies))["ssoCandId"].first().astype(str)
    late = alerts[is_late].assign(body=lambda table: table["candid"].map(bodies))
    seen_twice = late[late["body"].isin(names.index) & late["body"].duplicated(keep=False)]

    after = link(alerts[is_late], tmp_path).alerts.set_index("candid")["ssoCandId"].astype(str)
    assert len(seen_twice) > 50
    assert (seen_twice["candid"].map(after) == seen_twice["body"].map(names)).mean() > 0.95
    assert after.index.isin(late["candid"][late["body"].isna()]).sum() <= 1


def test_in_a_crowd_a_long_orbit_wakes_by_single_alerts_that_each_prove_little():
    strip = {"width_deg": 20.0, "height_deg": 2.0, "bodies_per_deg2": 10.0, "false_per_real": 6.0}
    alerts, labels = observe(replace(SURVEYS["rubin"], nights=(0, 1, 3, 5, 7, 9, 60, 62), **strip), seed=1)
    alerts["body"] = alerts["candid"].map(labels.set_index("candid")["name"].astype(object))
    alerts["night"] = (alerts["jd"] - alerts["jd"].min()).round()
    is_late = alerts["night"] > 30
    alerts = alerts[~(is_late & alerts["body"].notna() & alerts.duplicated(["body", "night"]))]

    linked = link(alerts.drop(columns=["body", "night"])).alerts.set_index("candid")["ssoCandId"]
    seen = alerts.assign(orbit=alerts["candid"].map(linked), is_late=is_late).dropna(subset=["body"])
    n_nights = seen.groupby(["body", "is_late"])["night"].nunique().unstack()
    back = seen[seen["body"].isin(n_nights.index[(n_nights[False] >= 5) & (n_nights[True] == 2)])]
    is_whole = back.groupby("body")["orbit"].nunique(dropna=False) == 1
    assert len(is_whole) > 30
    assert is_whole.mean() > 0.95


@pytest.mark.slow
@pytest.mark.usefixtures("in_parts")
@pytest.mark.long
def test_real_orbits_of_several_seasons_wake_without_their_old_alerts(tmp_path, monkeypatch):
    alerts, finish, woken = pd.read_parquet(shared("data/ztf_long_arcs.parquet")), PartUpdate.finish, []

    def noted(update, **more):
        nights, tracks = update.job.alerts["nid"], update._as_read.by_track
        woken.extend(update._as_read.n_unread[tracks["last_night"] < nights.max() - 30])
        return finish(update, **more)

    whole, is_late = link(alerts), alerts["i:jd"] > alerts["i:jd"].quantile(0.6)
    link(alerts[~is_late], tmp_path, config=PAGED)
    monkeypatch.setattr(PartUpdate, "finish", noted)
    for _, some in alerts[is_late].groupby(alerts["i:jd"] // 14):
        parted = link(some, tmp_path, config=PAGED)
    assert max(woken) > 100
    assert len(parted.orbits) == len(whole.orbits)
    for ours in groups_of(parted):
        assert min(len(ours ^ theirs) for theirs in groups_of(whole)) <= 0.01 * len(ours)


@pytest.mark.slow
@pytest.mark.usefixtures("in_parts")
def test_scattered_orbits_are_regrouped_so_that_a_field_reads_few_pages(tmp_path, pages_read):
    config, folder = {"catalog": {"flat_files": False, "alerts_in_memory": 50_000}}, tmp_path / "catalog"
    before = link(simulate("ztf", seed=1, bodies_per_deg2=2.0).alerts, folder, config=config)
    sharp, jd = before.orbits.nsmallest(300, "rms_a")[["ssoCandId"]], before.alerts["jd"].max() + 470
    near_misses = ephemeris(before, sharp.assign(jd=jd))[["ra", "dec"]].assign(jd=jd)
    near_misses["dec"] += 0.3

    def pages_for_three_fields():
        pages_read.clear()
        for k in range(3):
            link(
                near_misses[k : k + 1].assign(jd=jd + 0.01),
                trial := shutil.copytree(folder, tmp_path / "trial"),
                config=config,
            )
            shutil.rmtree(trial)
        return [table for _, table in pages_read].count("tracks")

    scattered = pages_for_three_fields()
    link(near_misses[:1].assign(jd=jd - 1), folder, config=config)
    after = link(near_misses, folder, config=config)
    assert pages_for_three_fields() < 0.6 * scattered
    pd.testing.assert_frame_equal(after.orbits, before.orbits)
    assert groups_of(after) == groups_of(before)


def test_upkeep_leaves_compact_pages_alone_when_others_need_it(tmp_path, monkeypatch):
    config, spreads_deg = {"catalog": {"flat_files": False, "alerts_in_memory": 50_000}}, []
    cut_afresh = PageStore.cut_afresh

    def noted(store, pages, places=None):
        if places is not None and pages["n_published"].all():
            for own in np.split(places.directions, np.cumsum(pages["n_published"])[:-1]):
                spreads_deg.append(np.degrees(np.sqrt(own.var(axis=0).sum())))
        cut_afresh(store, pages, places)

    monkeypatch.setattr(PageStore, "cut_afresh", noted)
    before = link(simulate("ztf", seed=1, bodies_per_deg2=2.0).alerts, tmp_path, config=config)
    sharp, jd = before.orbits.nsmallest(300, "rms_a")[["ssoCandId"]], before.alerts["jd"].max() + 120
    for night_jd in (jd, jd + 1, jd + 14):
        places = ephemeris(before, sharp.assign(jd=night_jd))
        link(places[["ra"]].assign(dec=places["dec"] + 0.3, jd=night_jd), tmp_path, config=config)
    assert min(spreads_deg) > 3
