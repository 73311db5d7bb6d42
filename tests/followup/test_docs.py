"""The examples of docs/followup.md, on the sample alerts."""

import re
import shlex

import pytest

from fink_fat_module import link, open_catalog
from tests.broker.nights import fink_fat
from tests.followup.known import BELT, BODIES, dat_line, mpc_record
from tests.shared_data import ROOT

PAGE = (ROOT / "docs" / "followup.md").read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def _beside_the_catalog(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    link(ROOT / "data" / "alerts.csv", "catalog")
    (tmp_path / "MPCORB.DAT").write_text(dat_line(mpc_record("2020 AA", BODIES[BELT])))


@pytest.mark.slow
@pytest.mark.broker_stack
def test_the_commands(capsys):
    for line in "".join(re.findall(r"```sh\n(.*?)```", PAGE, re.S)).splitlines():
        assert fink_fat(capsys, *shlex.split(line)[1:]).status == 0, line
    assert len(open_catalog("refitted").orbits) == len(open_catalog("catalog").orbits)
    (line,), name = (
        re.findall(r"^    fink_fat (.*)", PAGE, re.M),
        open_catalog("catalog").orbits["ssoCandId"][0],
    )
    assert fink_fat(capsys, *line.replace("NAME", name).split()).out.count(name) == 11


def test_the_functions():
    (example,), names = re.findall(r"```python\n(.*?)```", PAGE, re.S), {}
    exec(example, names)
    assert len(names["next_night"]) == len(names["targets"]) > 20
    columns = {*names["identities"], *names["targets"], *names["next_night"]}
    described = re.findall(r"`([a-z]\w+)`", "".join(re.findall(r"^\| `[a-z].*? \|", PAGE, re.M)))
    assert set(described) <= columns
