"""fink_fat tracklets"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from fink_fat_module.cli import options
from fink_fat_module.cli.output import check_table_output, count

from .ephemeris import numbers, print_columns, table_file

_ROWS_PRINTED = 10


@click.command()
@options.alerts
@click.option(
    "--by", metavar="COLUMN", help="The column that says which alerts are one body's.  [default: find them]"
)
@options.catalog
@options.known
@table_file
@options.config
@options.site
@options.columns
@options.threads
@options.exposures
def tracklets(alerts: tuple[str, ...], output: Path | None, **arguments: Any) -> None:
    """Find each night's tracklets, and rank them for follow-up.

    Each gets its probability of being real, near-Earth and artificial, and of hitting the Earth within 30
    days. plan, ephemeris and export take FILE in place of a catalog.
    """
    from fink_fat_module.followup.formats.tabular import write_table
    from fink_fat_module.tonight import listing

    if output is not None:
        check_table_output(output, alerts)
    table = listing.tracklets(alerts, **arguments)
    if output is not None:
        write_table(table, output)
    if len(best := table.head(_ROWS_PRINTED)):
        print_columns(
            {
                "tracklet": [str(name) for name in best["tracklet"]],
                "night": best["night"].tolist(),
                "alerts": numbers(best["n_alerts"], "d"),
                "V": numbers(best["mag"], ".1f"),
                "deg/day": numbers(best["rate_deg_day"], ".2f"),
                **{
                    title: numbers(best[f"{title.lower()}_probability"], ".1%")
                    for title in ("real", "NEO", "impact", "artificial")
                },
            }
        )
    summary = f"{count(len(table), 'tracklet')}, {int(table['notable'].sum()):,} notable"
    click.echo(f"{summary}." if output is None else f"{summary}: {output}")
