"""fink_fat stats"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from fink_fat_module.cli.output import count

from .ephemeris import catalog_folder, numbers, print_columns, table_file

if TYPE_CHECKING:
    import pandas as pd


def _print_errors(errors: pd.DataFrame) -> None:
    """By site, year and source. The file has the magnitudes too."""
    import numpy as np

    errors = errors.assign(
        when=errors["first_night"].where(errors["is_off_night"], errors["last_night"].str[:4])
    )
    sizes = ["starting_arcsec", "learned_arcsec"]
    errors[sizes] = np.log(errors[sizes]).mul(errors["n_alerts"], axis=0)
    keys = ["site", "when", "source", "clock_offset_s"]
    rows = errors.groupby(keys, as_index=False)[["n_alerts", *sizes]].sum()
    starting, learned = (np.exp(rows[name] / rows["n_alerts"]) for name in sizes)
    print_columns(
        {
            "site": rows["site"].tolist(),
            "year or night": rows["when"].tolist(),
            "alerts": numbers(rows["n_alerts"], ","),
            "errors from": rows["source"].tolist(),
            'starting"': numbers(starting, ".2f"),
            'learned"': numbers(learned, ".2f"),
            "clock offset s": numbers(rows["clock_offset_s"].replace(0.0, np.nan), "+.0f"),
        }
    )


@click.command()
@catalog_folder
@table_file
def stats(folder: Path, output: Path | None) -> None:
    """Count what the catalog in DIR holds, night by night, and show the errors that it has learned."""
    from fink_fat_module.catalog.folder import ASTROMETRY, ORBITS, revision_file
    from fink_fat_module.catalog.reading import read_revision
    from fink_fat_module.evaluation import nightly
    from fink_fat_module.followup.formats.tabular import write_table

    nights = nightly.stats(folder)
    if output is not None:
        write_table(nights, output)
    elif len(nights):
        counts = {name.replace("_", " "): numbers(nights[name], ",") for name in nights.columns[1:]}
        print_columns({"night": nights["night"].tolist(), **counts})
    manifest, files = read_revision(folder, ORBITS)
    if len(nights) and revision_file(manifest, ASTROMETRY) in manifest.checksums:  # older releases wrote none
        _print_errors(read_revision(folder, ASTROMETRY)[1][ASTROMETRY].to_pandas())
    orbits = files[ORBITS].select(["rms_a", "orbit_class"]).to_pandas()
    classes = orbits.loc[orbits["rms_a"] > 0, "orbit_class"].value_counts()
    click.echo(
        f"{count(len(nights), 'night')}, {count(nights['alerts'].sum(), 'alert')}, "
        f"{nights['in_orbits'].sum():,} of them in {count(len(orbits), 'orbit')}."
    )
    if len(classes):
        listed = ", ".join(f"{number:,} {name}" for name, number in classes.items())
        click.echo(f"{count(classes.sum(), 'orbit')} with errors: {listed}.")
