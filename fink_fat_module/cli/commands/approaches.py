"""fink_fat approaches"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from fink_fat_module.cli import options
from fink_fat_module.cli.output import count

from .ephemeris import catalog_folder, numbers, print_columns, table_file

_MOST_PRINTED = 40


@click.command()
@catalog_folder
@click.option(
    "--start", metavar="TIME", help="A UTC date or a Julian date.  [default: each orbit's first alert]"
)
@click.option(
    "--stop", metavar="TIME", help="Likewise.  [default: ten years after the start or the last alert]"
)
@click.option(
    "--within", type=float, default=0.05, show_default=True, metavar="AU", help="From the Earth's centre."
)
@click.option("--include-artificial", is_flag=True, help="Keep the candidates that may be spacecraft.")
@options.threads
@table_file
def approaches(folder: Path, output: Path | None, **choices: Any) -> None:
    """List the close passes of the Earth, and their chances of an impact."""
    from fink_fat_module.followup.formats.instants import iso_times
    from fink_fat_module.followup.formats.tabular import write_table
    from fink_fat_module.followup.predicting import approaching

    table = approaching.approaches(folder, **choices)
    dated = table[table["jd"].notna()]
    if output is not None:
        write_table(table, output)
    elif len(shown := dated.nsmallest(_MOST_PRINTED, "distance_km").sort_index()):
        print_columns(
            {
                "ssoCandId": shown["ssoCandId"].tolist(),
                "UTC": iso_times(shown["jd"].to_numpy()),
                "km": numbers(shown["distance_km"], ",.0f"),
                "sigma km": numbers(shown["sigma_distance_km"], ",.0f"),
                "km/s": numbers(shown["speed_km_s"], ".1f"),
                "impact": numbers(shown["impact_probability"], ".3f"),
                "latitude": numbers(shown["latitude_deg"], "+.2f"),
                "longitude": numbers(shown["longitude_deg"], "+.2f"),
            }
        )
    where = (
        f": {output}"
        if output
        else f", of which the nearest {_MOST_PRINTED} are shown."
        if len(dated) > _MOST_PRINTED
        else "."
    )
    click.echo(f"Close approaches found: {len(dated):,}{where}")
    if n_uncertain := table.loc[table["jd"].isna(), "ssoCandId"].nunique():
        click.echo(f"Too uncertain for a date, for some or all of that time: {count(n_uncertain, 'orbit')}.")
