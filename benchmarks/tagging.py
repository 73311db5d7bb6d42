"""Rows per CPU-second of `roid_flags`, beside the same rules applied row by row.

    python benchmarks/tagging.py ZTF_ARCHIVE

ZTF_ARCHIVE is a Parquet file or folder of the broker's ZTF alerts, drawn from at random to fill a
batch. Both versions get what Spark hands a pandas UDF, so Spark's own cost is in neither figure.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable

import numpy as np
import pandas as pd

from fink_fat_module.broker.tagging import roid_flags

FIELDS = ("ndethist", "sgscore1", "ssdistnr", "distpsnr1")


def flag_one(
    jd: np.ndarray, magpsf: np.ndarray, ndethist: int, sgscore1: float, ssdistnr: float, distpsnr1: float
) -> int:
    n_detections = np.count_nonzero(~np.isnan(magpsf))
    if 0 <= ssdistnr < min(5, abs(distpsnr1)) and ndethist <= 5 and n_detections <= 5:
        return 3
    if 0 < distpsnr1 < 5 or (ndethist == 2 and n_detections == 1):
        return 0
    if n_detections == 2 and jd[-1] - jd[-2] > 30 / 1440:
        return 0
    if sgscore1 < 0.76 and ndethist <= 2:
        return 2
    return int(ndethist == 1)


def python_loop(*columns: pd.Series) -> pd.Series:
    """The leanest way to go row by row."""
    return pd.Series(list(map(flag_one, *(column.tolist() for column in columns))))


def pandas_apply(*columns: pd.Series) -> pd.Series:
    """The usual way to go row by row."""
    return pd.concat(columns, axis=1).apply(lambda row: flag_one(*row), axis=1)


def read_batch(path: str, n_rows: int) -> list[pd.Series]:
    alerts = pd.read_parquet(path, columns=["candidate", "prv_candidates"])
    now = list(alerts["candidate"])
    epochs = [[*([] if old is None else old), new] for old, new in zip(alerts["prv_candidates"], now)]
    rows = np.random.default_rng(0).integers(len(now), size=n_rows)

    def history(field: str, dtype: type) -> pd.Series:
        lists: list[np.ndarray] = [np.array([epoch[field] for epoch in each], dtype) for each in epochs]
        return pd.Series([lists[row].copy() for row in rows])

    scalars = [pd.Series([now[row][field] for row in rows], dtype=np.float32) for field in FIELDS]
    return [history("jd", np.float64), history("magpsf", np.float32), *scalars]


def cpu_seconds(tag: Callable[..., pd.Series], batch: list[pd.Series]) -> float:
    start = time.process_time()
    tag(*batch)
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("archive")
    parser.add_argument("--rows", type=int, default=10_000, help="rows in a batch (default: Spark's, 10000)")
    parser.add_argument("--repeats", type=int, default=15)
    arguments = parser.parse_args()
    batch = read_batch(arguments.archive, arguments.rows)
    versions: list[Callable[..., pd.Series]] = [roid_flags, python_loop, pandas_apply]
    if len({tuple(tag(*batch)) for tag in versions}) != 1:
        raise SystemExit("The versions give different flags.")
    # Taking turns spreads any change in the machine's speed over all of them.
    runs = [[cpu_seconds(tag, batch) for tag in versions] for _ in range(arguments.repeats)]
    medians = np.median(runs, axis=0)
    print(f"{'version':14}{'rows per CPU-second':>22}{'times slower':>15}")
    for tag, seconds in zip(versions, medians):
        print(f"{tag.__name__:14}{arguments.rows / seconds:22,.0f}{seconds / medians[0]:15.1f}")


if __name__ == "__main__":
    main()
