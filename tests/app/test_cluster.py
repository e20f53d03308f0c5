import socket
import threading
import time

import pandas as pd
import pytest

from lmmtool import InputError, __version__
from lmmtool.app.cluster import connected
from tests.helpers import config, flat_market, hull_white, lmm, run, swap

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
