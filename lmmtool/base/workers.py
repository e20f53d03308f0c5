"""Where independent pieces of work run: on local threads, or on a Dask cluster.

Results come back in the order of the tasks, so nothing depends on how many workers there are.
"""

import os
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TypeVar

from lmmtool.base.blas import one_blas_thread
from lmmtool.base.forks import CHORE_THREAD, forked_map, ready_to_fork

T = TypeVar("T")
R = TypeVar("R")
K = TypeVar("K")
V = TypeVar("V")
_JOBS_PER_PROCESS = 6
_WORTH_FORKING = 0.4  # seconds of work


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """Local threads. They suit blocks of paths, whose kernels release the interpreter lock."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads

    def map_blocks(self, work: Callable[[T], R], tasks: Sequence[T]) -> Iterator[R]:
        if self.threads == 1 or len(tasks) == 1:
            yield from map(work, tasks)
            return
        pending: deque[tuple[T, Future[R]]] = deque()
        with ThreadPoolExecutor(self.threads - 1) as pool:
            try:
                for task in tasks:
                    pending.append((task, pool.submit(work, task)))
                    # A short queue keeps memory independent of the number of tasks.
                    if len(pending) > 2 * self.threads:
                        yield _oldest(work, pending)
                while pending:
                    yield _oldest(work, pending)
            finally:
                for _, future in pending:
                    future.cancel()

    def map_beside(
        self, work: Callable[[T], R], tasks: Sequence[T], chores: Mapping[K, Callable[[], V]]
    ) -> tuple[list[R], dict[K, Future[V]]]:
        """A few long tasks on local threads. Until they end, idle threads begin chores, which may still be running."""
        if self.threads == 1:
            return list(map(work, tasks)), {}
        pool = ThreadPoolExecutor(self.threads, CHORE_THREAD)
        try:
            futures = [pool.submit(work, task) for task in tasks]
            offered = {key: pool.submit(chore) for key, chore in chores.items()}
            results = [future.result() for future in futures]
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        return results, {key: future for key, future in offered.items() if not future.cancelled()}

    def map_bumps(self, work: Callable[[T], R], tasks: Sequence[T]) -> Iterator[R]:
        """Like pieces of work in Python. They go to forked processes once the second shows that forking would pay."""
        yield from map(work, tasks[:1])
        start = time.perf_counter()
        yield from list(map(work, tasks[1:2]))
        pays = (time.perf_counter() - start) * len(tasks[2:]) >= _WORTH_FORKING
        yield from self._map_forked(work, tasks[2:]) if pays else map(work, tasks[2:])

    def map_jobs(self, work: Callable[[T], R], tasks: Sequence[T]) -> Iterator[R]:
        """Whole calibrations with their trades. A few take turns, each using every thread. Many are mostly Python,
        which threads cannot share, so they go to forked processes."""
        # The first job loads the kernels and builds what all share.
        yield from map(work, tasks[:1])
        pays = len(tasks) >= _JOBS_PER_PROCESS * self.threads
        yield from self._map_forked(work, tasks[1:]) if pays else map(work, tasks[1:])

    def map_pieces(self, work: Callable[[T], R], tasks: Sequence[T], jobs_each: int) -> Iterator[R]:
        """Long tasks of about so many jobs, whose results come one by one. A few take turns, and spread their own."""
        spread = spreads_pieces(len(tasks), jobs_each, self.threads, _JOBS_PER_PROCESS * self.threads)
        return self._map_forked(work, tasks, singly=True) if spread else map(work, tasks)

    def _map_forked(self, work: Callable[[T], R], tasks: Sequence[T], singly: bool = False) -> Iterator[R]:
        """Where a fork is not safe, the tasks take turns."""
        if self.threads == 1 or not ready_to_fork():
            return map(work, tasks)
        results = forked_map(partial(_on_one_thread, work), tasks, self.threads, singly)
        # A traceback can keep an unfinished iterator alive, and its processes with it.
        if (at_exit := _at_exit.get()) is not None:
            at_exit.enter_context(closing(results))
        return results


def spreads_pieces(pieces: int, jobs_each: int, workers: int, enough_jobs: int) -> bool:
    """Whether they use the workers better than each one's own jobs, or blocks of paths, would."""
    return pieces > 1 and pieces * jobs_each >= enough_jobs and (pieces >= workers or jobs_each < enough_jobs)


def _oldest(work: Callable[[T], R], pending: deque[tuple[T, Future[R]]]) -> R:
    """Until it is ready, this thread takes tasks that have not begun. If it only waited, each result would wake it."""
    for n, (task, future) in enumerate(list(pending)):
        if pending[0][1].done():
            break
        if future.cancel():
            pending[n] = task, (taken := Future[R]())
            try:
                taken.set_result(_on_one_thread(work, task))
            except Exception as error:  # raised in its turn, so that the first fault is the one reported
                taken.set_exception(error)
    return pending.popleft()[1].result()


def _on_one_thread(work: Callable[[T], R], task: T) -> R:
    token = _workers.set(Workers())
    try:
        return work(task)
    finally:
        _workers.reset(token)


_workers: ContextVar[Workers | None] = ContextVar("workers", default=None)
_at_exit: ContextVar[ExitStack | None] = ContextVar("at_exit", default=None)  # of `working_on`


def current_workers() -> Workers:
    return _workers.get() or Workers()


@contextmanager
def working_on(workers: Workers) -> Iterator[None]:
    """Use these workers inside. BLAS keeps to one thread: its sums then do not depend on the machine's size."""
    with one_blas_thread(), ExitStack() as stack:
        stack.callback(_workers.reset, _workers.set(workers))
        stack.callback(_at_exit.reset, _at_exit.set(stack))
        yield
