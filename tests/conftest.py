import pandas as pd
import pytest

from fink_fat_module import link, simulate
from tests.shared_data import shared

pytest_plugins = ["tests.installing", "tests.servers.fixtures"]


@pytest.fixture(scope="session")
def small_survey():
    """About 5,000 simulated alerts in 14 nights."""
    return simulate("ztf", seed=1, bodies_per_deg2=0.5)


@pytest.fixture(scope="session")
def small_catalog(small_survey, tmp_path_factory):
    """The folder of that survey, linked in one call. Not to be written to."""
    folder = tmp_path_factory.mktemp("small") / "catalog"
    link(small_survey.alerts, folder)
    return folder


@pytest.fixture(scope="session")
def month_labels():
    return pd.read_parquet(shared("data/ztf_2020_09/labels.parquet"))


@pytest.fixture(scope="session")
def month_catalog(tmp_path_factory):
    """The folder of the paper's month, linked in one call. Not to be written to."""
    folder = tmp_path_factory.mktemp("month") / "catalog"
    link(shared("data/ztf_2020_09/alerts.parquet"), folder)
    return folder


@pytest.fixture(scope="session")
def classic_month(tmp_path_factory):
    """The same, by the classic linker."""
    folder = tmp_path_factory.mktemp("classic") / "catalog"
    link(shared("data/ztf_2020_09/alerts.parquet"), folder, linker="classic")
    return folder


@pytest.fixture
def in_parts(monkeypatch):
    """Every folder is paged, and no call reads more of it than it would of a vast one."""
    monkeypatch.setattr("fink_fat_module.jobs.opening._n_alerts_after", lambda manifest, given: 10**12)
    monkeypatch.setattr("fink_fat_module.jobs.paged.reach._LEAST_ALLOWANCE", 0)
    monkeypatch.setattr("fink_fat_module.jobs.paged.reach._ALLOWANCE_PER_ALERT", 0)


@pytest.fixture(params=["whole", "in parts"])
def either_layout(request):
    if request.param == "in parts":
        request.getfixturevalue("in_parts")
