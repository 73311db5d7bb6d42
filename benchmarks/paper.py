"""Runs the commands of docs/paper.md on the paper's month, and writes their figures into its tables.

python -m benchmarks.paper

The paper's own figures, and every cell that names a command, are the page's and stay as they are.
"""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import pandas as pd

from fink_fat_module import evaluate
from fink_fat_module.cli.commands.evaluate import figure_text
from fink_fat_module.cli.main import run
from fink_fat_module.settings import load_config

from .common import MONTH, MONTH_LABELS, ROOT, fresh_folder

PAGE = ROOT / "docs/paper.md"
_TOTAL_MAGNITUDE_JD = (2459113.5, 2459119.5)  # 21 to 26 September


def run_commands(page: str, folder: Path, alerts: Path, labels: Path) -> None:
    """Those of the page's shell blocks. What they write goes to `folder`."""
    table = pd.read_parquet(alerts)
    table[~table["jd"].between(*_TOTAL_MAGNITUDE_JD)].to_parquet(folder / "psf-nights.parquet")
    places = {"alerts.parquet": alerts, "labels.parquet": labels}
    for line in "".join(re.findall(r"```sh\n(.*?)```", page, re.S)).splitlines():
        program, *words = shlex.split(line, comments=True)
        if program == "printf":
            (folder / words[2]).write_text(words[0].replace(r"\n", "\n"))
        elif program == "fink_fat":
            is_path = [
                before in ("--out", "evaluate") or word.endswith((".conf", ".parquet"))
                for before, word in zip(["", *words], words)
            ]
            arguments = [str(places.get(w, folder / w)) if path else w for w, path in zip(words, is_path)]
            with redirect_stdout(StringIO()):
                if run(arguments):
                    raise SystemExit(f"failed: {line}")


def _catalog_cells(figures: dict) -> dict[str, str]:
    fitted, every = figures["with_errors"], figures["all_orbits"]
    week = next((span for span in figures["prediction"] if span["from_days"] <= 7 <= span["to_days"]), None)
    return {
        "Objects": f"{figures['objects']:,}",
        "Detectable": f"{figures['detectable']:,}",
        **{
            f"{key.title()} orbits": f"{fitted[key]:,} ({every[key]:,})"
            for key in ("reconstructed", "pure", "unique")
        },
        **{
            key.title(): f"{figure_text(fitted[key], '.2%')} ({figure_text(every[key], '.2%')})"
            for key in ("purity", "efficiency")
        },
        **{
            f"Found: {row['class']}": f"{row['found']:,} of {row['detectable']:,}"
            for row in figures["classes"]
        },
        "Median error after 7 days": f"{week['median_arcsec']:.1f}\N{DOUBLE PRIME}" if week else "-",
        "Median nights to discovery": f"{figures['discovery']['median_nights'] or 0:g}",
    }


def _limit_cells(path: Path) -> dict[str, str]:
    return {f"`{key}`": f"{value:g}" for key, value in vars(load_config(path).classic).items()}


def _filled(table: str, cells_of: Callable[[str], dict[str, str]]) -> str:
    """Of a table ruled with spaced dashes, a column whose heading names a file or folder gets its figures."""
    heading, rule, *rows = ([cell.strip() for cell in line[1:-1].split("|")] for line in table.splitlines())
    for column, title in enumerate(heading):
        if title.startswith("`"):
            cells = cells_of(title.strip("`"))
            for row in rows:
                row[column] = cells.get(row[0], "-")
    return "".join(f"| {' | '.join(row)} |\n" for row in (heading, rule, *rows))


def refreshed(page: str, folder: Path, alerts: Path, labels: Path) -> str:
    def cells_of(name: str) -> dict[str, str]:
        path = folder / name
        return _limit_cells(path) if path.is_file() else _catalog_cells(evaluate(path, labels))

    run_commands(page, folder, alerts, labels)
    return re.sub(
        r"(?m)^\|[^\n]*\| `.*\|\n\| ---.*\n(?:\|.*\n)+", lambda table: _filled(table[0], cells_of), page
    )


if __name__ == "__main__":
    text = refreshed(PAGE.read_text(encoding="utf-8"), fresh_folder("paper"), MONTH, MONTH_LABELS)
    PAGE.write_text(text, encoding="utf-8")
    print(*re.findall(r"(?m)^\|.*", text), f"Written to {PAGE}", sep="\n")
