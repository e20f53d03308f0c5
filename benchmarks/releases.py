"""Earlier releases as peers: each comes out of this repository's history, into a temporary folder."""

import compileall
import io
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import yaml

from benchmarks.commands import Config
from benchmarks.peers import ROOT

_COMMITS = {"1.0.0": "5f32838", "1.1.0": "3abbd88"}


@contextmanager
def release(version: str) -> Iterator[Path | None]:
    """A `root` for `command`. Without the history there is none, and the row's output says so."""
    try:
        archive = subprocess.run(["git", "archive", _COMMITS[version]], cwd=ROOT, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        print(f"  no peer: release {version} comes from this repository's history")
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        compileall.compile_dir(Path(folder, "lmmtool"), quiet=2)
        yield Path(folder)


def example(name: str, root: Path = ROOT) -> Config:
    """An example config of the release in `root`, with paths that hold in any folder.

    Later releases read it too, so `example("book", root)` gives both the same 40 trades and the same quotes.
    """
    text = (root / "configs" / f"{name}.yaml").read_text()
    config: Config = yaml.safe_load(text.replace("../market_data", (root / "market_data").as_posix()))
    config.pop("compare", None)
    if "portfolio" in config:
        config["portfolio"] = (root / "configs" / config["portfolio"]).as_posix()
    return config
