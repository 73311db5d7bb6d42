"""Sparse cadences, seasons years apart, and stars, all with the default settings."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import cases
from fink_fat_module import link
from tests.catalogs import assert_same_outputs, settings_file, shared_module
from tests.shared_data import shared


def sparse_score(catalog, labels):
    return shared_module("score").score(catalog.alerts, labels.reset_index(drop=True), any_gap=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "efficiency", "n_duplicates"),
    [
        ("rubin_distant", 0.995, 0),
        ("des_distant", 0.99, 0),
        pytest.param("mpc_decades", 1, 0, marks=pytest.mark.long),
        ("rubin_crowded", 0.958, 0),
    ],
)
def test_other_peoples_detections(name, efficiency, n_duplicates):
    catalog = link(shared(f"data/surveys/{name}/alerts.parquet"))
    result = sparse_score(catalog, pd.read_parquet(shared(f"data/surveys/{name}/labels.parquet")))
    assert result["efficiency"] >= efficiency
    assert result["purity"] >= 0.995
    assert result["duplicate_orbits"] <= n_duplicates
    assert result["arc_completeness"] >= 0.99


def test_distant_bodies_are_found_among_stars_and_the_stars_give_nothing(caplog):
    alerts, labels = cases.star_field(n_distant=10, seed=1)
    result = sparse_score(link(alerts), labels)
    assert (result["orbits"], result["found"], result["purity"]) == (10, 10, 1)
    assert "taken for stars" in caplog.text


def test_bodies_of_two_nights_from_many_sites():
    alerts, labels = cases.mixed_sites(400, seed=3)
    catalog = link(alerts)
    assert cases.found_share(catalog.alerts, labels) > 0.95
    assert sparse_score(catalog, labels)["purity"] > 0.99


def test_real_weeks_that_are_years_apart_give_one_orbit_for_each_asteroid():
    years = pd.read_parquet(shared("data/ztf_long_arcs.parquet")).sort_values("i:jd")
    weeks = []
    for _, alerts in years.groupby("i:ssnamenr"):
        jd = alerts["i:jd"].to_numpy()
        n_nights = np.array([len(np.unique(jd[(t <= jd) & (jd < t + 7)].astype(int))) for t in jd])
        first = jd[n_nights.argmax()]
        second = jd[np.where(np.abs(jd - first) > 300, n_nights, 0).argmax()]
        weeks.append(alerts[((first <= jd) & (jd < first + 7)) | ((second <= jd) & (jd < second + 7))])
    orbits = link(weeks).orbits
    assert len(orbits) <= 10
    assert (orbits["arc_days"] > 290).sum() >= 8


@pytest.fixture(scope="module")
def seasons():
    return cases.short_seasons(20, seed=2)


def test_short_seasons_merge_and_keep_their_oldest_name(seasons, tmp_path):
    alerts, labels = seasons
    result = sparse_score(whole := link(alerts, tmp_path / "whole"), labels)
    assert (result["efficiency"], result["purity"]) == (1, 1)
    assert len(whole.orbits) <= 21
    for _, year in alerts.groupby(alerts["obsTime"] // 1000):
        link(year, tmp_path / "steps")
    assert_same_outputs(tmp_path / "steps", tmp_path / "whole")
    first_jd = whole.alerts.groupby("ssoCandId", observed=True)["jd"].min()
    named_jd = pd.to_datetime(first_jd.index.astype(str).str[2:10]).to_julian_date()
    assert np.abs(named_jd - first_jd.to_numpy()).max() < 12


def test_seasons_stay_apart_beyond_the_users_limit(seasons, tmp_path):
    catalog = link(seasons[0], config=settings_file(tmp_path, "sleep_limit = 50"))
    assert catalog.orbits["arc_days"].max() < 100
