"""fink_fat identify"""

from __future__ import annotations

from pathlib import Path

import click

from fink_fat_module.cli import options
from fink_fat_module.cli.output import count, log

from .ephemeris import catalog_folder


@click.command()
@catalog_folder
@click.argument("orbit_file", type=click.Path(path_type=Path))
@click.option("--comets", type=click.Path(path_type=Path), metavar="FILE", help="The MPC's CometEls.txt.")
@click.option(
    "--radius", type=float, default=5.0, show_default=True, metavar="ARCSEC", help="How far an alert may lie."
)
@click.option(
    "--max-mag-difference", type=float, metavar="MAG", help="Also compare magnitudes.  [default: do not]"
)
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Also write the result here: .parquet, .csv, .vot or .json.",
)
@options.threads
def identify(
    folder: Path,
    orbit_file: Path,
    comets: Path | None,
    radius: float,
    max_mag_difference: float | None,
    output: Path | None,
    threads: int | None,
) -> None:
    """Mark each candidate as known, mixed or unknown.

    ORBIT_FILE is a local copy of the MPC's MPCORB.DAT or mpcorb_extended.json, gzipped or not.
    """
    from fink_fat_module.followup.candidates.identities import IDENTITIES
    from fink_fat_module.followup.formats.tabular import table_format, write_table
    from fink_fat_module.followup.known_bodies.identification import Criteria, identify_with_progress

    def tell(n_done: int) -> None:
        log.info("checked %s", count(n_done, "known orbit"))

    if output is not None:
        table_format(output)  # refused now, not after the work
    identities = identify_with_progress(
        folder,
        [orbit_file, *([comets] if comets else [])],
        Criteria(radius, max_mag_difference),
        threads,
        tell,
    )
    if output is not None:
        write_table(identities, output)
    shares = (f"{(identities['identity'] == kind).sum():,} {kind}" for kind in ("known", "mixed", "unknown"))
    click.echo(f"{count(len(identities), 'candidate')}: {', '.join(shares)}: {folder / IDENTITIES}")
