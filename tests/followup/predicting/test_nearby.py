"""The chance that a body is within a circle, against independent formulas."""

import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from scipy import stats

from fink_fat_module.followup.predicting.cone_search import bodies_near, chance_in_circle, sigmas_to_circle
from fink_fat_module.followup.predicting.sky import offsets_arcsec, places_at


@pytest.mark.parametrize("sigma", [0.01, 1.0, 5.0, 3000.0])
def test_a_round_error_follows_the_noncentral_chi_square(sigma):
    distances = np.array([0, 2, 5 - sigma / 1e3, 5 + sigma, 5 + 3 * sigma]).clip(0)
    offsets, sigmas = np.outer(distances, [0.6, -0.8]), np.full((5, 2), sigma)
    expected = stats.ncx2.cdf((5 / sigma) ** 2, 2, (distances / sigma) ** 2 + 1e-12)
    assert chance_in_circle(offsets, sigmas, 5.0) == pytest.approx(expected, rel=0.01)
    assert sigmas_to_circle(offsets, sigmas, 5.0) == pytest.approx((distances - 5).clip(0) / sigma, abs=1e-6)


def test_a_long_error_agrees_with_draws():
    offsets, sigmas = np.array([[30.0, 0.0], [-30.0, 4.9], [0.0, 5.3]]), np.tile([40.0, 0.3], (3, 1))
    draws = np.random.default_rng(0).normal(0, sigmas[0], (1_000_000, 2))
    expected = [np.mean(np.hypot(*(draws - offset).T) < 5) for offset in offsets]
    assert chance_in_circle(offsets, sigmas, 5.0) == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize("dec_deg", [0.0, 89.9])
def test_offsets_agree_with_astropy(dec_deg):
    place = SkyCoord(359.9, dec_deg, unit="deg").directional_offset_by(60 * units.deg, 2 * units.deg)
    east, north = 7200 * np.sin(np.pi / 3), 3600.0
    assert offsets_arcsec(359.9, dec_deg, place.ra.deg, place.dec.deg) == pytest.approx((east, north))
    assert np.ravel(places_at(359.9, dec_deg, [east], [north])) == pytest.approx(
        [place.ra.deg, place.dec.deg]
    )


@pytest.mark.parametrize(
    ("east", "north", "major", "is_trusted", "verdicts"),
    [
        (1, 0, 0.5, True, ["yes"]),
        (1, 0, 0.5, False, ["possibly"]),
        (0, 0, 60, True, ["possibly"]),
        (120, 0, 60, True, ["possibly"]),
        (0, 120, 60, True, []),
        (400, 0, 60, True, []),
        (7200, 100, 7200, True, ["possibly"]),  # an ellipse so long bends
        (648_000, 0, 60, True, []),
    ],
)
def test_the_verdict_follows_the_ellipse(east, north, major, is_trusted, verdicts):
    ellipse = {"sigma_major_arcsec": major, "sigma_minor_arcsec": 0.2, "position_angle_deg": 90}
    sky = pd.DataFrame(
        [
            {"ra": 0.0, "dec": 0.0, "is_trusted": is_trusted, "real_probability": 1, **ellipse},
            {"is_trusted": False},
        ]
    )
    assert bodies_near(sky, east / 3600, north / 3600, 5.0)["verdict"].tolist() == verdicts
