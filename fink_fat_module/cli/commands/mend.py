"""fink_fat mend"""

from __future__ import annotations

from pathlib import Path

import click

from fink_fat_module.cli import options
from fink_fat_module.cli.output import count

from .ephemeris import catalog_folder


@click.command()
@catalog_folder
@click.option("--detach", multiple=True, type=int, metavar="CANDID", help="Take an alert out of its orbit.")
@click.option("--withdraw", multiple=True, metavar="NAME", help="Take all of an orbit's alerts out of it.")
@click.option("--reinstate", multiple=True, metavar="NAME", help="Give back what was taken from an orbit.")
@options.config
@options.threads
def mend(
    folder: Path,
    detach: tuple[int, ...],
    withdraw: tuple[str, ...],
    reinstate: tuple[str, ...],
    config: Path | None,
    threads: int | None,
) -> None:
    """Take a wrong alert out of its orbit, or withdraw an orbit.

    Later nights leave those alerts alone. Each option may be repeated, and with none this only lists what is
    withheld. The result is a new revision, which the hook's next run publishes.
    """
    from fink_fat_module.catalog.reading import open_catalog
    from fink_fat_module.catalog.store import resolve
    from fink_fat_module.jobs import repairs

    withheld = repairs.mend(
        folder, detach=detach, withdraw=withdraw, reinstate=reinstate, config=config, threads=threads
    )
    catalog = open_catalog(folder)
    present = set(catalog.names())

    def is_published(name: str) -> bool:
        return resolve(name, catalog.aliases.get) in present

    for name, candids in withheld.groupby("ssoCandId")["candid"]:
        if is_published(name):
            click.echo(f"{name} goes without {', '.join(map(str, candids))}.")
        else:
            click.echo(f"{name} is withdrawn, with {count(len(candids), 'alert')} withheld.")
    for name in reinstate:
        click.echo(
            f"{name} is {'published' if is_published(name) else 'free to form again, but has not yet'}."
        )
    click.echo(
        f"Revision {catalog.revision} has {count(len(present), 'orbit')}, "
        f"and withholds {count(len(withheld), 'alert')}."
    )
