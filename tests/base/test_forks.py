"""Each case runs in an interpreter of its own, since a process with a test runner's threads is not forked."""

import subprocess
import sys
from textwrap import dedent

import pytest

from tests.helpers import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

_START = """
import multiprocessing, os, signal, threading, time
from lmmtool.base.workers import Workers, working_on
PARENT = os.getpid()
def jobs(work, count=40):
    return Workers(2).map_jobs(work, range(count))
def forks():
    return set(jobs(lambda n: os.getpid())) != {PARENT}
def children():
    return [int(pid) for pid in open(f"/proc/{PARENT}/task/{PARENT}/children").read().split()]
def state(pid):
    return open(f"/proc/{pid}/stat").read().rpartition(")")[2].split()[0]
def large(n):
    return bytes(2**22)
def until_the_pipes_are_full():
    while {state(pid) for pid in children()} != {"S"}:
        time.sleep(0.01)
"""


def printed(script):
    """The output ends only when every child has left, as each holds it open."""
    program = [sys.executable, "-c", _START + dedent(script)]
    done = subprocess.run(program, capture_output=True, text=True, timeout=90, cwd=ROOT)
    assert done.stderr == ""
    return done.stdout.splitlines()


@pytest.mark.slow
def test_a_plain_script_forks_and_gets_large_results_in_order():
    script = """
    results = jobs(lambda n: (n, large(n)), 101)
    print(forks(), [n for n, _ in results] == list(range(101)), children())
    """
    assert printed(script) == ["True True []"]


def test_a_lock_that_another_thread_holds_is_not_inherited():
    script = """
    lock, held = threading.Lock(), threading.Event()
    def hold():
        with lock:
            held.set()
            time.sleep(0.5)
    def work(n):
        if n:
            with lock:
                pass
        return os.getpid()
    threading.Thread(target=hold).start()
    held.wait()
    print(set(jobs(work)) == {PARENT})
    """
    assert printed(script) == ["True"]


def test_a_fork_waits_for_chores_that_are_still_running():
    script = """
    lock, held = threading.Lock(), threading.Event()
    def chore():
        with lock:
            held.set()
            time.sleep(0.5)
    Workers(2).map_beside(held.wait, [10], {0: chore})
    print(set(list(jobs(lambda n: (lock.locked(), os.getpid() == PARENT)))[1:]))
    """
    assert printed(script) == ["{(False, False)}"]


def test_the_callers_own_children_are_left_alone():
    script = """
    results = jobs(abs)
    next(results), next(results)
    own = multiprocessing.get_context("fork").Process(target=time.sleep, args=(50,))
    own.start()
    list(results)
    own.join(0.2)
    print(own.exitcode, children() == [own.pid])
    own.kill()
    """
    assert printed(script) == ["None True"]


def test_a_caller_that_reaps_every_child_is_not_forked():
    assert printed("signal.signal(signal.SIGCHLD, signal.SIG_IGN); print(forks())") == ["False"]


def test_the_callers_signal_handlers_do_not_run_in_a_child():
    script = """
    signal.signal(signal.SIGUSR1, lambda *_: print("handled", flush=True))
    print(len(list(jobs(lambda n: n and signal.raise_signal(signal.SIGUSR1)))))
    """
    assert printed(script) == ["40"]


@pytest.mark.parametrize("allowed", [0, 1])
def test_the_work_is_done_though_the_system_refuses_a_process(allowed):
    script = f"""
    def fork(real=os.fork):
        if len(children()) == {allowed}:
            raise BlockingIOError
        return real()
    os.fork = fork
    print(list(jobs(abs)) == list(range(40)), children())
    """
    assert printed(script) == ["True []"]


def test_a_worker_killed_while_it_sends_is_reported_as_killed():
    script = """
    results = jobs(large)
    next(results), next(results)
    until_the_pipes_are_full()
    os.kill(children()[0], signal.SIGKILL)
    try:
        list(results)
    except Exception as error:
        print(type(error).__name__, "killed by SIGKILL" in str(error), children())
    """
    assert printed(script) == ["WorkerError True []"]


@pytest.mark.parametrize("leave", ["del results", "signal.raise_signal(signal.SIGINT)"])
def test_no_child_outlasts_a_consumer_that_leaves_results_in_the_pipes(leave):
    script = f"""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with working_on(Workers(2)):
            results = jobs(large)
            next(results), next(results)
            until_the_pipes_are_full()
            {leave}
            print(children())
    except KeyboardInterrupt:
        print(children())
    """
    assert printed(script) == ["[]"]


def test_busy_children_leave_with_a_parent_that_is_killed():
    script = """
    results = jobs(lambda n: n > 2 and time.sleep(200))
    next(results), next(results)
    print(len(children()), flush=True)
    os.kill(PARENT, signal.SIGKILL)
    """
    assert printed(script) == ["2"]


@pytest.mark.parametrize(
    ("fault", "kind"), [("raise MemoryError", "MemoryError"), ("return threading.Lock()", "TypeError")]
)
def test_the_first_fault_comes_in_its_turn_though_a_later_one_is_sooner(fault, kind):
    script = f"""
    def work(n):
        if n == 6:
            time.sleep(0.3)
            {fault}
        return n if n < 6 else 1 / 0
    seen = []
    try:
        for n in jobs(work, 100):
            seen.append(n)
    except Exception as error:
        print(type(error).__name__, seen, children())
    """
    assert printed(script) == [f"{kind} [0, 1, 2, 3, 4, 5] []"]


@pytest.mark.slow
def test_two_threads_that_each_price_a_book_get_the_bits_of_a_forked_run():
    script = """
    from concurrent.futures import ThreadPoolExecutor
    import lmmtool
    from tests.helpers import config, flat_market, hull_white, swap
    models = {f"m{n}": hull_white(mean_reversion=0.01 * n) for n in range(1, 13)}
    def price(threads):
        return lmmtool.load(config(flat_market(), models, {"b": swap()}), threads=threads).price().price.tolist()
    made = []
    os.register_at_fork(after_in_parent=lambda: made.append(1))
    with ThreadPoolExecutor(2) as pool:
        one, other = pool.map(price, [2, 2])
    print(len(made), one == other == price(2), len(made), children())
    """
    assert printed(script) == ["0 True 2 []"]
