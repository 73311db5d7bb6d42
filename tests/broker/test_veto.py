"""Matching alerts to orbits, and the counterpart filter."""

import os
import time

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from fink_fat_module import drop_moving_objects, fit, link, match
from fink_fat_module.errors import InputError
from tests.bodies import PAIRS, alerts_of, body
from tests.broker.nights import BODIES, DATES, as_ztf, fink_fat, sky

ARCSEC_DEG = 1 / 3600


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The two unknown bodies, under their own names, from the first three nights."""
    path = tmp_path_factory.mktemp("veto") / "catalog"
    fit(sky(*DATES[:3]).query("roid == 2"), "body", path)
    return path


def tonight():
    """The last night, with a new transient an arcminute from one of the bodies."""
    alerts = sky(DATES[3])
    transient = alerts.iloc[:1].assign(
        body="transient", candid=7, dec=alerts["dec"].iloc[0] + 60 * ARCSEC_DEG
    )
    return pd.concat([alerts, transient], ignore_index=True)


def names_of(found, key="candid"):
    return found.dropna(subset=["ssoCandId"]).set_index(key)["ssoCandId"].to_dict()


def true_names(alerts):
    return alerts[alerts["body"].isin(["first", "second"])].set_index("candid")["body"].to_dict()


def test_the_command_writes_one_row_per_alert(folder, tmp_path, capsys):
    pq.write_table(as_ztf(tonight()), tmp_path / "alerts.parquet")
    done = fink_fat(capsys, "match", folder, tmp_path / "alerts.parquet", "-o", tmp_path / "found.parquet")
    assert "Matched 4 of 9 alerts" in done.out
    found = pq.read_table(tmp_path / "found.parquet")
    assert found.column_names == ["candid", "ssoCandId", "separation_arcsec"]
    assert (found.num_rows, found["ssoCandId"].null_count) == (9, 5)
    assert names_of(found.to_pandas()) == true_names(tonight())


def test_the_separation_is_the_distance_from_the_true_path():
    exact = alerts_of(BODIES["first"], [*PAIRS, 3.3], noise_arcsec=0, name="A")
    moved = exact.iloc[-1:].assign(dec=exact["dec"].iloc[-1] + 0.6 * ARCSEC_DEG)
    found = match(fit(exact.iloc[:-1], "name"), moved)
    assert found["separation_arcsec"].tolist() == pytest.approx([0.6], abs=0.02)


@pytest.mark.parametrize(
    "state",
    [
        pytest.param(body(ra=0.3), id="across RA 0"),
        pytest.param(body(ra=40, dec=89.5), id="at the pole"),
        pytest.param(body(distance_au=0.06, speed=1.2, heading_deg=15), id="degrees a day"),
        pytest.param(body(distance_au=40), id="distant"),
    ],
)
def test_a_body_is_found_at_any_hour_and_from_any_site(state):
    catalog = fit(alerts_of(state, name="A"), "name")
    days = np.linspace(2.5, 3.5, 9)
    alerts = pd.concat([alerts_of(state, days), alerts_of(state, days, site="X05")])
    assert match(catalog, alerts)["ssoCandId"].tolist() == ["A"] * 18
    assert match(catalog, alerts.assign(dec=alerts["dec"] - 30 * ARCSEC_DEG))["ssoCandId"].isna().all()


def test_of_two_orbits_in_the_gate_the_likelier_wins():
    path = alerts_of(BODIES["first"], [*PAIRS, 3], noise_arcsec=0, name="A")
    beside = path.assign(dec=path["dec"] + 0.7 * ARCSEC_DEG, name="B", candid=path["candid"] + 10**6)
    catalog = fit(pd.concat([path.iloc[:-1], beside.iloc[:-1]]), "name")
    assert match(catalog, pd.concat([path.iloc[-1:], beside.iloc[-1:]]))["ssoCandId"].tolist() == ["A", "B"]


def test_an_orbit_too_uncertain_to_tell_matches_nothing(folder):
    later = alerts_of(BODIES["first"], [40])
    assert match(folder, later)["ssoCandId"].isna().all()
    loose = match(folder, later, config={"match": {"max_sigma_arcsec": 3600}})
    assert loose["ssoCandId"].tolist() == ["first"]


def test_an_orbit_without_errors_matches_nothing():
    tracklet = alerts_of(BODIES["first"], [0, 0.01], name="A")
    assert match(fit(tracklet, "name"), tracklet)["ssoCandId"].isna().all()


def test_no_alerts_or_no_orbits_match_nothing(folder):
    assert match(folder, sky().iloc[:0]).columns.tolist() == ["candid", "ssoCandId", "separation_arcsec"]
    assert match(link(sky().iloc[:0]), sky())["ssoCandId"].isna().all()
    assert drop_moving_objects(folder, sky().iloc[:0]).empty


def test_wrong_arguments_are_named(folder, tmp_path):
    with pytest.raises(InputError, match="first argument must be a catalog"):
        match(sky(), folder)
    with pytest.raises(InputError, match="not a catalog"):
        match(tmp_path, sky())
    with pytest.raises(InputError, match="DataFrame, not str"):
        drop_moving_objects(folder, "alerts.parquet")


@pytest.mark.parametrize("form", ["flat", "api", "nested", "untagged"])
def test_the_filter_keeps_all_but_known_and_linked_objects(folder, form):
    flat = tonight()
    alerts = {
        "flat": flat,
        "api": flat.add_prefix("i:").rename(columns={"i:roid": "d:roid"}),
        "nested": as_ztf(flat).to_pandas(),
        "untagged": as_ztf(flat, tagged=False).to_pandas(),
    }[form].set_index(flat["body"].rename(None))
    pd.testing.assert_frame_equal(drop_moving_objects(folder, alerts), alerts.loc[["star", "transient"]])
    strict = drop_moving_objects(folder, alerts, config={"match": {"drop_unlinked_candidates": True}})
    assert strict.index.tolist() == ["star", "star"]


@pytest.fixture
def spark_veto(spark):
    from fink_fat_module.broker import spark_veto

    return spark_veto


def on_spark(spark, table, path):
    pq.write_table(table, path)
    return spark.read.parquet(str(path))


@pytest.mark.slow
@pytest.mark.broker_stack
def test_spark_gives_the_same_matches_and_outlives_bad_alerts(spark, spark_veto, folder, tmp_path):
    bad = tonight().assign(candid=range(100, 109), body="bad", jd=[np.nan, 0, 1e9] * 3)
    alerts = on_spark(spark, as_ztf(pd.concat([bad, tonight()])), tmp_path / "alerts.parquet")
    matched = spark_veto.add_match(folder, alerts)
    assert matched.columns == [*alerts.columns, "sso_match"]
    found = matched.select("candid", "sso_match.*").toPandas()
    assert (len(found), names_of(found)) == (18, true_names(tonight()))
    here = match(folder, as_ztf(tonight()).to_pandas()).dropna().sort_values("candid")
    assert (
        found.dropna().sort_values("candid")["separation_arcsec"].tolist()
        == here["separation_arcsec"].tolist()
    )
    assert spark_veto.add_match(folder, alerts.filter("candid < 109 and candid > 7")).select(
        "sso_match.*"
    ).distinct().collect() == [(None, None)]
    with pytest.raises(InputError, match="needs ra, dec"):
        spark_veto.add_match(folder, alerts.select("candid"))


@pytest.mark.slow
def test_spark_matches_rubin_alerts(spark, spark_veto, tmp_path):
    seen = alerts_of(BODIES["first"], [3], site="X05").iloc[0]
    mjd_tai = seen.jd - 2400000.5 + 37 / 86400
    source = f"named_struct('ra', {seen.ra}D, 'dec', {seen.dec}D, 'midpointMjdTai', {mjd_tai}D)"
    catalog = fit(alerts_of(BODIES["first"], name="A"), "name")
    (row,) = spark_veto.add_match(catalog, spark.sql(f"SELECT {source} AS diaSource")).collect()
    assert row.sso_match.ssoCandId == "A"
    assert row.sso_match.separation_arcsec < 0.4


@pytest.mark.slow
def test_the_filter_on_spark(spark, folder, tmp_path):
    alerts = on_spark(spark, as_ztf(tonight(), tagged=False), tmp_path / "alerts.parquet")
    kept = drop_moving_objects(folder, alerts)
    assert kept.columns == alerts.columns
    expected = tonight().query("body in ('star', 'transient')")
    assert {row.candid for row in kept.collect()} == set(expected["candid"])


@pytest.mark.slow
@pytest.mark.broker_stack
def test_a_running_stream_picks_up_a_new_catalog(spark, spark_veto, tmp_path):
    catalog, incoming = tmp_path / "catalog", tmp_path / "incoming"
    fit(sky().query("body == 'first'"), "body", catalog)
    incoming.mkdir()
    schema = on_spark(spark, as_ztf(tonight()), incoming / "0.parquet").schema
    stream = spark.readStream.schema(schema).parquet(str(incoming))
    matched = spark_veto.add_match(catalog, stream, config={"match": {"refresh_s": 0.1}})
    writer = matched.select("sso_match.ssoCandId").writeStream.format("memory").queryName("matches")
    query = writer.option("checkpointLocation", str(tmp_path / "checkpoint")).start()

    def names_so_far():
        query.processAllAvailable()
        return {name for (name,) in spark.table("matches").collect()}

    try:
        assert names_so_far() == {"first", None}
        fit(sky().query("body == 'second'"), "body", catalog)
        for batch in range(1, 100):
            time.sleep(0.2)
            os.link(incoming / "0.parquet", incoming / f"{batch}.parquet")
            if "second" in names_so_far():
                break
        catalog.rename(tmp_path / "out of reach")
        time.sleep(0.3)
        n_before = spark.table("matches").filter("ssoCandId = 'second'").count()
        os.link(incoming / "0.parquet", incoming / "last.parquet")
        assert names_so_far() == {"first", "second", None}
        assert spark.table("matches").filter("ssoCandId = 'second'").count() == n_before + 2
    finally:
        query.stop()
    # One file for each revision, however many batches there were.
    assert len({name for name in str(spark.sparkContext.listFiles).split() if "-000000001-" in name}) == 1
    assert "-000000002-" not in str(spark.sparkContext.listFiles)
