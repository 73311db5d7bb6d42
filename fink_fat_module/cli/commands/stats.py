"""fink_fat stats"""

from __future__ import annotations

from pathlib import Path

import click

from ..output import count
from .ephemeris import catalog_folder, numbers, print_columns, table_file


@click.command()
@catalog_folder
@table_file
def stats(folder: Path, output: Path | None) -> None:
    """Count what the catalog in DIR holds, night by night."""
    from ...catalog.folder import ORBITS
    from ...catalog.reading import read_revision
    from ...evaluation import nightly
    from ...followup.tabular import write_table

    nights = nightly.stats(folder)
    if output is not None:
        write_table(nights, output)
    elif len(nights):
        counts = {name.replace("_", " "): numbers(nights[name], ",") for name in nights.columns[1:]}
        print_columns({"night": nights["night"].tolist(), **counts})
    orbits = read_revision(folder, ORBITS)[1][ORBITS].select(["rms_a", "orbit_class"]).to_pandas()
    classes = orbits.loc[orbits["rms_a"] > 0, "orbit_class"].value_counts()
    click.echo(
        f"{count(len(nights), 'night')}, {count(nights['alerts'].sum(), 'alert')}, "
        f"{nights['in_orbits'].sum():,} of them in {count(len(orbits), 'orbit')}."
    )
    if len(classes):
        listed = ", ".join(f"{number:,} {name}" for name, number in classes.items())
        click.echo(f"{count(classes.sum(), 'orbit')} with errors: {listed}.")
