"""fink_fat night"""

from __future__ import annotations

import dataclasses
import datetime
import json
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fink_fat_module.cli import options

if TYPE_CHECKING:
    from fink_fat_module.settings import Config

archive = click.option(
    "--archive",
    envvar="FINK_FAT_ARCHIVE",
    show_envvar=True,
    metavar="PATH",
    help="The broker's science archive, in place of the source in the settings.",
)
api_url = click.option(
    "--api-url", envvar="FINK_FAT_API_URL", show_envvar=True, metavar="URL", help="Fink's REST API, likewise."
)


def with_source(config: Config, archive: str | None, api_url: str | None) -> Config:
    if not (archive or api_url):
        return config
    source = dataclasses.replace(config.night, archive=archive or "", api_url=api_url or "")
    return dataclasses.replace(config, night=source)


def utc_today() -> datetime.date:
    return datetime.datetime.now(datetime.timezone.utc).date()


@click.command()
@click.option(
    "-n", "--night", "date", metavar="YYYY-MM-DD", help="The UTC date on which it ends.  [default: today]"
)
@options.config
@click.option(
    "--since", metavar="YYYY-MM-DD", help="Also take every night from this one on that is not yet taken."
)
@click.option("--republish", is_flag=True, help="Publish the whole catalog, for a new or restored database.")
@click.option(
    "--publish-anyway",
    is_flag=True,
    help="Publish a restored or rebuilt folder although it lacks much of what was published.",
)
@archive
@api_url
@options.spark
def night(
    date: str | None,
    config: Path | None,
    since: str | None,
    republish: bool,
    publish_anyway: bool,
    archive: str | None,
    api_url: str | None,
    spark: str | None,
) -> None:
    """The post-night hook: read a night's alerts, link, fit and publish.

    Nights that were missed are taken too. Standard output gets a report, as one line of JSON.
    """
    from fink_fat_module.broker.night.job import NightRequest, take_night
    from fink_fat_module.broker.night.report import Report
    from fink_fat_module.settings import load_config, with_master

    report, request = (
        Report(),
        NightRequest(utc_today() if date is None else date, since, republish, publish_anyway),
    )
    try:
        with report.noting_failure():
            take_night(
                with_source(with_master(load_config(config), spark), archive, api_url), request, report
            )
    finally:
        click.echo(json.dumps(report.as_dict()))
    report.raise_errors()
