"""The tests run on an editable install, which finds every folder. A wheel holds only those that are listed."""

import tomllib

from tests.helpers import ROOT


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {".".join(path.parent.relative_to(ROOT).parts) for path in (ROOT / "lmmtool").rglob("*.py")}
    assert folders <= set(listed)
