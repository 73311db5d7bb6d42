import erfa
import numba
import numpy as np

from fink_fat_module.observed import sky_index as sky
from fink_fat_module.orbits.fitting.observations import OBSERVATION

find_near = numba.njit(
    lambda night, entries, centre, radius, found: sky.find_near(night, entries, centre, radius, found)
)


def test_the_index_finds_what_a_plain_search_finds():
    rng = np.random.default_rng(0)
    ra = np.concatenate(
        [rng.uniform(0, 2 * np.pi, 3000), rng.normal(np.pi, 0.02, 1000), rng.normal(0, 0.02, 1000)]
    )
    dec = rng.choice([-1.55, 0.0, 1.0, 1.55], len(ra)) + rng.uniform(-0.02, 0.02, len(ra))
    seen = np.zeros(len(ra), OBSERVATION)
    seen["cos_ra"], seen["sin_ra"], seen["cos_dec"], seen["sin_dec"] = (
        np.cos(ra),
        np.sin(ra),
        np.cos(dec),
        np.sin(dec),
    )
    night, entries = sky.index_of(seen, np.arange(len(ra)))
    directions, found = erfa.s2c(ra, dec), np.empty(len(ra), np.int32)
    for centre in directions[::10]:
        radius = 10 ** rng.uniform(-3, -0.5)
        rows = found[: find_near(night[0], entries, tuple(centre), radius, found)].tolist()
        chords = np.linalg.norm(directions - centre, axis=1)
        assert len(set(rows)) == len(rows)
        assert (
            set(np.flatnonzero(chords <= radius)) <= set(rows) <= set(np.flatnonzero(chords <= radius + 1e-6))
        )
