"""What exposures covered, by their alerts or by a table, and what a miss costs."""

import math

import numpy as np
import pandas as pd
import pytest

from fink_fat_module import InputError, link, read_alerts, screen, tracklets
from fink_fat_module.cli.main import run
from fink_fat_module.observed.chance import per_exposure_sr
from fink_fat_module.observed.exposures import log_hit_pattern
from fink_fat_module.observed.visits import read_visits
from fink_fat_module.orbits.constants import DEGREE
from fink_fat_module.orbits.fitting.observations import fit_inputs_of
from fink_fat_module.settings import Settings
from fink_fat_module.tonight.observing import observe
from tests.bodies import START_JD, alerts_of, body
from tests.catalogs import assert_same_outputs
from tests.shared_data import shared

MJD = START_JD - 2_400_000.5


def random_points(n_exposures, n_each, ra=0.0, dec=5.0, side_deg=1.0, first_jd=START_JD, seed=0, **columns):
    rng, n_alerts = np.random.default_rng(seed), n_exposures * n_each
    east, north = rng.uniform(-side_deg / 2, side_deg / 2, (2, n_alerts))
    jd = first_jd + np.repeat(np.arange(n_exposures), n_each) / 2000
    table = {"obsTime": jd, "ra": (ra + east / np.cos(np.radians(dec + north))) % 360, "dec": dec + north}
    return pd.DataFrame({**table, "site": "I41", "rmsRA": 0.1, "rmsDec": 0.1, **columns})


def backgrounds_of(alerts, exposures=None):
    table = read_alerts(alerts)
    return table, observe(
        fit_inputs_of(table, Settings()).observations, read_visits(exposures, table)
    ).backgrounds


@pytest.mark.parametrize("n_exposures", [1, 2, 7, 200])
def test_the_chances_of_all_patterns_of_hits_add_up_to_one(n_exposures):
    chances = (
        math.comb(n_exposures, k) * math.exp(log_hit_pattern(float(k), float(n_exposures)))
        for k in range(1, n_exposures + 1)
    )
    assert sum(chances) == pytest.approx(1)


@pytest.mark.parametrize(("n_exposures", "n_each", "dec"), [(2, 2000, 5), (40, 100, 80), (300, 150, -20)])
def test_coverage_and_density_are_those_that_the_points_were_drawn_with(n_exposures, n_each, dec):
    fields = [
        random_points(n_exposures, n_each, dec=dec),
        random_points(3, 500, 40, first_jd=START_JD - 0.01),
    ]
    table, backgrounds = backgrounds_of(fields)
    is_first = (table["mjd_tt"] > MJD).to_numpy()
    assert np.median(backgrounds["n_exposures"][is_first]) == pytest.approx(n_exposures, rel=0.05)
    assert np.median(backgrounds["n_exposures"][~is_first]) == 3
    assert np.median(per_exposure_sr(backgrounds)[is_first]) * DEGREE**2 == pytest.approx(n_each, rel=0.25)


def test_an_exposure_that_was_too_shallow_does_not_count():
    table, backgrounds = backgrounds_of(
        [random_points(10, 200, mag=23.0), random_points(30, 200, first_jd=START_JD + 0.02, seed=1, mag=20.0)]
    )
    assert pd.Series(backgrounds["n_exposures"]).groupby(table["magpsf"]).median().to_dict() == {
        20: 40,
        23: 10,
    }


def test_a_few_alerts_show_no_coverage():
    assert not backgrounds_of(random_points(20, 3))[1]["n_exposures"].any()


def pointings(count=6, **columns):
    return pd.DataFrame({"mjd": MJD + np.arange(count) / 2000, "ra": 0.0, "dec": 5.0, **columns})


def corners(names):
    places = (359.5, 4.5, 359.5, 5.5, 0.5, 5.5, 0.5, 4.5)
    return dict(zip(names.split(), places))


TABLES = {
    "a radius": pointings(radius_deg=0.7, limiting_mag=22),
    "ZTF's corners": pointings(**corners("ra1 dec1 ra2 dec2 ra3 dec3 ra4 dec4")),
    "Rubin's detectors": pd.concat(
        [
            pointings(**corners("llcra llcdec ulcra ulcdec urcra urcdec lrcra lrcdec"), magLim=22.0).assign(
                ra=ra
            )
            for ra in (0, 0.1)
        ]
    ).rename(columns={"mjd": "expMidptMJD"}),
    "Rubin's scheduler": pointings(radius_deg=0.7, fiveSigmaDepth=22).rename(
        columns={"mjd": "observationStartMJD", "ra": "fieldRA", "dec": "fieldDec"}
    ),
    "Rubin's database": pointings(radius_deg=0.7).rename(
        columns={"mjd": "exp_midpt_mjd", "ra": "s_ra", "dec": "s_dec"}
    ),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_gives_the_coverage_that_the_alerts_do_not_show(kind):
    inside, outside = (
        random_points(2, 2, side_deg=0.9, mag=20.0),
        random_points(1, 1, dec=5.8, side_deg=0.01, mag=20.0),
    )
    table, backgrounds = backgrounds_of([inside, outside], TABLES[kind])
    assert backgrounds["n_exposures"].tolist() == np.where(table["dec"] < 5.5, 6, 0).tolist()


def test_rubins_visits_need_no_radius(caplog):
    alerts = random_points(1, 4, side_deg=2, site="X05")
    assert backgrounds_of(alerts, pointings())[1]["n_exposures"].tolist() == [6] * 4
    assert "Rubin's whole field" in caplog.text


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (pointings(), "no column radius_deg"),
        (pointings(radius_deg=-1), "radius_deg must be from"),
        (pointings(radius_deg="wide"), "not 'wide'"),
        (pointings(radius_deg=1, limiting_mag=99), "limiting_mag must be from"),
        (pointings(radius_deg=1).drop(columns="mjd"), "no column for time"),
        (pointings(0, radius_deg=1), "no usable rows"),
    ],
)
def test_a_bad_table_is_named(table, words):
    with pytest.raises(InputError, match=f"the exposures.*{words}"):
        tracklets(alerts_of(body()), exposures=table)


def test_a_table_of_other_nights_or_fields_is_noted(caplog):
    link(alerts_of(body()), exposures=pointings(radius_deg=1).assign(ra=40))
    assert "lack 3 of the alerts' 4 nights" in caplog.text
    assert "2 alerts lie outside all the exposures" in caplog.text
    with pytest.raises(InputError, match="classic linker has no use"):
        link(alerts_of(body()), exposures=pointings(radius_deg=1), linker="classic")


def test_misses_count_against_a_pair(tmp_path):
    alerts_of(body(), [0, 0.03]).to_csv(tmp_path / "pair.csv", index=False)
    random_points(2, 4).to_csv(tmp_path / "others.csv", index=False)
    chances = []
    for count in (2, 400):
        pointings(count, radius_deg=1).to_csv(tmp_path / "visits.csv", index=False)
        files = [str(tmp_path / name) for name in ("pair.csv", "others.csv", "visits.csv", "out.parquet")]
        assert run(["tracklets", *files[:2], "--exposures", files[2], "-o", files[3]]) == 0
        chances.append(pd.read_parquet(files[3])["real_probability"].sum())
    assert chances[0] > 0.95 > 0.5 > chances[1]


def needed_odds(folder):
    (path,) = folder.glob("store/revision-*/memory.npz")
    return np.load(path)["linker_needed_odds"]


def test_nights_that_missed_a_track_raise_its_bar_whichever_call_listed_them(tmp_path):
    seen = alerts_of(body(), [0, 0.01, 0.02, 2, 2.01, 2.02], site="X05")
    others = [
        random_points(1, 3, first_jd=START_JD + 1, site="X05"),
        random_points(1, 30, first_jd=START_JD, site="X05"),
    ]
    visits = pd.concat(pointings(50).eval(f"mjd = mjd + {night}") for night in (0, 1, 2))
    for name, listed in (
        ("shallow", visits.assign(limiting_mag=np.where(visits["mjd"] // 1 == MJD // 1 + 1, 15, 22))),
        ("deep", visits),
    ):
        link([seen, *others], tmp_path / name, exposures=listed)
    assert needed_odds(tmp_path / "deep") > needed_odds(tmp_path / "shallow") + 1
    link([seen[:3], *others], tmp_path / "in turn", exposures=visits)
    link(seen[3:], tmp_path / "in turn", exposures=visits)
    assert_same_outputs(tmp_path / "in turn", tmp_path / "deep")


@pytest.mark.parametrize("command", [link, tracklets, screen])
def test_a_night_with_too_many_exposures_is_refused(command):
    alerts = random_points(1, 20_001).assign(obsTime=START_JD + np.arange(20_001) / 200_000)
    with pytest.raises(InputError, match="site I41 has 20,001 exposures, and a night may have 20,000"):
        command(alerts)


@pytest.mark.parametrize("command", [tracklets, screen])
def test_a_flooded_exposure_is_kept_out_of_tracklets(command, caplog):
    table = command([random_points(1, 50_001, side_deg=4), alerts_of(body(), [0.01, 0.03, 0.05])])
    assert "50,001 alerts of an exposure with too many to be real" in caplog.text
    assert (
        table["n_alerts"].tolist() == [3]
        if command is tracklets
        else (table["reason"] == "tracklet").sum() == 3
    )


def test_a_column_of_exposure_ids_is_no_exposure_time():
    assert len(read_alerts(shared("data/field/exposure_ids.csv"), site="W84")) == 8
