"""The files of pages, and the geometry by which pages and segments are found."""

import numpy as np
import pyarrow as pa
import pytest

from fink_fat_module.catalog.paged.blanks import with_blanks, without_blanks
from fink_fat_module.catalog.paged.encoding import decode_arrow, encode_arrow
from fink_fat_module.catalog.paged.sky import CellSet, cells_at, degrees_of, directions_at
from fink_fat_module.catalog.paged.track_index import motion_bounds, rough_positions
from fink_fat_module.orbits.constants import GM_SUN
from fink_fat_module.orbits.motion.orbit import CLOSE_AU

BLANK = {"no_mags": [np.nan] * 3, "no_flags": [False] * 3, "zeros": [0] * 3, "no_text": [""] * 3}
ALMOST_BLANK = {
    "one_mag": [np.nan, np.nan, 0.0],
    "zero_mags": [0.0] * 3,
    "one_flag": [False, False, True],
    "one_null": [np.nan, None, np.nan],
    "one_text": ["", "", "é"],
    "null_text": ["", None, ""],
}
TEXT = ("no_text", "one_text", "null_text")


@pytest.mark.parametrize("as_dictionaries", [(), TEXT])
def test_a_page_comes_back_as_it_was_without_storing_its_blank_columns(as_dictionaries):
    table = pa.table({**BLANK, **ALMOST_BLANK})
    stored = decode_arrow(encode_arrow(without_blanks(table), TEXT), as_dictionaries, None)
    assert stored.column_names == list(ALMOST_BLANK)
    read = with_blanks(stored, table.schema, as_dictionaries)
    assert repr(read.to_pydict()) == repr(table.to_pydict())
    assert tuple(each.name for each in read.schema if pa.types.is_dictionary(each.type)) == as_dictionaries


def test_a_blank_column_that_is_read_alone_has_a_row_for_each_alert():
    table = pa.table({**BLANK, **ALMOST_BLANK})
    stored = decode_arrow(encode_arrow(without_blanks(table)), (), ["no_text"])
    assert with_blanks(stored, [table.schema.field("no_text")], ()).to_pydict() == {"no_text": [""] * 3}


def test_a_page_does_not_keep_the_names_of_alerts_that_it_has_lost():
    pieces = [pa.array(each).dictionary_encode()[1:] for each in (["gone", "b", "a"], ["lost", "a", "c"])]
    patched, fresh = pa.table({"name": pa.chunked_array(pieces)}), pa.table({"name": ["b", "a", "a", "c"]})
    assert encode_arrow(patched, ["name"]).equals(encode_arrow(fresh, ["name"]))


@pytest.mark.parametrize(("ra", "dec"), [(115.3, 21.4), (0.1, -0.2), (200.0, 88.0)])
def test_a_small_field_takes_in_less_sky_and_still_every_place_within_its_margin(ra, dec):
    rng = np.random.default_rng(0)
    own, around = (
        ((ra + rng.uniform(-wide, wide, n)) % 360, np.minimum(dec + rng.uniform(-high, high, n), 90))
        for wide, high, n in ((0.4, 0.4, 100), (6 / np.cos(np.radians(dec)), 6, 20_000))
    )
    true_deg = degrees_of((directions_at(*around) @ directions_at(*own).T).max(axis=1))
    by_cells_deg = CellSet(cells_at(*own)).apart_deg(cells_at(*around))
    sharper_deg = CellSet(cells_at(*own), directions_at(*own)).apart_deg(cells_at(*around))
    assert (sharper_deg - 1.5 <= true_deg).all()
    assert np.mean(sharper_deg <= 2.5) < 0.8 * np.mean(by_cells_deg <= 2.5)


@pytest.mark.parametrize("days", [-30, 2, 10, 60])
def test_no_body_outruns_the_bounds_on_its_motion(days):
    rng, n, mjd_tt = np.random.default_rng(1), 5000, 61000.0
    positions, headings = (each / np.linalg.norm(each, axis=0) for each in rng.normal(size=(2, 3, n)))
    r_au = rng.uniform(0.5, 5, n)
    velocities = headings * np.sqrt(GM_SUN / r_au) * rng.uniform(0.5, 1.6, n)  # some are unbound
    index = dict(zip(("x", "y", "z", "vx", "vy", "vz"), [*(positions * r_au), *velocities]))
    index.update(dict.fromkeys(("doubt_deg_day", "log_odds", "first_night", "last_night"), np.zeros(n)))
    index["epoch_mjd_tt"], everyone = np.full(n, mjd_tt), np.arange(n)
    now, then = (rough_positions(index, everyone, each) for each in (mjd_tt, mjd_tt + days))
    bounds = motion_bounds(index, everyone, now)
    share = abs(days) * np.minimum(
        bounds.fastest_rad_day, bounds.present_rad_day + bounds.gain_rad_day2 * abs(days) / 2
    )
    is_bounded = share < 1
    moved_rad = np.arccos(np.clip((now.directions * then.directions).sum(axis=1), -1, 1))
    assert is_bounded.mean() > 0.4
    assert (then.distances_au[is_bounded] > CLOSE_AU).all()
    assert 0.5 < (moved_rad[is_bounded] / np.arcsin(share[is_bounded])).max() <= 1
