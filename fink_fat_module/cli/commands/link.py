"""fink_fat link"""

from __future__ import annotations

import importlib
import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from .. import options
from ..output import count, progress

if TYPE_CHECKING:
    import pandas as pd

    from ...catalog.link_job import NightReport
    from ...settings import Config


def _describe(night: NightReport) -> str:
    alerts, orbits = count(night.n_alerts, "alert"), count(night.n_orbits, "orbit")
    return f"{night.date}: {alerts}, {orbits} ({night.n_new_orbits:,} new)"


def _read_while_importing(alerts: tuple[str, ...], site: str | None, threads: int | None) -> pd.DataFrame:
    """Loading the linker takes as long as reading a month of alerts, so one hides the other."""
    from ...alerts.load import read_alerts
    from ...orbits.workers import in_threads

    steps = [
        lambda: importlib.import_module("fink_fat_module.catalog.link_job"),
        lambda: read_alerts(alerts, site=site),
    ]
    return in_threads(lambda step: step(), steps, threads)[-1]


def link_with_progress(
    alerts: pd.DataFrame, out: Path, config: Config, threads: int | None, linker: str = "orbit"
) -> None:
    from ...catalog.folder import ORBITS, writing
    from ...catalog.link_job import LinkJob
    from ...catalog.workforce import workforce

    started = time.monotonic()
    with workforce(config, threads) as workers, writing(out, linker) as folder, progress("Linking") as show:
        job = LinkJob(folder, alerts, config, workers)
        del alerts  # the job has its own copy
        summary = job.run(lambda night: show(night.share_done, _describe(night)))
    repeats = f" ({summary.n_repeated:,} more were known already)" if summary.n_repeated else ""
    n_new = sum(night.n_new_orbits for night in summary.nights)
    click.echo(
        f"Took {count(summary.n_alerts, 'alert')} of {count(len(summary.nights), 'night')}{repeats} "
        f"in {time.monotonic() - started:.1f} s, and named {count(n_new, 'new orbit')}."
    )
    click.echo(f"The catalog has {count(summary.n_orbits, 'orbit')}: {out / ORBITS}")


@click.command()
@options.alerts
@options.out
@options.linker
@options.config
@options.site
@options.threads
@options.spark
def link(
    alerts: tuple[str, ...],
    out: Path,
    linker: str,
    config: Path | None,
    site: str | None,
    threads: int | None,
    spark: str | None,
) -> None:
    """Link alerts into orbits, continuing the catalog in DIR.

    ALERTS are Parquet, Avro or text files, or folders of them. They are taken night by night.
    """
    from ...settings import load_config, with_master

    settings = with_master(load_config(config, linker), spark)
    link_with_progress(_read_while_importing(alerts, site, threads), out, settings, threads, linker)
