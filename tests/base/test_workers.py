import threading
import time
from functools import partial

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


def test_an_idle_thread_begins_chores_until_the_long_task_ends_and_none_is_waited_for():
    third, returned = threading.Event(), threading.Event()

    def chore(n):
        if n == 2:
            third.set()
        return n < 2 or returned.wait(10)

    results, begun = Workers(2).map_beside(third.wait, [10], {n: partial(chore, n) for n in range(9)})
    returned.set()
    assert results == [True]
    # The long task's own thread may take one more before the rest are called off.
    assert {n: future.result() for n, future in begun.items()} in [dict.fromkeys(range(k), True) for k in (3, 4)]
