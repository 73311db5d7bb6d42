import gzip
import json

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fink_fat_module import InputError
from fink_fat_module.followup.known_bodies import known_orbits
from fink_fat_module.followup.known_bodies.identification import identify
from tests.alerts.damage import damaged
from tests.followup.known import dat_line
from tests.shared_data import shared

RECORD = {
    "H": 9.5,
    "Epoch": 2459000.5,
    "a": 2.5,
    "e": 0.125,
    "i": 7.0,
    "Node": 80.5,
    "Peri": 73.25,
    "M": 162.75,
}
RECORDS = [{**RECORD, "Principal_desig": "2020 AA"}, {**RECORD, "Principal_desig": "2020 BB", "a": 104.5}]
DAT, JSON = "".join(map(dat_line, RECORDS)), json.dumps(RECORDS, indent=1)
PREAMBLE = (
    "MINOR PLANET CENTER ORBIT DATABASE (MPCORB)\n\nDes'n     H     G   Epoch     M\n" + "-" * 160 + "\n"
)


def read(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return pd.concat(known_orbits.read_known_orbits(path), ignore_index=True)


@pytest.mark.parametrize(
    "content",
    [
        DAT,
        PREAMBLE + DAT.replace("\n", "\n\n"),
        DAT.replace("\n", "\r\n").encode("utf-8-sig"),
        DAT.replace("\n", "\r").encode("utf-16"),
        DAT.rstrip(),
        gzip.compress(DAT.encode()),
        JSON,
        JSON.encode("utf-16"),
        gzip.compress(JSON.encode("utf-8-sig")),
        "\n".join(map(json.dumps, RECORDS)),
    ],
    ids=range(10),
)
def test_every_form_of_the_file_gives_the_same_orbits(tmp_path, content):
    assert (
        read(tmp_path / "file", content).rename(columns={"designation": "Principal_desig"}).to_dict("records")
        == RECORDS
    )


def test_the_lines_of_the_real_file_are_read(tmp_path):
    orbits = read(tmp_path / "file", shared("data/mpc/MPCORB.excerpt.DAT").read_bytes())
    assert orbits["designation"].tolist() == ["(1) Ceres", "(2) Pallas", "(3) Juno", "(4) Vesta"]
    assert orbits.loc[0, ["Epoch", "a", "M", "H"]].tolist() == [2459000.5, 2.7676569, 162.68631, 3.4]


def test_names_are_the_same_in_both_forms_and_h_may_be_missing(tmp_path):
    names = [{"Number": "(1)", "Name": "Ceres"}, {"Number": "(12345)"}]
    orbits = read(tmp_path / "file", json.dumps([{**RECORDS[0], **name, "H": None} for name in names]))
    assert orbits["designation"].tolist() == ["(1) Ceres", "(12345) 2020 AA"]
    short = read(tmp_path / "file", DAT[:103].replace(" 9.50", "     "))
    assert short["designation"].tolist() == ["K20A00A"]
    assert short["H"].isna().all()


def test_records_may_straddle_what_is_read_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(known_orbits, "_BLOCK_ORBITS", 7)
    records = [{**RECORD, "Principal_desig": f"}}, {k}]"} for k in range(1000)]
    for content in (json.dumps(records), "".join(map(dat_line, records))):
        assert read(tmp_path / "file", content)["designation"].tolist() == [f"}}, {k}]" for k in range(1000)]


def test_a_rare_bad_line_is_passed_over_with_a_note(tmp_path, caplog):
    assert len(read(tmp_path / "file", 600 * DAT + DAT[:50])) == 1200
    assert "line 1201 is not an orbit" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "holds no orbits"),
        ("[]", "holds no orbits"),
        ("<html>Not found</html>", "holds no orbits"),
        (DAT[:100], "line 1 is not an orbit"),
        (PREAMBLE + " " + DAT, "line 5 is not an orbit"),
        (DAT.replace("K205V", "K202V"), "line 1 is not an orbit"),
        (DAT.replace(".", ","), "line 1 is not an orbit"),
        (JSON.replace("0.125", "1.5"), "record 1 is not an orbit"),
        (JSON[:-20], "cut short, after record 1"),
        (JSON[:-1], "cut short, after record 2"),
        (JSON.replace("9.5", "NaN"), "no NaN"),
        (gzip.compress(DAT.encode())[:-12], "damaged gzip"),
    ],
    ids=range(12),
)
def test_a_file_that_would_make_known_bodies_look_new_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "file", content)


@pytest.mark.slow
@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(content=st.sampled_from([DAT, JSON]).flatmap(damaged))
def test_any_damage_gives_a_result_or_one_line(three, tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "damaged-orbits"
    path.write_bytes(content)
    try:
        outcome = len(identify(three, path)) == len(three.orbits)
    except InputError as error:
        outcome = "\n" not in str(error)
    assert outcome
