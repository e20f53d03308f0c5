import threading
import time

import pytest

from lmmtool.base.workers import Workers


@pytest.mark.parametrize("threads", [2, 3, 5])
def test_each_block_runs_once_on_no_more_threads_than_asked_and_results_keep_their_order(threads):
    runs = []

    def square(n):
        runs.append((n, threading.get_ident()))
        time.sleep(0.001 * (n % 3))
        return n * n

    assert list(Workers(threads).map_blocks(square, range(40))) == [n * n for n in range(40)]
    assert sorted(n for n, _ in runs) == list(range(40))
    assert len({thread for _, thread in runs} | {threading.get_ident()}) <= threads


def test_the_first_blocks_fault_is_raised_though_a_later_one_fails_sooner():
    later_failed = threading.Event()

    def fail(n):
        if n == 0:
            later_failed.wait(10)
        later_failed.set()
        raise ValueError(f"block {n}")

    with pytest.raises(ValueError, match="block 0"):
        list(Workers(2).map_blocks(fail, range(4)))
