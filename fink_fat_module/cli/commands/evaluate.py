"""fink_fat evaluate"""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fink_fat_module.cli import options
from fink_fat_module.errors import InputError

from .ephemeris import catalog_folder, print_columns

if TYPE_CHECKING:
    from fink_fat_module.evaluation.report import Figures

_PICTURE_FORMATS = ("png", "pdf", "svg")
_ORBIT_ROWS = {
    "c. Reconstructed orbits": ("reconstructed", ","),
    "d. + Pure": ("pure", ","),
    "e. + Unique": ("unique", ","),
    "Purity (d/c)": ("purity", ".2%"),
    "Efficiency (e/b)": ("efficiency", ".2%"),
    "Duplicate orbits": ("duplicate_orbits", ","),
    "Arc completeness": ("arc_completeness", ".2%"),
}


def figure_text(value: Any, form: str) -> str:
    if value is None:
        return "-"
    is_nearly_all = form == ".2%" and 0.9999 < value < 1  # must not read as 100.00%
    return format(0.9999 if is_nearly_all else value, form)


def _print_rows(rows: list[Figures], columns: dict[str, tuple[str, str]]) -> None:
    if rows:
        click.echo()
        print_columns(
            {title: [figure_text(row[key], form) for row in rows] for title, (key, form) in columns.items()}
        )


def _print_report(figures: Figures) -> None:
    def column(orbits: Figures) -> list[str]:
        objects = [f"{figures[key]:,}" for key in ("objects", "detectable")]
        return objects + [figure_text(orbits[key], form) for key, form in _ORBIT_ROWS.values()]

    print_columns(
        {
            "": ["a. Labelled objects", "b. Detectable objects", *_ORBIT_ROWS],
            "all orbits": column(figures["all_orbits"]),
            "with errors": column(figures["with_errors"]),
        }
    )
    _print_rows(
        figures["classes"],
        {
            "Class": ("class", ""),
            "detectable": ("detectable", ","),
            "found": ("found", ","),
            "efficiency": ("efficiency", ".2%"),
        },
    )
    spans = [
        {**row, "span": "-".join(map(str, sorted({row["from_days"], row["to_days"]})))}
        for row in figures["prediction"]
    ]
    _print_rows(
        spans,
        {
            "Days since the last alert": ("span", ""),
            "predictions": ("alerts", ","),
            'median error"': ("median_arcsec", ",.1f"),
            '90% under"': ("p90_arcsec", ",.1f"),
        },
    )
    if figures["discovery"]["counts"]:
        line = "\nNights from first alert to discovery: median {median_nights:g}, 90% within {p90_nights:g}."
        click.echo(line.format(**figures["discovery"]))


@click.command()
@catalog_folder
@options.labels
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the tables.")
@click.option(
    "--plot", type=click.Path(path_type=Path), metavar="FILE", help="Also draw them: .png, .pdf or .svg."
)
@options.threads
def evaluate(folder: Path, labels: str | None, as_json: bool, plot: Path | None, threads: int | None) -> None:
    """Measure the catalog in DIR against the truth, as the paper does."""
    from fink_fat_module.evaluation import report
    from fink_fat_module.followup.formats.files import write_whole

    picture_format = plot.suffix[1:].lower() if plot else ""
    if plot and picture_format not in _PICTURE_FORMATS:
        raise InputError(f"{plot}: the name must end in one of .{', .'.join(_PICTURE_FORMATS)}")
    figures = report.evaluate(folder, labels, threads=threads)
    if as_json:
        click.echo(json.dumps(figures, indent=1))
    else:
        _print_report(figures)
    if plot:
        from fink_fat_module.evaluation.plots import draw_report

        write_whole(plot, draw_report(figures, picture_format))
