"""Impactors, close passers and spacecraft: real ones against the record, and made-up ones against scipy."""

import erfa
import numpy as np
import pandas as pd
import pytest

from benchmarks.near_earth import denser, moid_errors_au
from fink_fat_module import InputError, approaches, ephemeris, export, fit, link, read_alerts
from fink_fat_module.cli.main import run
from tests.bodies import START_JD, alerts_of, body
from tests.catalogs import assert_same_outputs
from tests.flybys import AU_KM, TT_DAYS, earth, flight, near_the_earth, sightings
from tests.shared_data import shared

jobs = pytest.mark.parametrize(
    "job", [link, lambda alerts: fit(alerts.assign(arc="x"), "arc")], ids=["link", "fit"]
)


def real(name):
    return read_alerts(shared(f"data/bodies/{name}"))


def only_orbit(catalog, alerts):
    ((_, orbit),) = catalog.orbits.iterrows()
    assert orbit["status"] == "fitted"
    assert (~catalog.alerts["is_outlier"]).sum() >= 0.9 * len(alerts)
    return orbit


def nearest(catalog):
    return approaches(catalog).nsmallest(1, "distance_km").iloc[0]


def jd_of(text):
    return pd.Timestamp(text).to_julian_date()


@jobs
def test_2008_tc3_enters_over_sudan(job):
    """Farnocchia et al. (2017, Icarus 294, 218)."""
    catalog = job(alerts := real("2008TC3.obs"))
    orbit, entry = only_orbit(catalog, alerts), nearest(catalog)
    assert (orbit["orbit_class"], orbit["impact_probability"]) == ("Apollo", 1)
    assert orbit["q"] == pytest.approx(0.9, abs=0.02)
    assert entry["jd"] == pytest.approx(jd_of("2008-10-07 02:45:30"), abs=5 / 86400, rel=0)
    assert (entry["latitude_deg"], entry["longitude_deg"]) == pytest.approx((21.1, 30.5), abs=0.3)
    seen = ephemeris(
        catalog, pd.DataFrame({"ssoCandId": orbit["ssoCandId"], "jd": entry["jd"] + np.array([-0.01, 0.01])})
    )
    assert seen["ra"].notna().tolist() == [True, False]


@jobs
def test_seven_positions_of_2014_aa_foretell_its_impact(job):
    catalog = job(alerts := real("2014AA.obs"))
    assert only_orbit(catalog, alerts)["n_nights"] == 1
    assert nearest(catalog)["impact_probability"] > 0.9


@jobs
@pytest.mark.parametrize(
    ("name", "date", "km", "within_km"),
    [
        ("2024MK.obs", "2024-06-29 13:48", 295_000, 2950),
        ("apophis_2004_2020.obs", "2029-04-13 21:45", 38_000, 1500),
    ],
)
def test_close_passers_miss(job, name, date, km, within_km):
    catalog = job(alerts := real(name))
    assert only_orbit(catalog, alerts)["is_pha"]
    closest = nearest(catalog)
    assert closest["jd"] == pytest.approx(jd_of(date), abs=5 / 1440, rel=0)
    assert closest["distance_km"] == pytest.approx(km, abs=within_km)
    assert closest["impact_probability"] < 1e-6
    assert np.isnan(closest["latitude_deg"])


@jobs
def test_3i_is_as_unbound_as_jpl_says(job):
    orbit = only_orbit(job(alerts := real("3I.csv")), alerts)
    assert abs(orbit["e"] - 6.139) < 3 * orbit["rms_e"] < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["2008TC3.obs", "2024MK.obs", "apophis_2004_2020.obs"])
def test_ten_times_as_many_positions_of_a_close_pass_are_one_orbit(name):
    alerts = real(name)
    many = denser(alerts, link(alerts).orbits, 10)
    only_orbit(link(many), many)


def test_a_close_pass_night_by_night_gives_the_same_catalog(tmp_path):
    link(alerts := real("2024MK.obs"), tmp_path / "whole")
    for _, nights in alerts.groupby(alerts["nid"] // 4):
        link(nights, tmp_path / "steps")
    assert_same_outputs(tmp_path / "whole", tmp_path / "steps")


def test_the_moid_is_that_of_a_brute_force_search():
    shared("data/mpc/NEA.txt.gz")
    assert np.abs(moid_errors_au(every=100)).max() < 1e-6


def unit_vectors(seed):
    """Two at right angles."""
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 2)))[0].T


@jobs
@pytest.mark.parametrize(("seed", "km_s", "hours"), [(0, 13, 12), (1, 20, 3), (2, 15, 1.5), (3, 28, 6)])
def test_a_made_up_impactor_enters_where_it_was_put(job, seed, km_s, hours):
    longitude, latitude = np.random.default_rng(seed).uniform((-3, -1), (3, 1))
    to_sky = erfa.c2t06a(START_JD, TT_DAYS, START_JD, 0, 0, 0).T
    entry_km = to_sky @ erfa.gd2gc(1, longitude, latitude, 1e5) / 1000
    down, aside = -entry_km / np.linalg.norm(entry_km), np.cross(entry_km, unit_vectors(seed)[0])
    path = flight(near_the_earth(entry_km, km_s * (0.8 * down + 0.6 * aside / np.linalg.norm(aside))), -1, 0)
    days = -np.concatenate(
        [start * hours / 24 - np.arange(6) * hours / 1000 for start in (1, 0.7, 0.45, 0.2)]
    )
    catalog = job(alerts := sightings(path, days, ("I41", "X05"), seed=seed))
    only_orbit(catalog, alerts)
    entry = nearest(catalog)
    assert (entry["status"], entry["impact_probability"]) == ("impact", 1)
    assert entry["jd"] == pytest.approx(START_JD, abs=5 / 86400, rel=0)
    assert (entry["longitude_deg"], entry["latitude_deg"]) == pytest.approx(
        np.degrees([longitude, latitude]), abs=0.3
    )


@jobs
@pytest.mark.parametrize(
    ("seed", "km", "km_s", "visits"),
    [
        (0, 9_000, 12, [-0.3, -0.2, -0.1, 0.15, 1.0]),
        (1, 60_000, 8, [0.05, 0.1, 0.2, 1.1, 2.1]),
        (2, 400_000, 15, [-0.08, -0.03, 0.0, 0.06]),
        (3, 1_500_000, 10, [-2, -1, 0, 1]),
    ],
)
def test_a_made_up_passer_misses_by_what_it_was_given(job, seed, km, km_s, visits):
    up, ahead = unit_vectors(seed)
    path = flight(near_the_earth(km * up, km_s * ahead), -3, 3)
    days = np.add.outer(visits, np.arange(4) * 0.002).ravel()
    catalog = job(alerts := sightings(path, days, ("I41", "X05"), seed=seed))
    only_orbit(catalog, alerts)
    ((_, closest),) = approaches(catalog, start=START_JD - 5, stop=START_JD + 5).iterrows()
    assert closest["distance_km"] == pytest.approx(km, abs=4 * closest["sigma_distance_km"] + 1e-3 * km)
    assert closest["jd"] == pytest.approx(START_JD, abs=(4 * closest["sigma_time_s"] + 2) / 86400, rel=0)
    assert closest["speed_km_s"] == pytest.approx(km_s, rel=0.02)


def spacecraft(kind):
    outward, ahead = (vector / np.linalg.norm(vector) for vector in (earth(0)["p"], earth(0)["v"]))
    if kind == "bound":
        return flight(near_the_earth(6e5 * outward, 0.75 * ahead), 0, 7)
    return flight(
        near_the_earth(0.0101 * AU_KM * outward + 3e5 * np.cross(outward, ahead), 0.3 * ahead), 0, 7
    )


@jobs
@pytest.mark.parametrize("kind", ["bound", "L2"])
def test_a_spacecraft_is_flagged_and_is_not_reported_unless_asked_for(job, kind, tmp_path, caplog):
    days = np.add.outer([0, 1, 2, 4, 6], [-0.05, -0.03, 0.0, 0.04]).ravel()
    catalog = job(sightings(spacecraft(kind), days))
    assert catalog.orbits[["orbit_class", "neo_probability", "is_pha"]].to_numpy().tolist() == [
        ["possibly artificial", 0, False]
    ]
    assert "may be spacecraft" in caplog.text
    assert approaches(catalog).empty
    assert not approaches(catalog, include_artificial=True).empty
    assert [export(catalog, tmp_path / "report.obs", include_artificial=wish) for wish in (False, True)] == [
        0,
        1,
    ]


def test_an_orbit_too_uncertain_for_a_date_gives_none():
    crosser = alerts_of(body(distance_au=0.3, speed=0.95, heading_deg=0.5, dec=0, radial=0.1), arc="x")
    table = approaches(fit(crosser, "arc"), start="2100-01-01", stop="2110-01-01")
    assert table["status"].tolist() == ["uncertain"]
    assert table[["jd", "distance_km", "impact_probability"]].isna().all(axis=None)
    assert table["uncertain_from_jd"][0] == pytest.approx(jd_of("2100-01-01"), abs=1e-6, rel=0)


def test_an_orbit_that_misses_its_alerts_is_not_called_fitted(caplog):
    alerts = alerts_of(body(distance_au=0.05), np.arange(20) / 3, noise_arcsec=150, arc="x")
    assert fit(alerts, "arc").orbits[["status", "rms_a"]].to_numpy().tolist() == [["poor", -1]]
    assert "x: no orbit fits" in caplog.text


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ({"within": 0}, "within must be"),
        ({"start": "soon"}, "start must be"),
        ({"start": "2030-01-01", "stop": "2029-01-01"}, "before start"),
    ],
)
def test_bad_choices_are_refused_by_cause(small_catalog, choices, cause):
    with pytest.raises(InputError, match=cause):
        approaches(small_catalog, **choices)


def test_the_command_prints_or_writes_the_table(tmp_path, capsys):
    link(real("2008TC3.obs"), tmp_path / "catalog")
    assert run(["approaches", str(tmp_path / "catalog")]) == 0
    assert "2008-10-07T02:45:3" in capsys.readouterr().out
    assert (
        run(
            [
                "approaches",
                str(tmp_path / "catalog"),
                "--start",
                "2009-01-01",
                "-o",
                str(tmp_path / "none.csv"),
            ]
        )
        == 0
    )
    assert {"ssoCandId", "jd", "sigma_distance_km", "longitude_deg"} < set(
        none := pd.read_csv(tmp_path / "none.csv")
    )
    assert none.empty


def test_after_a_flyby_its_orbit_finds_the_positions_of_ten_years_before():
    alerts = real("2024MK.obs")
    early = alerts["candid"][alerts["jd"] < alerts["jd"].max() - 3000]
    assert len(early) > 0
    assert early.isin(link(alerts).alerts["candid"]).all()
