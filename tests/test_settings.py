import pytest

from fink_fat_module import InputError
from fink_fat_module.settings import Config, load_config
from tests.shared_data import shared


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "my.conf").write_bytes(text.encode(encoding))
    return load_config(tmp_path / "my.conf")


def test_no_file_and_an_empty_one_give_the_defaults(tmp_path):
    assert load_config(None) == read(tmp_path, "") == Config()


def test_the_brokers_file_is_read_unedited_with_a_note(caplog):
    linking = load_config(shared("data/broker/fink_fat.conf")).linking
    assert (linking.trajectory_keep_limit, linking.old_observation_keep_limit) == (15, 2)
    assert linking.trajectory_2_points_keep_limit == 8
    assert "ram_dir" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_files_as_people_save_them(tmp_path, encoding):
    text = '# caf\u00e9\r\n[ Linking ]\r\n\r\nOrbfit limit: "5"  ; fewer\r\n   error_floor_arcsec = 0,25\r\n'
    linking = read(tmp_path, text, encoding).linking
    assert (linking.orbfit_limit, linking.error_floor_arcsec) == (5, 0.25)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[linking]\norbfit_limt = 5", r"line 2: unknown key orbfit_limt; did you mean orbfit_limit"),
        ("orbfit_limit = 5", r"orbfit_limit belongs under a line \[linking\]"),
        ("[night]\norbfit_limt = 5", r"did you mean orbfit_limit under \[linking\]"),
        ("linking:\n  orbfit_limit: 5", r"line 1: write a section as \[linking\]"),
        ("[linknig]\norbfit_limit = 5", r"did you mean \[linking\]"),
        ("[linking]\nzzz = 5", "unknown key zzz$"),
        ("[linking]\norbfit_limit = 5.5", "must be a whole number, not '5.5'"),
        ("[linking]\nsleep_limit = 1,000", "must be a whole number"),
        ("[linking]\nsleep_limit = 1.000", "must be a whole number"),
        ("[linking]\norbfit_limit = 2", "orbfit_limit must be from 3"),
        ("[linking]\nerror_floor_arcsec = nan", "error_floor_arcsec must be from"),
        ("[linking]\norbfit_limit = 5\n[SOLVE_ORBIT_PARAMS]\norbfit_limit = 7", "line 4: .* given twice"),
        ("[linking\n", "line 1: expected"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=f"my.conf: .*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize(("linker", "has_note"), [("orbit", True), ("classic", False), (None, False)])
def test_the_hooks_linker_is_not_overruled_in_silence(caplog, linker, has_note):
    load_config({"night": {"linker": "classic"}}, linker)
    assert ("link takes --linker classic" in caplog.text) == has_note
