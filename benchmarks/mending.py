"""Takes a night out of the paper's month, and compares that with a month that never had it."""

from __future__ import annotations

import shutil

import pandas as pd

from benchmarks.common import MONTH, MONTH_LABELS, fink_fat, fresh_folder, month_catalog, referee, report
from fink_fat_module import read_alerts
from fink_fat_module.alerts import night_date

_FILES_OF_ALERTS = ("trajectory_orb", "trajectory_df", "old_obs")
_IN_PARTS = "[catalog]\nalerts_in_memory = 500000\n"


def main() -> None:
    folder, alerts, labels = fresh_folder("mending"), pd.read_parquet(MONTH), pd.read_parquet(MONTH_LABELS)
    checked = read_alerts(MONTH)
    night = checked["nid"].value_counts().idxmax()
    gone = checked["candid"][checked["nid"] == night]
    alerts[~alerts["candid"].isin(gone)].to_parquet(folder / "alerts.parquet")
    labels[~labels["candid"].isin(gone)].to_parquet(others := folder / "labels.parquet")
    fink_fat("link", folder / "alerts.parquet", "--out", folder / "never")
    report(
        f"without the fullest night's {len(gone):,} alerts",
        f"{referee(folder / 'never', others)['efficiency']:.2%}",
    )
    (folder / "parts.conf").write_text(_IN_PARTS)
    for way, options in (("whole", ()), ("in parts", ("--config", folder / "parts.conf"))):
        catalog = shutil.copytree(month_catalog(), folder / way)
        report(f"undo, {way}", fink_fat("undo", catalog, "--night", night_date(night), *options))
        left = pd.concat(
            pd.read_parquet(catalog / f"{name}.parquet", columns=["candid"]) for name in _FILES_OF_ALERTS
        )
        report(
            "  alerts left of that night, and of the others",
            f"{left['candid'].isin(gone).sum()}, {len(left):,} of {len(alerts) - len(gone):,}",
            "0, all",
        )
        report("  efficiency", f"{referee(catalog, others)['efficiency']:.2%}", "within 0.2 points")


if __name__ == "__main__":
    main()
