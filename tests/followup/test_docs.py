"""The examples of docs/followup.md, on a catalog with one known body."""

import re
import shlex

import pytest

from fink_fat_module import open_catalog
from tests.broker.nights import fink_fat
from tests.followup.known import BELT, BODIES, NEAR, SOUTH, dat_line, mpc_record
from tests.shared_data import ROOT

PAGE = (ROOT / "docs" / "followup.md").read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def _beside_the_catalog(three_folder, monkeypatch):
    monkeypatch.chdir(three_folder.parent)
    (three_folder.parent / "MPCORB.DAT").write_text(dat_line(mpc_record("2020 AA", BODIES[BELT])))


@pytest.mark.slow
@pytest.mark.broker_stack
def test_the_commands(capsys):
    for line in "".join(re.findall(r"```sh\n(.*?)```", PAGE, re.S)).splitlines():
        assert fink_fat(capsys, *shlex.split(line)[1:]).status == 0, line
    assert open_catalog("refitted").orbits["ssoCandId"].tolist() == ["Faaaaaab", "Faaaaabc"]


def test_the_functions():
    (example,), names = re.findall(r"```python\n(.*?)```", PAGE, re.S), {}
    exec(example, names)
    assert set(names["next_night"]["ssoCandId"]) == {NEAR, SOUTH}
    columns = {*names["identities"], *names["targets"], *names["next_night"]}
    described = re.findall(r"`([a-z]\w+)`", "".join(re.findall(r"^\| `[a-z].*? \|", PAGE, re.M)))
    assert set(described) <= columns
