"""Small alert tables for the tests."""

import numpy as np
import pandas as pd
import pytest

from fink_fat_module.alerts import load_alerts
from fink_fat_module.errors import InputError

FIRST_CANDID = 1339135112115015009


def ztf_alerts(count=4, **columns):
    """Flat ZTF alerts of night 1339, in order of time."""
    steps = np.arange(count)
    table = {
        "candid": FIRST_CANDID + steps,
        "ra": 227.5 + steps / 8,
        "dec": -0.5 + steps / 16,
        "jd": 2459093.75 + steps / 4096,
    }
    return pd.DataFrame({**table, **columns})


def table_of(sources, **options):
    return load_alerts(sources, **options).table


def assert_same(left, right):
    pd.testing.assert_frame_equal(left, right, check_exact=True)


def refusal(sources, **options):
    """The one line with which the input is refused."""
    with pytest.raises(InputError) as caught:
        load_alerts(sources, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)
