"""What no sky could have made is set aside, reported and kept; the rest of the night is linked."""

import json

import numpy as np
import pandas as pd
import pytest

from fink_fat_module import link
from tests.bodies import alerts_of, as_groups, body, groups_of


def false_alerts(exposure, ra, dec):
    return pd.DataFrame({"candid": -1 - np.arange(len(ra)), "jd": exposure["jd"], "ra": ra, "dec": dec})


def set_aside(folder):
    return (
        pd.read_parquet(folder / "old_obs.parquet")
        .query("set_aside != ''")["set_aside"]
        .value_counts()
        .to_dict()
    )


@pytest.mark.parametrize(("spread_deg", "reason"), [(1e-4, "clump"), (0.05, "clump"), (1.5, "flood")])
def test_100_000_false_detections_in_one_spot(tmp_path, caplog, spread_deg, reason):
    real = alerts_of(body())
    ra, dec = np.random.default_rng(0).normal(0, spread_deg, (2, 100_000))
    catalog = link([real, false_alerts(real.iloc[2], (ra + 1) % 360, dec + 6)], tmp_path)
    (group,) = groups_of(catalog)
    assert set(real["candid"].drop(2)) <= group <= set(real["candid"])
    assert set_aside(tmp_path)[reason] > 95_000
    assert json.loads((tmp_path / "catalog.json").read_text())["nights"]["2020-09-20"]["set_aside"] > 95_000
    assert "2020-09-20: set aside" in caplog.text


@pytest.mark.parametrize("position_angle", [0.0, 0.6, 1.57, 2.5])
def test_a_trail_of_glints(tmp_path, caplog, position_angle):
    rng, real = np.random.default_rng(1), alerts_of(body())
    along = np.radians(np.sort(rng.uniform(-1, 1, 25)))  # a great circle through RA 1, dec 0
    ra = 1 + np.degrees(np.arctan(np.sin(position_angle) * np.tan(along))) + rng.normal(0, 0.2 / 3600, 25)
    dec = np.degrees(np.arcsin(np.cos(position_angle) * np.sin(along)))
    others = rng.uniform(-3, 3, (2, 300))
    false = false_alerts(real.iloc[0], np.append(ra, others[0]) % 360, np.append(dec, others[1]))
    assert groups_of(link([real, false], tmp_path)) == as_groups(real)
    assert set_aside(tmp_path) == {"trail": 25}
    assert "satellite" in caplog.text


def test_a_visit_twice_as_crowded_as_rubins_is_left_alone(tmp_path):
    ra, dec = np.random.default_rng(2).uniform(0, 3.1, (2, 20_000))
    link(false_alerts({"jd": 2459110.85}, ra, dec), tmp_path)
    assert set_aside(tmp_path) == {}


def test_a_trail_is_found_in_a_visit_as_crowded_as_rubins(tmp_path):
    rng = np.random.default_rng(3)
    ra, dec = rng.uniform(-1.5, 1.5, (2, 10_000))
    along_deg = rng.uniform(-1.5, 1.5, 400)
    link(
        false_alerts({"jd": 2459110.85}, 40 + np.append(ra, 0 * along_deg), np.append(dec, along_deg)),
        tmp_path,
    )
    assert set_aside(tmp_path)["trail"] == pytest.approx(400, abs=10)  # with the few that lie on it by chance
