"""An ordinary night's `fink_fat night`, from start to exit, on a catalog of years of the candidate stream.

The night's candidates lie among other alerts in an archive. The command is measured with the folder alone,
then publishing to an HBase and a Kafka that this starts as the tests do.
"""

from __future__ import annotations

import datetime
import shutil
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.common import CANDIDATES, Cost, fink_fat, fresh_folder, report
from fink_fat_module import link, read_alerts
from fink_fat_module.alerts import night_date
from tests.servers.hbase import HBaseServer
from tests.servers.kafka import KafkaServer

N_CANDIDATES, N_OTHER_ALERTS, N_FILES = 300, 100_000, 10
N_LAST_NIGHTS = 60  # from which the one nearest in size is chosen
N_REPEATS = 3
FIELDS = ["jd", "ra", "dec", "magpsf", "sigmapsf", "fid"]
TARGET = "under 3 s"


def write_archive(root: Path, date: datetime.date, candidates: pd.DataFrame) -> None:
    others = candidates.sample(N_OTHER_ALERTS, replace=True, random_state=0)
    alerts = pd.concat([candidates.assign(roid=2), others.assign(roid=0, candid=np.arange(len(others)))])
    folder = root / f"{date:year=%Y/month=%m/day=%d}"
    folder.mkdir(parents=True)
    for part in range(N_FILES):
        rows = alerts.iloc[part::N_FILES]
        candidate = pa.StructArray.from_arrays([pa.array(rows[name]) for name in FIELDS], FIELDS)
        table = pa.table({"candid": rows["candid"], "roid": rows["roid"], "candidate": candidate})
        pq.write_table(table, folder / f"part-{part}.parquet")


def one_run(folder: Path, date: datetime.date, publishers: str) -> Cost:
    out, config = folder / "out", folder / "night.conf"
    shutil.rmtree(out, ignore_errors=True)
    shutil.copytree(folder / "before", out / "candidates")
    config.write_text(f"[night]\noutput_folder = {out}\narchive = {folder / 'archive'}\n{publishers}")
    if publishers:  # the earlier years are published already
        fink_fat("night", "--night", date - datetime.timedelta(days=1), "--config", config)
    return fink_fat("night", "--night", date, "--config", config)


def median(costs: list[Cost]) -> Cost:
    return Cost(*np.median(costs, axis=0))


def main() -> None:
    folder, alerts = fresh_folder("hook"), read_alerts(CANDIDATES)
    sizes = alerts.groupby("nid").size().tail(N_LAST_NIGHTS)
    nid = int((sizes - N_CANDIDATES).abs().idxmin())
    date, earlier = night_date(nid), alerts[alerts["nid"] < nid]
    n_orbits = len(link(earlier, folder / "before").orbits)
    write_archive(folder / "archive", date, alerts[alerts["nid"] == nid])
    print(f"The hook on {sizes[nid]} candidates, after {len(earlier):,} alerts and {n_orbits:,} orbits")
    one_run(folder, date, "")  # compiles the kernels
    report("to the folder", median([one_run(folder, date, "") for _ in range(N_REPEATS)]), TARGET)
    with ExitStack() as servers:
        hbase, kafka = HBaseServer(fresh_folder("hook/hbase")), KafkaServer(fresh_folder("hook/kafka"))
        for server in (hbase, kafka):
            servers.callback(server.stop)
            server.start()
        sections = (
            f"[hbase]\nhost = {hbase.host}\nport = {hbase.port}\ndatabase = run{run}\n"
            f"[kafka]\nservers = {kafka.servers}\ntopic = run{run}\n"
            for run in range(N_REPEATS)
        )
        report("and to HBase and Kafka", median([one_run(folder, date, text) for text in sections]), TARGET)


if __name__ == "__main__":
    main()
