"""Prints each dependency of lmmtool, of its `cluster` extra and of its build, pinned to the lowest version allowed."""

import re
import tomllib
from pathlib import Path


def lowest(requirement: str) -> str:
    if not (floor := re.fullmatch(r"([\w.-]+)(?:\[.*])?>=([\d.]+)(?:,.*)?", requirement)):
        raise SystemExit(f"error: pyproject.toml has no floor for '{requirement}'. Write it as NAME>=VERSION.")
    return f"{floor[1]}=={floor[2]}"


if __name__ == "__main__":
    settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    project, build = settings["project"], settings["build-system"]["requires"]
    print(*map(lowest, [*project["dependencies"], *project["optional-dependencies"]["cluster"], *build]), sep="\n")
