import subprocess
import sys
import threading
import time
from functools import partial

import pytest

from lmmtool.base.workers import Workers
from tests.helpers import ROOT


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


_OVERLAPPING = """
import threading, numpy
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from threadpoolctl import threadpool_info, threadpool_limits
from lmmtool.base.workers import Workers, working_on
def show():
    print(*{library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"})
(caller := threading.Thread(target=threadpool_limits, args=(3,))).start()
caller.join()
runs = [(ThreadPoolExecutor(1), ExitStack()) for _ in range(2)]
for thread, stack in runs:
    thread.submit(stack.enter_context, working_on(Workers())).result()
    show()
for thread, stack in runs:
    thread.submit(stack.close).result()
    show()
with threadpool_limits(2):
    show()
"""


@pytest.mark.skipif(sys.platform == "darwin", reason="Accelerate's threads cannot be set")
def test_blas_keeps_to_one_thread_until_the_last_of_two_runs_ends_and_is_then_the_callers_again():
    shown = subprocess.check_output([sys.executable, "-c", _OVERLAPPING], cwd=ROOT, text=True)
    assert shown.split() == ["1", "1", "1", "3", "2"]
