"""Where independent pieces of work run: on local threads, or on a Dask cluster.

Results come back in the order of the tasks, so nothing depends on how many workers there are.
"""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from lmmtool.base.forks import forked_map

T = TypeVar("T")
R = TypeVar("R")
_JOBS_PER_PROCESS = 6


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
        pending: deque[Future[R]] = deque()
        with ThreadPoolExecutor(self.threads) as pool:
            try:
                for task in tasks:
                    pending.append(pool.submit(work, task))
                    # A short queue keeps memory independent of the number of tasks.
                    if len(pending) > 2 * self.threads:
                        yield pending.popleft().result()
                while pending:
                    yield pending.popleft().result()
            finally:
                for future in pending:
                    future.cancel()

    def map_jobs(self, work: Callable[[T], R], tasks: Sequence[T]) -> Iterator[R]:
        """Whole calibrations with their trades. A few take turns, each using every thread. Many are mostly Python,
        which threads cannot share, so they go to forked processes."""
        if self.threads == 1 or len(tasks) < _JOBS_PER_PROCESS * self.threads or sys.platform != "linux":
            return map(work, tasks)
        return forked_map(partial(_on_one_thread, work), tasks, self.threads)


def _on_one_thread(work: Callable[[T], R], task: T) -> R:
    token = _workers.set(Workers())
    try:
        return work(task)
    finally:
        _workers.reset(token)


_workers: ContextVar[Workers | None] = ContextVar("workers", default=None)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def current_workers() -> Workers:
    return _workers.get() or Workers()


@contextmanager
def working_on(workers: Workers) -> Iterator[None]:
    """Use these workers inside. BLAS keeps to one thread: its sums then do not depend on the machine's size."""
    token = _workers.set(workers)
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        _workers.reset(token)
