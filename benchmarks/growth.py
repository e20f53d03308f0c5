"""What a command costs at its smallest, on a large book, and on a cluster."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from benchmarks.bermudans import bermudans, book_config
from benchmarks.commands import Config, Plan, command
from benchmarks.desk_book import desk_config
from benchmarks.peers import ROOT

_LINEAR = 1.25  # the most that a trade of the large book may cost, in trades of the small one
_CLIENT_MEGABYTES = 2000
# The command, which then tells its own peak memory and processor time, and its workers' processor time.
_MEASURED = """
import json, pathlib, resource, sys
from lmmtool.__main__ import main
try:
    main()
finally:
    own, workers = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    megabytes = own.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    pathlib.Path("usage.json").write_text(json.dumps([megabytes, sum(own[:2]), sum(workers[:2])]))
"""


def start_up(plan: Plan) -> None:
    print("price, one Markov-functional Bermudan")
    one, cores, repeats = ["--model", "mr5", "--product", "k3"], plan.cores[-1], plan.size(3, 1)
    bare = command("price", "bermudan_2015", cores, [*one, "--no-report"], repeats=repeats)
    whole = command("price", "bermudan_2015", cores, one, repeats=min(repeats, 2))
    plan.report(cores, f"{bare.seconds:.2f} s and {bare.megabytes:.0f} MB; with the report {whole.seconds:.2f} s")


def trades(plan: Plan) -> None:
    counts, cores = plan.size((200, 2000), (10, 50)), plan.cores[-1]
    print(f"price, from {counts[0]} to {counts[1]:,} calibrated Hull-White Bermudans, beyond the cost of the first")
    first = command("price", book_config(bermudans(1)), cores, repeats=2)
    each = []
    for count in counts:
        run = command("price", book_config(bermudans(count)), cores)
        each.append((run.seconds - first.seconds) / (count - 1))
        kilobytes = 1e3 * (run.megabytes - first.megabytes) / (count - 1)
        figures = f"{run.seconds:.1f} s and {run.megabytes:.0f} MB; each {1e3 * each[-1]:.1f} ms and {kilobytes:.0f} kB"
        plan.report(cores, f"{count:,} trades: {figures}")
    growth = each[1] / each[0]
    plan.report(
        cores, f"a trade of the large book takes {growth:.2f} times as long, target {_LINEAR}", growth <= _LINEAR
    )


class _Client(NamedTuple):
    seconds: float  # on the wall
    megabytes: float
    own_seconds: float  # of processor time, with the scheduler's
    workers_seconds: float
    resumed: int  # the scenario prices that an earlier run had finished


def _prices_done(log: Path, words: str = "") -> int:
    counts = re.findall(rf"Scenario prices: {words}([\d,]+) of", log.read_text())
    return int(counts[-1].replace(",", "")) if counts else 0


def _client(config: Config, folder: Path, flags: Sequence[str], kill_at: int | None = None) -> _Client:
    """`scenarios`, with its report and tables. It gets SIGKILL once its progress shows `kill_at` prices."""
    import psutil  # which comes with Dask

    (folder / "config.yaml").write_text(json.dumps(config))
    program, log = [sys.executable, "-c", _MEASURED, "scenarios", "config.yaml", *flags], folder / "log"
    start, environment = time.perf_counter(), os.environ | {"PYTHONPATH": str(ROOT)}
    log.unlink(missing_ok=True)  # what is left of a killed run may still write to it
    with log.open("w") as progress:
        child = psutil.Popen(program, cwd=folder, env=environment, stdout=subprocess.DEVNULL, stderr=progress)
    try:
        while child.poll() is None and not (kill_at and _prices_done(log) >= kill_at):
            time.sleep(0.1)
        if child.returncode is None:
            workers = sum(sum(each.cpu_times()[:2]) for each in child.children())
            figures = [child.memory_info().rss / 1e6, sum(child.cpu_times()[:2]), workers]
        elif child.returncode == 0 and not kill_at:
            figures = json.loads((folder / "usage.json").read_text())
        else:
            raise RuntimeError(f"lmmtool scenarios exited {child.returncode}, and was not killed: {log.read_text()}")
    finally:
        if child.poll() is None:
            child.kill()
            child.wait()
    megabytes, own, workers = figures
    return _Client(time.perf_counter() - start, megabytes, own, workers, _prices_done(log, "going on from "))


def cluster(plan: Plan) -> None:
    """The reduced run is too short to show progress, and so is not killed."""
    (count, scenarios), cores = plan.size((2000, 250), (40, 4)), plan.cores[-1]
    print(f"scenarios, {count:,} Hull-White trades under {scenarios} scenarios on local Dask workers, with the report")
    with tempfile.TemporaryDirectory() as name:
        folder, flags = Path(name), ["--cluster", "local", "--threads", str(cores), "--out", "out"]
        config, prices = desk_config(folder, count, scenarios), count * scenarios
        runs = [_client(config, folder, flags, kill_at) for kill_at in plan.size((prices // 2, None), (None,))]
        # The first scenario is from before the kill, and the last from after it.
        ends = {key: config["scenarios"][key] for key in ("s0", f"s{scenarios - 1}")}
        _client(config | {"scenarios": ends}, folder, ["--threads", "1", "--out", "plain", "--no-report"])
        rows, plain = ((folder / out / "scenarios.csv").read_text().splitlines() for out in ("out", "plain"))
    if len(rows) != 1 + (count + 1) * (scenarios + 1) or not set(plain) <= set(rows):
        raise RuntimeError("scenarios.csv lacks rows, or differs from that of an unbroken run without a cluster")
    seconds, own, workers = (sum(map(attrgetter(key), runs)) for key in ("seconds", "own_seconds", "workers_seconds"))
    if len(runs) > 1:
        plan.report(cores, f"killed after {runs[0].seconds:.0f} s; the next run kept {runs[1].resumed:,} prices")
    each = f"a price takes {1e3 * workers / prices:.2f} ms of a worker and {1e3 * own / prices:.3f} ms of the client"
    plan.report(cores, f"{prices:,} prices in {seconds:.0f} s; {each}")
    peak = max(run.megabytes for run in runs)
    plan.report(cores, f"the client's peak is {peak:,.0f} MB, target {_CLIENT_MEGABYTES:,}", peak < _CLIENT_MEGABYTES)


def scaling(plan: Plan) -> None:
    """Each worker has a core, which the client and the scheduler share."""
    count, few, many = plan.size((500, 4, 44), (20, 2, 3))
    print(f"scenarios, {count} Hull-White trades under {many} scenarios, by the number of local Dask workers")
    times = []
    for cores in plan.cores:
        with tempfile.TemporaryDirectory() as folder:
            configs = [desk_config(Path(folder), count, scenarios) for scenarios in (few, many)]
            short, long = (command("scenarios", each, cores, ["--cluster", "local", "--no-report"]) for each in configs)
        times.append((long.seconds, long.seconds - short.seconds))
        plan.report(cores, f"{long.seconds:.1f} s, and {short.seconds:.1f} s under the first {few} alone")
    if len(times) > 1 and not plan.quick:
        whole, further = (one / two for one, two in zip(*times))
        one, two = (count * (many - few) / seconds for _, seconds in times)
        rates = f"beyond the first {few} scenarios, {two:,.0f} prices a second against {one:,.0f}"
        plan.report(plan.cores[-1], f"{whole:.2f} times as fast in all; {rates}: an efficiency of {further / 2:.0%}")
