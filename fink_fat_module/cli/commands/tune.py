"""fink_fat tune"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from fink_fat_module.cli import options
from fink_fat_module.errors import InputError
from fink_fat_module.settings import ClassicSettings

_FIRST_WORDS = "# Written by `fink_fat tune`"


def _settings_text(limits: dict[str, float], percentile: float, orbit_class: str | None) -> str:
    bodies = "all bodies" if orbit_class is None else f"the class {orbit_class!r}"
    entries = {key: f"{key} = {value:g}" for key, value in limits.items()}
    width = max(map(len, entries.values()))
    lines = [
        f"{_FIRST_WORDS}: percentile {percentile:g}, {bodies}.",
        "[classic]",
        *(
            f"{entry:<{width}}  # Table 1: {getattr(ClassicSettings, key):g}"
            for key, entry in entries.items()
        ),
    ]
    return "\n".join(lines) + "\n"


def _refuse_to_replace(path: Path) -> None:
    """It may be the user's whole settings file."""
    if path.is_file():
        with open(path, "rb") as file:
            if file.read(len(_FIRST_WORDS)) not in (b"", _FIRST_WORDS.encode()):
                raise InputError(
                    f"{path}: was not written by `tune`, and is left untouched; choose another name"
                )


@click.command()
@options.alerts
@options.labels
@click.option(
    "--percentile",
    type=float,
    default=90,
    show_default=True,
    metavar="P",
    help="The percentage of true associations that each limit lets through.",
)
@click.option(
    "--class", "orbit_class", metavar="NAME", help="Only the bodies of one class, such as near-Earth."
)
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Also write the settings here, for `link --linker classic --config FILE`.",
)
@options.site
@options.columns
@options.threads
def tune(output: Path | None, **choices: Any) -> None:
    """Derive the classic linker's limits from alerts of known bodies."""
    from fink_fat_module.evaluation import tuning
    from fink_fat_module.followup.formats.files import write_whole

    if output is not None:
        _refuse_to_replace(output)
    text = _settings_text(tuning.tune(**choices)["classic"], choices["percentile"], choices["orbit_class"])
    click.echo(text, nl=False)
    if output is not None:
        write_whole(output, text.encode())
