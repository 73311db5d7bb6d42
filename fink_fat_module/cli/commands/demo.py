"""fink_fat demo"""

from __future__ import annotations

import shlex
from pathlib import Path

import click

from fink_fat_module.cli import options
from fink_fat_module.cli.output import count

from .link import link_with_progress


@click.command()
@click.option(
    "--survey",
    type=click.Choice(["ztf", "rubin", "deep"]),
    default="ztf",
    show_default=True,
    help="The cadence.",
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    metavar="N",
    default=0,
    show_default=True,
    help="Another seed, another sky.",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    default="fink_fat_demo",
    show_default=True,
    help="Each survey and seed gets a folder in it.",
)
@options.threads
def demo(survey: str, seed: int, out: Path, threads: int | None) -> None:
    """Simulate a survey, link it, and compare with the truth."""
    from fink_fat_module.alerts.load import load_with_notes
    from fink_fat_module.catalog.reading import open_catalog
    from fink_fat_module.evaluation.picture import draw_demo
    from fink_fat_module.evaluation.scoring import score
    from fink_fat_module.evaluation.survey import simulate
    from fink_fat_module.settings import Config

    alerts, labels = simulate(survey, seed=seed)
    click.echo(f"Simulated {count(len(alerts), 'alert')}, {len(alerts) - len(labels):,} of them false.")
    folder = out / f"{survey}-{seed}"
    link_with_progress(load_with_notes(alerts, None), folder / "catalog", Config(), threads)
    catalog = open_catalog(folder / "catalog")
    result = score(catalog, labels)
    alerts.to_parquet(folder / "alerts.parquet")
    labels.to_parquet(folder / "labels.parquet")
    draw_demo(folder / "demo.png", alerts, labels, catalog, result)

    click.echo(f"\n{'Against the truth':<26}{'found':>7}{'detectable':>12}")
    for group, is_found in [*result.bodies.groupby("group")["is_found"], ("all", result.bodies["is_found"])]:
        click.echo(f"  {group:<24}{is_found.sum():>7,}{len(is_found):>12,}")
    click.echo(
        f"\nEfficiency {result.efficiency:.1%} at purity {result.purity:.1%}. Picture: {folder / 'demo.png'}"
    )
    command = shlex.join(["fink_fat", "serve", str(folder / "catalog")])
    click.echo(f"To open the portal, with the 'web' extra installed: {command}")
