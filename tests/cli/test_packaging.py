"""What can be known of a wheel without building one. scripts/test-install and scripts/test-floors do the rest."""

import subprocess
import sys
import tomllib

from lmmtool.cli.examples import write_examples
from tests.helpers import ROOT

SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text())


def test_the_wheel_takes_every_example(tmp_path):
    write_examples(tmp_path)
    folders, patterns = (SETTINGS["tool"]["setuptools"][key] for key in ("package-dir", "package-data"))
    taken = {path for name in folders for each in patterns[name] for path in (tmp_path / folders[name]).glob(each)}
    assert taken == {path for path in tmp_path.rglob("*") if path.is_file()} != set()


def test_each_dependency_has_a_floor_at_or_below_the_version_that_ci_installs():
    def versions(text):
        pins = (line.split("==") for line in text.splitlines() if "==" in line)
        return {name.lower(): tuple(map(int, version.split("."))) for name, version in pins}

    floors = versions(subprocess.check_output([sys.executable, ROOT / "scripts" / "floors.py"], text=True))
    pinned = versions((ROOT / "constraints.txt").read_text())
    assert len(floors) == len(SETTINGS["project"]["dependencies"]) + 2  # and Dask and setuptools
    assert [name for name in floors.keys() - {"setuptools"} if floors[name] > pinned[name]] == []
