"""`tune`, on motions whose rates are known and on the paper's month."""

import numpy as np
import pandas as pd
import pytest

from fink_fat_module import InputError, tune
from fink_fat_module.settings import load_config
from tests.bodies import START_JD, alerts_of, body
from tests.broker.nights import fink_fat
from tests.shared_data import shared


@pytest.fixture(scope="module")
def ramp():
    """Body k of 0 to 100 moves k/100 degree a day along the equator, and fades k/100 magnitude a day."""
    k, days = (grid.ravel() for grid in np.meshgrid(np.arange(101), [0, 0.05, 1.05]))
    table = {"jd": START_JD + days, "ra": (3.0 * k - 1 + k / 100 * days) % 360, "dec": 0.0, "fid": 1}
    truth = {"name": k, "group": np.where(k <= 50, "Slow ones", "fast")}
    return pd.DataFrame({**table, "magpsf": 18 + k / 100 * days, "candid": np.arange(len(k)), **truth})


@pytest.mark.parametrize(
    ("options", "rate"), [({}, 0.9), ({"percentile": 50}, 0.5), ({"orbit_class": "slow-ones"}, 0.45)]
)
def test_each_limit_is_the_percentile_of_what_it_measures(ramp, options, rate, caplog):
    assert tune(ramp, ramp, **options)["classic"] == pytest.approx(
        {
            "intra_night_separation": rate * 0.05 * 3600,
            "intra_night_magdiff_limit_same_fid": rate * 0.05,
            "intra_night_magdiff_limit_diff_fid": 0.8,
            "inter_night_separation": rate,
            "inter_night_magdiff_limit_same_fid": rate,
            "inter_night_magdiff_limit_diff_fid": 0.5,
            "maximum_angle": 0,
        },
        rel=0.012,
        abs=1e-9,
    )
    assert "intra_night_magdiff_limit_diff_fid has no samples" in caplog.text


def test_the_angle_is_per_day_and_gaps_beyond_the_window_do_not_count():
    places = {"ra": [10, 10.1, 10.2, 90], "dec": [0, 0, 0.2, 40], "ssnamenr": "A"}
    limits = tune(pd.DataFrame({"jd": START_JD + np.array([0, 1, 4, 20]), **places}), percentile=100)[
        "classic"
    ]
    assert limits["maximum_angle"] == pytest.approx(45 / 3, rel=0.01)
    assert limits["inter_night_separation"] == pytest.approx(0.1, rel=0.011)


def test_without_groups_a_class_comes_from_the_bodys_orbit():
    far, near = alerts_of(body(), ssnamenr="far"), alerts_of(body(distance_au=0.15), ssnamenr="near")
    assert tune([far, near], orbit_class="near-Earth") == tune(near) != tune([far, near])


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (None, {"percentile": 101}, "percentile must be"),
        (None, {"percentile": float("nan")}, "percentile must be"),
        (None, {"orbit_class": "comet"}, "there are Slow ones, fast"),
        (101, {}, "nothing to measure"),
    ],
)
def test_what_cannot_be_tuned_is_refused_by_cause(ramp, rows, options, message):
    with pytest.raises(InputError, match=message):
        tune(ramp[:rows], ramp, **options)


@pytest.mark.slow
def test_the_command_writes_settings_and_replaces_only_its_own(ramp, tmp_path, capsys):
    ramp.to_csv(alerts := tmp_path / "alerts.csv")
    command, path = ["tune", alerts, "--labels", alerts, "-o"], tmp_path / "tuned.conf"
    for percentile in (90, 50):
        assert fink_fat(capsys, *command, path, "--percentile", percentile).out == path.read_text()
        assert load_config(path) == load_config(tune(alerts, alerts, percentile=percentile))
    path.write_text("[night]")
    assert "left untouched" in fink_fat(capsys, *command, path).error
    assert path.read_text() == "[night]"


@pytest.mark.slow
def test_the_month_gives_table_1_where_the_cadence_does_not_matter(month_labels):
    alerts = pd.read_parquet(shared("data/ztf_2020_09/alerts.parquet"))
    limits = tune(alerts[~alerts["nid"].between(1359, 1364)], month_labels)["classic"]  # those hold dcmag
    keys = (
        "intra_night_magdiff_limit_same_fid",
        "intra_night_magdiff_limit_diff_fid",
        "inter_night_separation",
    )
    assert [round(limits[key], 1) for key in keys] == [0.2, 0.8, 0.3]
