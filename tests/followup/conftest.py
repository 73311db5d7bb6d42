import pandas as pd
import pytest

from fink_fat_module import fit
from tests.bodies import alerts_of, body
from tests.followup.known import BODIES


@pytest.fixture(scope="session")
def three_alerts():
    """Eight alerts in a week of each of the `BODIES`."""
    return pd.concat(
        [alerts_of(state, seed=k, name=name) for k, (name, state) in enumerate(BODIES.items())],
        ignore_index=True,
    )


@pytest.fixture(scope="session")
def three(three_alerts):
    """Their catalog, with one more candidate that has a single alert and so no orbit."""
    return fit(pd.concat([three_alerts, alerts_of(body(ra=40), [0], name="lone")]), "name")


@pytest.fixture
def three_folder(three_alerts, tmp_path):
    fit(three_alerts, "name", tmp_path / "catalog")
    return tmp_path / "catalog"
