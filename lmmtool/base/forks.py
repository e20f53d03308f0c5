"""A map over forked processes. They inherit the tasks and the loaded kernels, so only results are sent."""

import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import Any, TypeVar

from lmmtool.base import notes

T = TypeVar("T")
R = TypeVar("R")
_CHUNKS_PER_PROCESS = 16
_inherited: list[Any] = []  # in a child: the work and its tasks


def _begin(parent: int, *work_and_tasks: Any) -> None:
    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    _inherited[:] = work_and_tasks
    notes.show_on(notes.Display())
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=leave_with_parent, daemon=True).start()


def _run(number: int) -> Any:
    work, tasks = _inherited
    return work(tasks[number])


def forked_map(work: Callable[[T], R], tasks: Sequence[T], processes: int) -> Iterator[R]:
    if multiprocessing.current_process().daemon:  # which may have no children
        yield from map(work, tasks)
        return
    # The first task loads the kernels and builds what all share.
    first, others = work(tasks[0]), set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("fork"), _begin, (os.getpid(), work, tasks))
    try:
        with warnings.catch_warnings():
            # The only other thread draws progress bars, which the children do not touch.
            warnings.simplefilter("ignore", DeprecationWarning)
            results = pool.map(
                _run, range(1, len(tasks)), chunksize=len(tasks) // (_CHUNKS_PER_PROCESS * processes) + 1
            )
        yield first
        yield from results
    except BrokenExecutor:
        raise MemoryError from None
    finally:
        for child in set(multiprocessing.active_children()) - others:
            child.terminate()
        pool.shutdown(cancel_futures=True)
