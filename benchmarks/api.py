"""How long `fink_fat serve` takes to answer for one orbit among 45,000.

    python -m benchmarks.api [--catalog DIR] [--hbase]

Without a catalog, one is fitted from copies of a simulated survey's orbits. With --hbase it is also
published to an HBase that this starts on loopback, as the tests do, which takes some minutes.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np
import pandas as pd

from fink_fat_module import fit, link, open_catalog, simulate
from fink_fat_module.catalog.hbase.publish import publish_hbase
from fink_fat_module.catalog.names import make_name
from fink_fat_module.settings import HBaseSettings
from tests.servers.hbase import HBaseServer

N_ORBITS, N_REQUESTS, N_WARMING = 45_000, 300, 30
ONE_ORBIT = {
    "orbParams": ("/api/v1/ssocand", {"kind": "orbParams"}),
    "lightcurves": ("/api/v1/ssocand", {"kind": "lightcurves"}),
    "ephemeris": ("/api/v1/ephemeris", {}),
}


def make_catalog(folder: Path) -> None:
    alerts = link(simulate("ztf").alerts).alerts
    orbit, names = pd.factorize(alerts["ssoCandId"])
    copy, row = np.divmod(np.arange(len(alerts) * (N_ORBITS // len(names) + 1)), len(alerts))
    serial = copy * len(names) + orbit[row]
    row, serial = row[serial < N_ORBITS], serial[serial < N_ORBITS]
    new_names = np.array([make_name(k, alerts["mjd_tt"].max()) for k in range(N_ORBITS)], object)
    fit(alerts.iloc[row].assign(candid=np.arange(len(row)), ssoCandId=new_names[serial]), "ssoCandId", folder)


@contextmanager
def serving(*arguments: object) -> Iterator[httpx.Client]:
    command = [sys.executable, "-m", "fink_fat_module", "serve", *map(str, arguments), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            with httpx.Client(
                base_url=server.stdout.readline().split()[1], timeout=300, trust_env=False
            ) as client:
                yield client
        finally:
            server.terminate()


def milliseconds(client: httpx.Client, path: str, arguments: dict[str, object]) -> float:
    started = time.perf_counter()
    reply = client.post(path, json=arguments).raise_for_status()
    elapsed = time.perf_counter() - started
    assert reply.json(), f"an empty reply to {arguments}"
    return 1000 * elapsed


def measure(store: str, client: httpx.Client, orbits: pd.DataFrame) -> None:
    for title, (path, arguments) in ONE_ORBIT.items():
        sample = orbits.sample(N_WARMING + N_REQUESTS, replace=True, random_state=len(title))
        times = [
            milliseconds(
                client, path, {**arguments, "ssoCandId": name, **({} if arguments else {"start": jd})}
            )
            for name, jd in zip(sample["ssoCandId"], sample["ref_epoch"])
        ]
        median, high = np.percentile(times[N_WARMING:], [50, 95])
        print(f"{store}, one orbit's {title}: median {median:.1f} ms, 95% {high:.1f} ms", flush=True)
    cone = {"ra": 0, "dec": 0, "radius": 36_000, "time": orbits["ref_epoch"].max() + 1}
    for title, path, arguments in (
        ("a page of the table", "/api/v1/candidates", {"sort": "a", "limit": 25}),
        ("every orbit", "/api/v1/ssocand", {"kind": "orbParams"}),
        ("a cone search", "/api/v1/conesearch", cone),
    ):
        first, again = (milliseconds(client, path, arguments) for _ in range(2))
        print(f"{store}, {title}: {first:,.0f} ms at first, then {again:,.0f} ms", flush=True)


def measure_hbase(catalog: Path, scratch: Path) -> None:
    snapshot, hbase = open_catalog(catalog), HBaseServer(scratch)
    try:
        hbase.start()
        publish_hbase(snapshot, HBaseSettings(host=hbase.host, port=hbase.port), scratch / "ledger")
        (scratch / "serve.conf").write_text(f"[hbase]\nhost = {hbase.host}\nport = {hbase.port}\n")
        with serving("--config", scratch / "serve.conf") as client:
            measure("HBase", client, snapshot.orbits)
    finally:
        hbase.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--catalog", type=Path)
    parser.add_argument("--hbase", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        catalog = arguments.catalog or Path(scratch) / "catalog"
        if arguments.catalog is None:
            make_catalog(catalog)
        snapshot = open_catalog(catalog)
        print(f"{len(snapshot.orbits):,} orbits, {len(snapshot.alerts):,} alerts", flush=True)
        with serving(catalog) as client:
            measure("folder", client, snapshot.orbits)
        if arguments.hbase:
            measure_hbase(catalog, Path(scratch))


if __name__ == "__main__":
    main()
