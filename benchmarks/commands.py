"""Running a whole command in a process of its own, on so many cores, and reporting a figure."""

import csv
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from benchmarks.peers import ROOT
from lmmtool.base.kernel_folder import kernel_folder

T = TypeVar("T")
Config = dict[str, Any]

# A small parent, since a child's peak memory starts from its parent's. The child inherits its cores.
_WATCHER = """
import json, os, signal, subprocess, sys, time
cores, limit, program = json.loads(sys.argv[1])
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, cores)
start = time.perf_counter()
child = subprocess.Popen(program, stdout=subprocess.DEVNULL)
signal.signal(signal.SIGALRM, lambda *_: os.kill(child.pid, signal.SIGTERM))
signal.setitimer(signal.ITIMER_REAL, limit)
_, status, usage = os.wait4(child.pid, 0)
megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
print(time.perf_counter() - start, megabytes, os.waitstatus_to_exitcode(status))
"""


def usable_cores() -> list[int]:
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else list(range(os.cpu_count() or 1))


@dataclass(frozen=True)
class Plan:
    quick: bool
    cores: tuple[int, ...]

    def size(self, full: T, reduced: T) -> T:
        return reduced if self.quick else full

    def report(self, cores: int, figures: str, met: bool | None = None) -> None:
        verdict = "" if met is None or self.quick else "  [met]" if met else "  [MISSED]"
        print(f"  {'1 core ' if cores == 1 else f'{cores} cores'}  {figures}{verdict}", flush=True)


class Run(NamedTuple):
    seconds: float  # on the wall, from the start of Python to its exit
    megabytes: float
    finished: bool
    prices: list[dict[str, str]]  # the rows of prices.csv
    exposures: list[dict[str, str]]  # and of exposure.csv
    steps: dict[str, dict[str, float]]  # the seconds that the command gives for each model's steps


def command(
    name: str,
    config: Config | str,
    cores: int,
    flags: Sequence[str] = ("--no-report",),
    *,
    repeats: int = 1,
    limit: float = 0.0,
    root: Path = ROOT,
    environment: Mapping[str, str] | None = None,
) -> Run:
    """The fastest of some runs of the lmmtool in `root`. A text names an example config. A `limit` is in seconds.

    A run that adds to the usual kernel cache has compiled, and does not count.
    """
    runs: list[Run] = []
    while len(runs) < repeats:
        kernels = _kernels()
        with tempfile.TemporaryDirectory() as folder:
            path, out = root / "configs" / f"{config}.yaml", Path(folder, "out")
            if not isinstance(config, str):
                (path := Path(folder, "config.yaml")).write_text(json.dumps(config, default=str))
            arguments = [name, str(path), *flags, "--threads", str(cores), "--out", str(out), "--quiet"]
            orders = [usable_cores()[:cores], limit, [sys.executable, "-m", "lmmtool", *arguments]]
            printed = subprocess.run(
                [sys.executable, "-c", _WATCHER, json.dumps(orders)],
                env={**os.environ, "PYTHONPATH": str(root), **(environment or {})},
                cwd=root,
                check=True,
                capture_output=True,
                text=True,
            )
            seconds, megabytes, status = map(float, printed.stdout.split())
            if _kernels() > kernels:
                continue
            if status in (0, 3):
                steps = json.loads((out / "run.json").read_text())["timings"].get("models", {})
                runs.append(Run(seconds, megabytes, True, *_results(out), steps))
            elif limit and seconds >= limit:
                runs.append(Run(seconds, megabytes, False, [], [], {}))
            else:
                raise RuntimeError(f"lmmtool {' '.join(arguments)} exited {status:g}: {printed.stderr}")
    return min(runs, key=lambda run: run.seconds)


def _kernels() -> int:
    folder = kernel_folder()
    return len(list(folder.glob("*.kernel"))) if folder else 0


def _results(out: Path) -> tuple[list[dict[str, str]], list[dict[str, str]]]:
    """A run that left trades out did less work than its peer, so it must not be timed."""
    tables = {name: out / f"{name}.csv" for name in ("prices", "exposure", "rejected")}
    rows = {name: list(csv.DictReader(path.read_text().splitlines())) for name, path in tables.items() if path.exists()}
    if rows.get("rejected"):
        raise RuntimeError(f"lmmtool left out a trade: {rows['rejected'][0]}")
    return rows.get("prices", []), rows.get("exposure", [])
