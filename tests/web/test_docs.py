"""docs/portal.md agrees with the server."""

import re

from tests.shared_data import ROOT
from tests.web.serving import NAMES

PAGE = (ROOT / "docs" / "portal.md").read_text(encoding="utf-8")


def test_the_example(api, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    (example,), names = re.findall(r"```python\n(.*?)```", PAGE, re.S), {}
    exec(example.replace("http://127.0.0.1:8000", str(api.base_url)), names)
    assert [row["ssoCandId"] for row in names["path"]] == [NAMES[-1]] * 11


def test_every_argument_is_listed(api):
    for path, methods in api.get("/openapi.json").json()["paths"].items():
        (row,) = re.findall(rf"^\| `{path.removeprefix('/api/v1/')}` \|(.*?)\|", PAGE, re.M)
        arguments = {argument["name"] for argument in methods["get"].get("parameters", ())}
        assert arguments - {"output-format", "limit", "offset"} <= set(re.findall(r"`(\w+)`", row))
