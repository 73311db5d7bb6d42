"""A small catalog with awkward names, and a real server on loopback for any catalog."""

import functools
import threading
from contextlib import contextmanager

import httpx
import pandas as pd

from fink_fat_module import tracklets
from fink_fat_module.followup.formats.tabular import write_table
from fink_fat_module.web.server import listen, open_served, server_for
from tests.bodies import alerts_of, body
from tests.followup.known import BELT, BODIES
from tests.servers.java import LOOPBACK
from tests.tonight import nights

PREFIXED = BELT + "a"
MARKUP, FORMULA, QUOTED = '<img src=x id="stray"><b>&amp;', '=1+1,"2"', "it's') OR ('é"
STATES = {
    **BODIES,
    **{name: body(ra=50 + 5 * k, dec=20) for k, name in enumerate([PREFIXED, MARKUP, FORMULA, QUOTED])},
}
LONE = "lone"
NAMES = sorted([*STATES, LONE])


@functools.cache
def given_alerts():
    """Eight alerts of each body, from 2020-09-18 to 25, and one alert that can have no orbit."""
    parts = [alerts_of(state, seed=k, name=name) for k, (name, state) in enumerate(STATES.items())]
    alerts = pd.concat([*parts, alerts_of(body(ra=40), [0], name=LONE)], ignore_index=True)
    # A pass through a float would show in these ids.
    return alerts.assign(candid=1_356_000_000_000_000_001 + 2 * alerts.index, objectId=alerts["name"])


def tracklets_file(folder, belt_name="belt"):
    """Of a near-Earth body and a main-belt one, each seen three times in an hour."""
    alerts = [
        alerts_of(nights.NEAR, nights.THRICE, name="near"),
        alerts_of(nights.BELT, nights.THRICE, name=belt_name),
    ]
    write_table(tracklets(alerts, by="name"), path := folder / "tracklets.parquet")
    return path


@contextmanager
def serving(folder, config=None, tracklets=None):
    server = server_for(open_served(folder, config, tracklets))
    with listen(LOOPBACK, 0) as listener:
        url = f"http://{LOOPBACK}:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            with httpx.Client(base_url=url, timeout=300, trust_env=False) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join()
