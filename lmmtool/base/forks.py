"""A map over forked processes. They inherit the tasks and the loaded kernels, so only results are sent.

The children take chunks' numbers from one pipe, and each answers on a pipe of its own. They share no lock, so any of
them can die at any time. multiprocessing's pools hang if a child dies while it sends.
"""

import gc
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection, wait
from typing import Any, NoReturn, TypeVar

from lmmtool.base import notes
from lmmtool.base.errors import WorkerError

T = TypeVar("T")
R = TypeVar("R")
CHORE_THREAD = "lmmtool-chore"  # the name of a thread that ends by itself, and can be waited for
_CHUNKS_PER_PROCESS = 16
_NUMBER_BYTES = 2
_MOST_CHUNKS = 4096 // _NUMBER_BYTES  # so that their numbers fit in the smallest pipe
_OUT_OF_MEMORY = 12  # a child's exit code, where it could not even send the error
_harmless: set[str] = set()


def ignore_threads_of(package: str) -> None:
    """For the program that owns the process, if it knows that these threads hold no lock that a task needs."""
    _harmless.add(package)


def ready_to_fork() -> bool:
    """A lock that another thread holds at a fork is never released in the child, so this thread must be alone."""
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return False
    if signal.getsignal(signal.SIGCHLD) != signal.SIG_DFL:  # the caller would reap our children
        return False
    threads = threading.enumerate()
    chores = [thread for thread in threads if thread.name.startswith(CHORE_THREAD)]
    harmless = [thread for thread in threads if type(thread).__module__.partition(".")[0] in _harmless]
    # The frames also show threads that were not started through `threading`.
    if set(sys._current_frames()) - {thread.ident for thread in chores + harmless} != {threading.get_ident()}:
        return False
    for thread in chores:
        thread.join()
    return True


def forked_map(work: Callable[[T], R], tasks: Sequence[T], processes: int, singly: bool) -> Generator[R, None, None]:
    """Only once `ready_to_fork`. Results and exceptions come in the order of the tasks."""
    size = len(tasks) // (_MOST_CHUNKS if singly else min(_CHUNKS_PER_PROCESS * processes, _MOST_CHUNKS)) + 1
    chunks = [tasks[first : first + size] for first in range(0, len(tasks), size)]
    children: dict[Any, int] = {}  # the process id behind each pipe
    with ExitStack() as stack:
        stack.callback(_end, children)
        with suppress(OSError):  # the system allows no more processes or pipes, so fewer do the work
            numbers, offer = os.pipe()
            stack.callback(os.close, numbers)
            stack.callback(os.close, offer)
            os.write(offer, b"".join(n.to_bytes(_NUMBER_BYTES) for n in range(len(chunks))))
            for _ in chunks[:processes]:
                _fork(children, lambda: _answer(work, chunks, os.read(numbers, _NUMBER_BYTES)))
        if not children:
            yield from map(work, tasks)
            return
        arrived: dict[int, bytes] = {}
        for number in range(len(chunks)):
            while number not in arrived:
                answer = _receive(children)
                arrived[int.from_bytes(answer[:_NUMBER_BYTES])] = answer[_NUMBER_BYTES:]
            results, error = pickle.loads(arrived.pop(number))
            yield from map(pickle.loads, results)
            if error is not None:
                raise error


def _fork(children: dict[Any, int], answer: Callable[[], bytes]) -> None:
    parent, (reading, writing) = os.getpid(), multiprocessing.Pipe(duplex=False)
    # Signals wait until the parent has noted the child, and the child has dropped the parent's handlers.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        if (pid := os.fork()) == 0:
            _serve(parent, mask, writing, answer)
        children[reading] = pid
    finally:
        writing.close()
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _serve(parent: int, mask: Iterable[int], pipe: Connection, answer: Callable[[], bytes]) -> NoReturn:
    """A child's whole life. It never returns to the caller's code, nor runs its handlers and finalisers."""

    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    try:
        gc.freeze()
        for number in signal.valid_signals():
            if number == signal.SIGINT or callable(signal.getsignal(number)):
                signal.signal(number, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        notes.show_on(notes.Display())
        # A progress bar's thread may have held the stream's lock. The old stream is kept, or it would be flushed.
        _inherited = sys.stderr
        with suppress(OSError):
            sys.stderr = open(2, "w", buffering=1, errors="replace", closefd=False)  # noqa: SIM115
        threading.Thread(target=leave_with_parent, daemon=True).start()
        while True:
            pipe.send_bytes(answer())
    except MemoryError:
        os._exit(_OUT_OF_MEMORY)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def _answer(work: Callable[[T], R], chunks: Sequence[Sequence[T]], number: bytes) -> bytes:
    """The chunk's number, its results up to the first exception, and that exception."""
    results, failure = [], None
    try:
        for task in chunks[int.from_bytes(number)]:
            results.append(pickle.dumps(work(task)))
    except Exception as error:
        error.add_note("In a worker process:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
        failure = error
    return number + pickle.dumps((results, failure))


def _receive(children: dict[Any, int]) -> bytes:
    pipe: Any = wait(list(children))[0]
    # A child waits for more work until it is ended, so a pipe that closes means a death.
    with suppress(EOFError, OSError):
        return bytes(pipe.recv_bytes())
    pipe.close()
    code = os.waitstatus_to_exitcode(os.waitpid(children.pop(pipe), 0)[1])
    raise MemoryError if code == _OUT_OF_MEMORY else WorkerError(code)


def _end(children: dict[Any, int]) -> None:
    for pid in children.values():
        os.kill(pid, signal.SIGKILL)
    for pipe, pid in children.items():
        os.waitpid(pid, 0)
        pipe.close()
