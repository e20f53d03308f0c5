import os
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import pandas as pd
import pytest

from lmmtool import InputError, __version__
from lmmtool.app.cluster import ClusterWorkers, connected
from tests.helpers import MARKET, ROOT, config, dated_market, flat_market, hull_white, lmm, run, swap, write

distributed = pytest.importorskip("distributed")
SCENARIOS = {f"s{n}": {"curve": n * 1e-3} for n in range(1, 4)}


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as made:
        yield made


def assert_same(one, other):
    assert one.tables.keys() == other.tables.keys()
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(table, other.tables[name], check_exact=True)


@pytest.mark.parametrize("command", ["price", "vega", "scenarios"])
def test_a_cluster_gives_the_same_bits(command, cluster):
    models = {"m": lmm(calibrate={"to": ["caplets"]})} | ({} if command == "vega" else {"h": hull_white()})
    source = config(flat_market(), models, {"a": swap(), "b": swap(end=4)}, scenarios=SCENARIOS)
    assert_same(run(source, command), run(source, command, cluster=cluster.scheduler_address))


@pytest.mark.slow
def test_workers_need_no_files_for_shocks_other_markets_and_later_days(cluster, tmp_path, monkeypatch):
    market = dated_market("sofr")
    (tmp_path / "other.csv").write_bytes(Path(market["curve"]["quotes"]).read_bytes())
    monkeypatch.chdir(tmp_path)  # where the workers are not
    others = {"other": {"set": {"market.curve.quotes": "other.csv"}}, "later": {"set": {"market.asof": "2026-03-24"}}}
    trades = {name: swap(strike=0.04, start="1Y", end=end) for name, end in (("a", "3Y"), ("b", "4Y"))}
    source = config(market, {"h": hull_white()}, trades, scenarios=others | SCENARIOS)
    here, spread = run(source, "scenarios"), run(source, "scenarios", cluster=cluster.scheduler_address)
    assert_same(here, spread)
    assert here.warnings == spread.warnings
    assert here.tables["scenarios"]["scenario"].unique().tolist() == ["base", *others, *SCENARIOS]


def test_work_is_sent_once_and_few_pieces_are_in_flight(cluster, monkeypatch):
    sent, submit, ballast = [], distributed.Client.submit, bytes(10**5)

    def noted(client, function, *arguments, key):
        sent.append((key.partition("-")[0], sum(len(each) for each in arguments if isinstance(each, bytes))))
        return submit(client, function, *arguments, key=key)

    monkeypatch.setattr(distributed.Client, "submit", noted)
    with connected(cluster.scheduler_address, 1) as workers:
        for n, result in enumerate(workers.map_pieces(lambda n: n + len(ballast), range(30), 1)):
            in_flight = sum(kind == "run" for kind, _ in sent) - n
            assert result == n + len(ballast) and min(2 * 2, 30 - n) <= in_flight <= 4 * 2 + 1
    assert len(ballast) < sum(size for _, size in sent) < 2 * len(ballast)


@pytest.mark.slow
def test_a_worker_lost_among_the_scenarios_changes_nothing(cluster, tmp_path, monkeypatch):
    def die_once(self, work, tasks, jobs_each):
        def fatal(piece):
            if piece.scenario.name == "s2" and not (tmp_path / "died").exists():
                (tmp_path / "died").touch()
                os._exit(1)
            return work(piece)

        return map_pieces(self, fatal, tasks, jobs_each)

    map_pieces = ClusterWorkers.map_pieces
    monkeypatch.setattr(ClusterWorkers, "map_pieces", die_once)
    source = config(flat_market(), {"h": hull_white()}, {"a": swap(), "b": swap(end=4)}, "deal", scenarios=SCENARIOS)
    assert_same(run(source, "scenarios"), run(source, "scenarios", cluster=cluster.scheduler_address))
    assert (tmp_path / "died").exists()
    cluster.wait_for_workers(2)


@pytest.mark.slow
def test_a_worker_killed_mid_run_changes_nothing(cluster):
    source = config(flat_market(), {"m": lmm(factors=3)}, {"b": swap(end=20)}, paths=2**20)
    killed = []
    for _ in range(1000):  # an earlier test's last tasks must not pass for this one's
        if not cluster.scheduler.tasks:
            break
        time.sleep(0.01)

    def kill_a_busy_worker():
        for _ in range(6000):
            if busy := [
                worker for worker in list(cluster.scheduler.workers.values()) if worker.executing or worker.processing
            ]:
                nanny = next(n for n in cluster.workers.values() if n.worker_address == busy[0].address)
                killed.append(nanny.process.process._process.kill())
                return
            time.sleep(0.005)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    spread = run(source, cluster=cluster.scheduler_address)
    killer.join()
    assert killed
    assert_same(run(source), spread)


def test_a_worker_of_another_release_that_joins_late_does_no_work(cluster):
    def install(version):
        import lmmtool.base.version

        lmmtool.base.version.VERSION = version

    with connected(cluster.scheduler_address, 1) as workers, distributed.Client(cluster) as client:
        assert list(workers.map_blocks(abs, [-1, -2])) == [1, 2]
        client.run(install, "0.9.0")  # after the check that connecting makes
        try:
            with pytest.raises(InputError, match=r"lmmtool 0\.9\.0\. Install"):
                list(workers.map_blocks(abs, [-1, -2]))
        finally:
            client.run(install, __version__)


def test_an_unreachable_scheduler_is_a_clear_error():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and not listening
        with pytest.raises(InputError, match="no scheduler answers"):
            run(config(flat_market(), {"m": lmm()}, {"b": swap()}), cluster=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


@pytest.mark.parametrize("fault", [OSError, TimeoutError, MemoryError])
def test_a_tasks_own_error_is_not_taken_for_a_lost_connection(fault, cluster):
    def fail(task):
        raise fault("the task's own")

    with connected(cluster.scheduler_address, 1) as workers, pytest.raises(fault, match="the task's own"):
        list(workers.map_blocks(fail, [1]))


_SCHEDULER = """
import sys, distributed
with distributed.LocalCluster(1, 1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None) as own:
    print(own.scheduler_address, flush=True)
    sys.stdin.read()
"""
_LOSING_IT = """
import os, runpy, distributed
from lmmtool.app import cluster
cluster._PATIENCE_SECONDS = {patience}
method = distributed.{method}
def after_the_loss(*arguments, **options):
    distributed.{method} = method
    os.kill({pid}, {number})
    return method(*arguments, **options)
distributed.{method} = after_the_loss
runpy.run_module("lmmtool", run_name="__main__")
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="uses signals")
@pytest.mark.parametrize(
    ("method", "how", "code"),
    [
        ("Client.run", "SIGKILL", 2),
        ("Client.nthreads", "SIGKILL", 2),
        ("Client.nthreads", "SIGSTOP", 2),  # as when the network fails: nothing answers, and nothing closes
        ("Client.submit", "SIGKILL", 2),
        ("Future.result", "SIGKILL", 2),
        ("Client.close", "SIGKILL", 0),
    ],
)
def test_a_lost_scheduler_is_one_error_unless_the_work_is_done(method, how, code, tmp_path):
    job = write(tmp_path / "job.yaml", config(flat_market(), dict.fromkeys("ab", MARKET), {"s": swap("swaption")}))
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", _SCHEDULER], cwd=ROOT, text=True, **streams) as scheduler:
        try:
            options = ["--cluster", scheduler.stdout.readline().strip(), "--out", tmp_path / "out", "--quiet"]
            patience = 3 if how == "SIGSTOP" else 60
            script = _LOSING_IT.format(method=method, pid=scheduler.pid, number=signal.Signals[how], patience=patience)
            program = [sys.executable, "-c", script, "price", job, *options, "--no-report"]
            done = subprocess.run(program, cwd=ROOT, capture_output=True, text=True, timeout=120)
        finally:
            scheduler.kill()
    assert (done.returncode, done.stderr.count("\n"), (tmp_path / "out").exists()) == (code, bool(code), not code)
    assert done.stderr.startswith("error: --cluster: the connection to its scheduler was lost" if code else "")


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Port")
def test_a_local_cluster_takes_neither_the_callers_environment_nor_its_port_nor_its_default_client(
    cluster, monkeypatch
):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    before = dict(os.environ)
    with distributed.Client(cluster) as own, connected("local", 1) as workers:
        assert list(workers.map_blocks(os.getenv, ["OMP_NUM_THREADS"])) == ["1"]
        assert (dict(os.environ), distributed.get_client()) == (before, own)
