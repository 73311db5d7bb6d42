"""The examples of docs/evaluating.md and docs/paper.md run."""

import re
import shlex

import pytest

from benchmarks.paper import PAGE, refreshed
from fink_fat_module import evaluate, stats
from fink_fat_module.cli.main import run
from tests.shared_data import ROOT

pytestmark = pytest.mark.slow


def test_the_examples_of_evaluating_run_and_every_key_is_described(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/evaluating.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", page, re.S)
    exec(example, {})
    for line in "".join(re.findall(r"```sh\n(.*?)```", page, re.S)).splitlines():
        assert run(shlex.split(line)[1:]) == 0, line
    assert (tmp_path / "report.png").read_bytes().startswith(b"\x89PNG")
    figures = evaluate("catalog", "labels.parquet")
    parts = (
        figures,
        figures["all_orbits"],
        figures["classes"][0],
        figures["prediction"][0],
        figures["discovery"],
    )
    assert [key for part in (*parts, stats("catalog")) for key in part if f"`{key}`" not in page] == []


def test_the_commands_of_the_papers_page_run_and_fill_its_tables(small_survey, tmp_path):
    paths = tmp_path / "alerts.parquet", tmp_path / "labels.parquet"
    for table, path in zip(small_survey, paths):
        table.to_parquet(path)
    page = refreshed(PAGE.read_text(encoding="utf-8"), tmp_path, *paths)
    n_objects = small_survey.labels["name"].nunique()
    assert f"| Objects | 87,076 | {n_objects} | {n_objects} |" in page
