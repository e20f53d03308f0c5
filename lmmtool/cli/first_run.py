"""On a first run, a second process compiles the simulation's kernels while this one calibrates.

numba compiles on one core, and only when a kernel is first called. The helper only fills the cache, so nothing
depends on whether it finishes.
"""

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from lmmtool.app.commands import Command
from lmmtool.base.kernel_folder import kernel_folder
from lmmtool.base.workers import all_cores
from lmmtool.models.warm_up import kernels_ahead
from lmmtool.spec.config import Config


def _wanted(command: Command, config: Config, chosen: Sequence[str]) -> list[str]:
    measures = command.measures_of(config)
    specs = [spec for name, spec in config.models.items() if name in (chosen or [name]) and "price" in measures]
    return kernels_ahead(specs, with_risk=bool(measures & {"vega", "delta", "hedge", "compare", "explain"}))


def _claim(folder: Path, part: str) -> bool:
    """Each part is tried once, so that later runs, and runs beside this one, start no helper."""
    with suppress(OSError):
        (folder / f"{part}.tried").touch(exist_ok=False)
        return True
    return False


@contextmanager
def compiling_ahead(command: Command, config: Config, chosen: Sequence[str], threads: int | None) -> Iterator[None]:
    wanted = _wanted(command, config, chosen) if min(threads or all_cores(), all_cores()) > 1 else []
    folder = kernel_folder() if wanted else None
    helper = None
    if parts := [part for part in wanted if folder and _claim(folder, part)]:
        with suppress(OSError):
            helper = subprocess.Popen(
                [sys.executable, "-P", "-m", "lmmtool.app.rehearsal", *parts],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
    try:
        yield
    finally:
        if helper:
            helper.kill()
            helper.wait()
