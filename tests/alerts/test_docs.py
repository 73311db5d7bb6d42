import re

from tests.shared_data import ROOT


def test_the_example_of_the_inputs_page_holds():
    page = (ROOT / "docs" / "inputs.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    exec(example, {})
