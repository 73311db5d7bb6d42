import erfa
import numpy as np
import pandas as pd
import pytest

from fink_fat_module import InputError, link, read_alerts, tracklets
from fink_fat_module.alerts import load_alerts
from fink_fat_module.cli.main import run
from fink_fat_module.followup.known_bodies.known_orbits import read_known_orbits
from fink_fat_module.tonight.ranking.population import NEAR_EARTH_COUNTS, drawn_elements
from fink_fat_module.tonight.reading import EXTRA_COLUMNS
from tests.bodies import START_JD, alerts_of, as_groups, observer
from tests.followup.known import dat_line, mpc_record
from tests.shared_data import shared
from tests.tonight.nights import BELT, NEAR, OTHER, THRICE, groups, small_night

PROBABILITIES = [f"{kind}_probability" for kind in ("real", "neo", "impact", "artificial")]


def test_bodies_are_found_and_ranked_and_a_star_is_left_out(caplog):
    night = small_night()
    with caplog.at_level("INFO"):
        table = tracklets(list(night.values()))
    assert table["candids"].tolist() == [night[name]["candid"].tolist() for name in ("near", "belt")]
    assert (table["real_probability"] > 0.99).all()
    assert table["neo_probability"][0] > 0.95
    assert table["neo_probability"][1] < 0.05
    assert table["notable"].tolist() == [True, False]
    assert "seen again in the same place: 3" in caplog.text


def test_the_order_of_the_rows_and_the_threads_change_nothing(small_survey):
    alerts = small_survey.alerts
    pd.testing.assert_frame_equal(tracklets(alerts, threads=1), tracklets(alerts[::-1], threads=2))


def test_what_the_catalog_or_the_known_orbits_explain_is_left_out(tmp_path, caplog):
    catalog = link(alerts_of(BELT))
    (tmp_path / "MPCORB.DAT").write_text(dat_line(mpc_record("2020 BB", OTHER)))
    later = [
        alerts_of(state, 8 + np.array(THRICE), name=name) for name, state in zip("abc", (BELT, OTHER, NEAR))
    ]
    assert len(tracklets(later)) == 3
    for by in (None, "name"):
        assert groups(tracklets(later, by=by, catalog=catalog, known=tmp_path / "MPCORB.DAT")) == as_groups(
            later[2]
        )
    assert "only 1 orbits" in caplog.text


def test_a_tracklet_that_the_survey_names_is_never_notable():
    (row,) = tracklets(alerts_of(NEAR, THRICE, ssnamenr="433")).itertuples()
    assert (row.known_as, row.notable, row.priority) == ("433", False, 0)


def test_what_is_left_of_the_known_bodies_is_likelier_to_be_near_earth():
    alerts = alerts_of(BELT, [0, 0.03])
    everyone, unknown = (
        tracklets(alerts, config={"tonight": {"known_removed": each}}) for each in (False, True)
    )
    assert unknown["neo_probability"][0] > 3 * everyone["neo_probability"][0]


def test_given_groups_keep_their_values_and_part_at_daylight(caplog):
    alerts = [alerts_of(BELT, [0, 0.03, 1, 1.03], name=7), alerts_of(OTHER, [0], name=8)]
    table = tracklets(alerts, by="name").sort_values(["tracklet", "jd"])
    assert table[["tracklet", "n_alerts"]].to_numpy().tolist() == [[7, 2], [7, 2], [8, 1]]
    assert table[PROBABILITIES].isna().all(axis=1).tolist() == [False, False, True]
    assert "no probabilities" in caplog.text


def test_a_given_group_of_two_bodies_is_not_real():
    mixed = pd.concat([alerts_of(BELT, [0, 0.04]), alerts_of(OTHER, [0.02])]).assign(name="x")
    assert not tracklets(mixed, by="name")["real_probability"][0] > 0.01


@pytest.mark.parametrize("n_alerts", [0, 1])
@pytest.mark.parametrize("suffix", ["parquet", "csv", "json", "vot"])
def test_too_few_alerts_give_an_empty_table(tmp_path, n_alerts, suffix, capsys):
    alerts_of(BELT, [0])[:n_alerts].to_parquet(tmp_path / "in.parquet")
    assert run(["tracklets", str(tmp_path / "in.parquet"), "-o", str(tmp_path / f"out.{suffix}")]) == 0
    assert "0 tracklets" in capsys.readouterr().out


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="no column 'nobody'"):
        tracklets(alerts_of(BELT), by="nobody")
    with pytest.raises(InputError, match="known must be the path"):
        tracklets(alerts_of(BELT), known=3)


def test_exposures_are_refused_with_given_groups_which_would_not_use_them(tmp_path, capsys):
    alerts, exposures, out = (tmp_path / name for name in ("alerts.csv", "exposures.csv", "out.csv"))
    table = alerts_of(BELT, THRICE, name="a")
    table.to_csv(alerts, index=False)
    table[["jd", "ra", "dec"]].assign(radius_deg=1).to_csv(exposures, index=False)
    command = ["tracklets", str(alerts), "--exposures", str(exposures), "-o", str(out)]
    assert run([*command, "--by", "name"]) == 2
    assert "leave one of the two out" in capsys.readouterr().err
    assert not out.exists()
    assert run(command) == 0


def crowded_pair(**trail):
    """Two Rubin visits of false detections, and a body at 7 degrees a day."""
    fast = alerts_of(NEAR, [-0.13, -0.107], site="X05", magpsf=22.0)
    rng, n_false = np.random.default_rng(0), 1500
    east, north = np.diff(fast["ra"])[0] * np.cos(np.radians(fast["dec"][0])), np.diff(fast["dec"])[0]
    length_arcsec, angle_deg = (
        np.hypot(east, north) * 3600 * 30 / (0.023 * 86400),
        np.degrees(np.arctan2(east, north)),
    )
    false = pd.DataFrame(
        {
            "candid": 10**7 + np.arange(n_false),
            "jd": rng.choice(fast["jd"], n_false),
            **{axis: fast[axis][0] + rng.uniform(-0.7, 0.7, n_false) for axis in ("ra", "dec")},
            "magpsf": rng.uniform(21, 24, n_false),
            "site": "X05",
            "trailLength": rng.uniform(0, 2.5, n_false),
            "trailAngle": rng.uniform(-180, 180, n_false),
        }
    )
    fast = fast.assign(trailLength=length_arcsec * trail["stretch"], trailAngle=angle_deg + trail["turn_deg"])
    table = tracklets([fast, false], config={"tonight": {"least_real_probability": 0.001}})
    return sum(table["real_probability"][[each == fast["candid"].tolist() for each in table["candids"]]])


def test_trails_find_a_fast_pair_in_a_crowd_if_they_agree_with_it():
    agreeing = crowded_pair(stretch=1, turn_deg=180)
    assert agreeing > 0.5
    assert crowded_pair(stretch=1, turn_deg=90) < agreeing / 4
    assert crowded_pair(stretch=4, turn_deg=0) < 0.01
    assert crowded_pair(stretch=np.nan, turn_deg=np.nan) < 0.01


def test_trails_are_read_from_rubins_own_alerts():
    path = shared("data/broker/rubin_faint_trails.parquet")
    table, sources = load_alerts(path, keep=EXTRA_COLUMNS).table, pd.read_parquet(path)["diaSource"]
    assert sorted(table["trailAngle"]) == sorted(source["trailAngle"] for source in sources)


@pytest.mark.parametrize(("name", "n_positions"), [("2008TC3", 7), ("2014AA", 7), ("2008TC3", 883)])
def test_the_first_positions_of_real_impactors_tell_of_the_impact(name, n_positions):
    alerts = read_alerts(shared(f"data/bodies/{name}.obs")).sort_values("jd")[:n_positions]
    (row,) = tracklets(alerts.assign(name=name), by="name").itertuples()
    assert min(row.impact_probability, row.neo_probability, row.real_probability) > 0.8


def test_a_real_close_pass_is_near_earth_and_no_impactor():
    table = tracklets(shared("data/bodies/2024MK.obs"))
    assert len(table) > 30
    assert table.query("rate_deg_day > 2 and arc_minutes > 60")["neo_probability"].min() > 0.5
    assert table["impact_probability"].max() < 0.05


def test_a_satellite_beyond_the_moon_is_artificial():
    radius_au, days = 0.003, np.linspace(0, 0.15, 8)
    angle = days * np.sqrt(8.8877e-10 / radius_au**3)  # the Earth's GM, in au and days
    offsets = radius_au * np.stack([np.cos(angle), 0.8 * np.sin(angle), 0.6 * np.sin(angle)], axis=1)
    x, y, z = (offsets - [observer(START_JD + day) - geocentre(START_JD + day) for day in days]).T
    alerts = {"jd": START_JD + days - 15 / 86400, "ra": np.degrees(np.arctan2(y, x)) % 360}
    alerts.update(
        dec=np.degrees(np.arctan2(z, np.hypot(x, y))), magpsf=18.0, sigmapsf=0.05, name="x", site="I41"
    )
    (row,) = tracklets(pd.DataFrame(alerts), by="name").itertuples()
    assert row.artificial_probability > 0.9
    assert row.distance_au == pytest.approx(radius_au, rel=0.05)


def geocentre(jd):
    return erfa.epv00(*erfa.taitt(*erfa.utctai(jd, 0.0)))[0]["p"]


def test_the_near_earth_population_is_the_mpcs():
    known = pd.concat(read_known_orbits(shared("data/mpc/NEA.txt.gz"))).query("H < 19.5")
    edges = [np.arange(14) / 10, np.arange(11) / 10]
    counts = np.histogram2d((known["a"] * (1 - known["e"])).clip(upper=1.299), known["e"], edges)[0]
    assert counts.tolist() == [*map(list, NEAR_EARTH_COUNTS)]
    a_au, e, inclination_rad, share = drawn_elements(0, 20_000, np.random.default_rng(0))
    assert share == pytest.approx(1, abs=0.03)
    drawn = [np.median(each) for each in (a_au, e, np.degrees(inclination_rad))]
    assert drawn == pytest.approx(known[["a", "e", "i"]].median().tolist(), rel=0.05)


def test_on_another_teams_crowded_field_probable_tracklets_are_real():
    alerts, labels = (
        pd.read_parquet(shared(f"data/surveys/rubin_crowded/{name}.parquet")) for name in ("alerts", "labels")
    )
    table, names = tracklets(alerts), dict(zip(labels["candid"], labels["name"]))
    is_real = np.array(
        [len({names.get(candid, candid) for candid in each}) == 1 for each in table["candids"]]
    )
    assert is_real[table["real_probability"] > 0.9].mean() > 0.95
    assert is_real[table["real_probability"] < 0.3].mean() < 0.3
    assert is_real.sum() > 2400
