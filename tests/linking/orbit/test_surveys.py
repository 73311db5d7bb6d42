"""Whole surveys, simulated and real, scored by labels that the linker never sees."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.cases import every_second_night, scrambled, with_noise
from fink_fat_module import link, open_catalog, simulate
from fink_fat_module.evaluation.scoring import score
from fink_fat_module.evaluation.survey import SURVEYS, observe
from tests.catalogs import assert_same_outputs, referee_score
from tests.shared_data import shared


def test_a_simulated_survey(small_survey, small_catalog):
    result = score(open_catalog(small_catalog), small_survey.labels)
    assert len(result.bodies) > 200
    assert result.efficiency > 0.98
    assert result.purity > 0.99


@pytest.mark.slow
def test_faint_bodies_that_are_mostly_seen_once_a_night_are_found_in_a_full_rubin_field():
    field = {"width_deg": 9.3, "height_deg": 6.2, "field_deg": 3.1, "false_per_real": 1.0}
    alerts, labels = observe(replace(SURVEYS["rubin"], nights=tuple(range(0, 40, 2)), **field), seed=0)
    assert score(link(alerts), labels).efficiency > 0.985


def test_row_order_threads_and_labels_change_nothing(small_survey, small_catalog, tmp_path):
    for threads in (1, 3):
        link(
            small_survey.alerts.sample(frac=1, random_state=threads), tmp_path / str(threads), threads=threads
        )
        assert_same_outputs(tmp_path / str(threads), small_catalog)
    labels = np.random.default_rng(0).integers(50, size=len(small_survey.alerts)).astype(str)
    misled = link(small_survey.alerts.assign(ssnamenr=labels, objectId=labels))
    pd.testing.assert_frame_equal(misled.orbits, open_catalog(small_catalog).orbits, check_exact=True)


def test_tracks_that_dispute_their_alerts_end_alike_on_any_threads(tmp_path):
    alerts = simulate("ztf", seed=1, bodies_per_deg2=0.3).alerts
    ghosts = alerts.sample(frac=0.8, random_state=0).drop(columns="candid")  # twins, for tracks to dispute
    ghosts["dec"] += 0.1 / 3600
    ghosts["magpsf"] -= 1.1  # or they would be copies
    for threads in (1, 3):
        catalog = link([alerts, ghosts], tmp_path / str(threads), threads=threads)
    assert catalog.alerts["candid"].is_unique
    assert len(catalog.alerts) > len(alerts)
    assert_same_outputs(tmp_path / "1", tmp_path / "3")


@pytest.mark.slow
@pytest.mark.parametrize(
    "columns", [slice(None), ["candid", "jd", "ra", "dec", "site"]], ids=["full", "bare"]
)
def test_a_crowded_rubin_field(columns):
    alerts, labels = simulate("rubin", seed=2)
    assert len(alerts) / 7 == pytest.approx(10_000, rel=0.1)
    result = score(link(alerts.loc[:, columns]), labels)
    assert result.efficiency > 0.97
    assert result.purity > 0.99


@pytest.mark.slow
def test_the_papers_month(month_catalog, month_labels):
    result = referee_score(month_catalog, month_labels)
    assert result["efficiency"] >= 0.9988
    assert result["purity"] >= 0.9999
    assert result["alerts_in_two_orbits"] == 0
    assert result["duplicate_orbits"] <= 2
    assert result["groups"]["near-Earth"][0] >= 132
    assert result["groups"]["distant"][0] >= 11


@pytest.mark.slow
@pytest.mark.long
def test_a_strip_of_the_month_night_by_night_gives_the_same_catalog(tmp_path):
    alerts = pd.read_parquet(shared("data/ztf_2020_09/alerts.parquet")).query("20 < ra < 28")
    link(alerts, tmp_path / "at once")
    for _, night in alerts.groupby("nid"):
        catalog = link(night, tmp_path / "by night")
    assert catalog.revision == alerts["nid"].nunique() > 15
    assert_same_outputs(tmp_path / "by night", tmp_path / "at once")


@pytest.fixture(scope="module")
def candidates():
    return link(shared("data/ztf_candidates/alerts.parquet"))


@pytest.mark.slow
@pytest.mark.long
def test_the_candidate_stream(candidates):
    assert (candidates.orbits["rms_a"] > 0).sum() >= 1370
    paper = pd.read_parquet(shared("data/ztf_candidates/paper_trajectories.parquet"))
    paper["ours"] = paper["d:candid"].map(candidates.alerts.set_index("candid")["ssoCandId"].astype(str))
    whole = [
        rows["ours"].notna().all() and rows["ours"].nunique() == 1
        for _, rows in paper.groupby("d:ssoCandId")
        if rows["Ast_Name"].nunique() == 1 and rows["Ast_Name"].iloc[0] != "null"
    ]
    assert len(whole) > 100
    assert np.mean(whole) >= 0.98


@pytest.mark.slow
@pytest.mark.long
def test_the_moons_in_the_candidate_stream(candidates):
    """Himalia's mean orbit has 11.44 million km and 28 degrees; Nereid's, 5.51 million km and e = 0.75."""
    moons = candidates.orbits.dropna(subset=["moon_of"]).set_index("ssoCandId")
    himalia = moons.loc[candidates.alerts.set_index("candid").loc[1630357070015015027, "ssoCandId"]]
    assert (himalia["moon_of"], himalia["moon_a"]) == ("Jupiter", pytest.approx(11.44 / 149.6, rel=0.01))
    assert himalia["moon_i"] == pytest.approx(28, abs=2)
    (nereid,) = moons.loc[moons["moon_of"] == "Neptune", ["moon_a", "moon_e"]].to_numpy()
    assert nereid == pytest.approx([5.51 / 149.6, 0.75], rel=0.01)
    assert 6 <= (moons["moon_of"] == "Jupiter").sum() <= 8  # the paper names six


@pytest.mark.slow
@pytest.mark.long
def test_scrambled_nights_give_no_orbits(candidates):
    alerts = pd.read_parquet(shared("data/ztf_candidates/alerts.parquet"))
    last_jd = alerts["jd"].quantile(0.3)
    n_real = candidates.alerts.query("jd < @last_jd")["ssoCandId"].nunique()
    assert len(link(scrambled(alerts[alerts["jd"] < last_jd])).orbits) < 0.01 * n_real


@pytest.mark.slow
def test_a_strip_of_the_month_among_false_detections_and_with_half_its_nights(month_labels, tmp_path):
    alerts = with_noise(pd.read_parquet(shared("data/ztf_2020_09/alerts.parquet")).query("20 < ra < 35"))
    for given, least_efficiency in ((alerts, 0.98), (every_second_night(alerts), 0.97)):
        link(given, folder := tmp_path / str(len(given)))
        result = referee_score(folder, month_labels[month_labels["candid"].isin(given["candid"])])
        assert result["efficiency"] >= least_efficiency
        assert result["purity"] >= 0.997


@pytest.mark.slow
def test_asteroids_followed_for_years_give_one_orbit_each():
    catalog = link(shared("data/ztf_long_arcs.parquet"))
    assert len(catalog.orbits) == 10
    assert (catalog.alerts.groupby("ssoCandId", observed=True)["ssnamenr"].nunique() == 1).all()
    assert len(catalog.alerts) >= 3195
    assert catalog.orbits["residual_arcsec"].max() < 0.2


def test_two_real_seasons_are_likelier_one_body_as_they_are_than_if_equally_bright():
    alerts = pd.read_parquet(shared("data/ztf_long_arcs.parquet"))
    months = alerts.groupby(["i:ssnamenr", alerts["i:jd"] // 40])
    n_compared = 0
    for _, mags in months["i:magpsf"].mean()[months.size() >= 12].groupby(level=0):
        if (dimming := mags.max() - mags.min()) > 1:
            bright, faint = months.get_group(mags.idxmin()), months.get_group(mags.idxmax())
            brightened = faint.assign(**{"i:magpsf": faint["i:magpsf"] - dimming})
            real, equal = (
                link(pd.concat([bright, each])).orbits["log_odds"].item() for each in (faint, brightened)
            )
            assert real > equal
            n_compared += 1
    assert n_compared >= 4
