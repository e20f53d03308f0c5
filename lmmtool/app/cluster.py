"""Workers on a Dask cluster. Every task carries its own data, so a lost one is simply run again elsewhere."""

import logging
import os
import pickle
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from typing import Any, TypeVar

from lmmtool.base.errors import InputError
from lmmtool.base.version import VERSION
from lmmtool.base.workers import Workers, spreads_pieces, working_on

T = TypeVar("T")
R = TypeVar("R")
K = TypeVar("K")
V = TypeVar("V")
_CONNECT_SECONDS = 5
_PATIENCE_SECONDS = 60  # without any worker, or without an answer from the scheduler
_CLIENTS_LOGS = ("distributed.client", "tornado.application", "asyncio")
# Sampling a local worker costs time, and there is no dashboard to show it.
_WITHOUT_DASHBOARD = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "500ms"}
# Ctrl-C reaches a local worker too, which would print a traceback; the client ends it. And it seeks cycles less often.
_PREPARED = "import gc, signal; signal.signal(signal.SIGINT, signal.SIG_IGN); gc.set_threshold(50_000)"
_MOST_BLOCKS = 16  # or jobs, in one task; jobs that travel together share one copy of their market


_starting = threading.Lock()
_unpacked = lru_cache(1)(pickle.loads)  # the batches of one map share their work


def _run(work: bytes, tasks: bytes) -> list[Any]:
    function = _unpacked(work)  # which loads the libraries that are to keep to one thread
    with working_on(Workers(1)):
        return list(map(function, pickle.loads(tasks)))


def _guarded_run() -> Callable[[str, bytes, bytes], list[Any] | str]:
    """A worker may join at any time, so each task checks its version, and answers with that if it is another.

    An inner function travels as code. One of this module's would be looked up in the worker's own release.
    """

    def run(wanted: str, work: bytes, tasks: bytes) -> list[Any] | str:
        from importlib import import_module

        try:
            found = str(import_module("lmmtool.base.version").VERSION)
        except ImportError:
            return "none"
        return import_module("lmmtool.app.cluster")._run(work, tasks) if found == wanted else found

    return run


def _wrong_version(versions: Iterable[str]) -> InputError:
    return InputError(f"--cluster: its workers have lmmtool {', '.join(sorted(versions))}. Install {VERSION} on each.")


def _installed_version() -> str:
    return VERSION


@contextmanager
def _asking_scheduler() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # Dask has no one error for it: the type depends on how far its client has closed
        raise InputError(
            f"--cluster: the connection to its scheduler was lost ({type(error).__name__}). "
            "Check the scheduler's log and the network, and run again."
        ) from None


class ClusterWorkers(Workers):
    def __init__(self, client: Any, threads: int) -> None:
        super().__init__(threads)
        self._client = client

    def _threads(self) -> int:
        with _asking_scheduler():
            return int(sum(self._client.nthreads(callback_timeout=_PATIENCE_SECONDS).values()))

    def _size(self) -> int:
        return max(self._threads(), 1)

    def _submit(self, key: str, function: Callable[..., Any], *arguments: Any) -> Any:
        with _asking_scheduler():
            return self._client.submit(function, *arguments, key=key)

    def map_blocks(self, work: Callable[[T], R], tasks: Sequence[T]) -> Iterator[R]:
        return self._map(work, tasks, max(min(len(tasks) // (4 * self._size()), _MOST_BLOCKS), 1))

    def map_beside(
        self, work: Callable[[T], R], tasks: Sequence[T], chores: Mapping[K, Callable[[], V]]
    ) -> tuple[list[R], dict[K, Future[V]]]:
        """What a chore made here would have to be sent to the workers."""
        return super().map_beside(work, tasks, {})

    def map_bumps(self, work: Callable[[T], R], tasks: Sequence[T]) -> Iterator[R]:
        """A process that has a client's threads is not forked."""
        return map(work, tasks)

    def map_jobs(self, work: Callable[[T], R], tasks: Sequence[T]) -> Iterator[R]:
        """With fewer jobs than workers, the jobs run here and their blocks of paths are spread instead."""
        return self.map_blocks(work, tasks) if len(tasks) >= max(self._size(), 2) else map(work, tasks)

    def map_pieces(self, work: Callable[[T], R], tasks: Sequence[T], jobs_each: int) -> Iterator[R]:
        size = self._size()
        return self._map(work, tasks, 1) if spreads_pieces(len(tasks), jobs_each, size, size) else map(work, tasks)

    def _map(self, work: Callable[[T], R], tasks: Sequence[T], each: int) -> Iterator[R]:
        import cloudpickle

        name = uuid.uuid4().hex
        # Submitted, not scattered, so that it outlives the worker that first holds it.
        shared = self._submit(f"work-{name}", bytes, cloudpickle.dumps(work))
        pending: deque[Any] = deque()
        for first in range(0, len(tasks), each):
            batch = self._submit(f"data-{name}-{first}", bytes, cloudpickle.dumps(tasks[first : first + each]))
            pending.append(self._submit(f"run-{name}-{first}", _guarded_run(), VERSION, shared, batch))
            if len(pending) > 4 * self._size():
                yield from self._result(pending.popleft())
        while pending:
            yield from self._result(pending.popleft())

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        idle = 0
        while idle < _PATIENCE_SECONDS:
            with _asking_scheduler():
                try:
                    # A task's own error is taken as a value, so that it cannot pass for the connection's.
                    if (outcome := future.exception(_CONNECT_SECONDS)) is None:
                        outcome = future.result(_CONNECT_SECONDS)
                    else:
                        outcome = outcome.with_traceback(future.traceback(_CONNECT_SECONDS))
                except TimeoutError:
                    outcome = None
            if outcome is None:
                idle = 0 if self._threads() else idle + _CONNECT_SECONDS
            elif isinstance(outcome, KilledWorker):
                raise InputError(f"--cluster: work was lost for good ({outcome}). Check the cluster's logs and memory.")
            elif isinstance(outcome, BaseException):
                raise outcome
            elif isinstance(outcome, str):
                raise _wrong_version([outcome])
            else:
                return outcome
        raise InputError(
            f"--cluster: it has had no worker for {_PATIENCE_SECONDS} seconds. Start some with `dask worker`."
        )


@contextmanager
def _closing_quietly(client: Any) -> Iterator[None]:
    """A lost scheduler is raised as one error, so what this client logs is dropped. The caller's own clients log on."""

    async def own_thread() -> int:
        return threading.get_ident()

    thread: int = client.sync(own_thread)

    def is_anothers(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logs = [*logging.getLogger("distributed").handlers, *map(logging.getLogger, _CLIENTS_LOGS)]
    for log in logs:
        log.addFilter(is_anothers)
    try:
        yield
    finally:
        with suppress(Exception):  # the results are complete, or the error is on its way
            client.close()
        for log in logs:
            log.removeFilter(is_anothers)


def _local_cluster(workers: int) -> Any:
    """Dask sets its workers' variables in this process's environment, where the caller's later children would get
    them. They are taken out again."""
    from dask import config
    from distributed import LocalCluster

    names = [*config.get("distributed.nanny.pre-spawn-environ"), "PYTHONHASHSEED"]
    # Even without a dashboard it serves HTTP, by default on a port that the caller's own cluster may want.
    ports = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with _starting, config.set(_WITHOUT_DASHBOARD):
        before = {name: os.environ[name] for name in names if name in os.environ}
        try:
            return LocalCluster(
                n_workers=workers, threads_per_worker=1, silence_logs=logging.CRITICAL, preload=_PREPARED, **ports
            )
        finally:
            for name in set(names) - set(before):
                os.environ.pop(name, None)
            os.environ.update(before)


@contextmanager
def connected(address: str, threads: int) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--cluster needs Dask. Install the `cluster` extra, as in pip install '.[cluster]'.") from None
    with ExitStack() as stack:
        target = stack.enter_context(_local_cluster(threads)) if address == "local" else address
        try:
            client = Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            cause = str(error)[:100] or type(error).__name__
            remedy = "Start one with `dask scheduler`, check the address, or use --cluster local."
            raise InputError(f"--cluster {address}: no scheduler answers there ({cause}). {remedy}") from None
        with _asking_scheduler():
            stack.enter_context(_closing_quietly(client))
            # A worker that dies just now answers with a broken connection; the others can do its work.
            answers = client.run(_installed_version, on_error="return", callback_timeout=_PATIENCE_SECONDS).values()
        versions = {
            answer if isinstance(answer, str) else "none" for answer in answers if not isinstance(answer, OSError)
        }
        if versions - {VERSION}:
            raise _wrong_version(versions)
        yield ClusterWorkers(client, threads)
