"""Workers on a Dask cluster. Every task carries its own data, so a lost one is simply run again elsewhere."""

import logging
import pickle
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any, TypeVar

from lmmtool.base.errors import InputError
from lmmtool.base.version import VERSION
from lmmtool.base.workers import Workers, working_on

T = TypeVar("T")
R = TypeVar("R")
K = TypeVar("K")
V = TypeVar("V")
_CONNECT_SECONDS = 5
_PATIENCE_SECONDS = 60  # without any worker
_MOST_BLOCKS = 16  # or jobs, in one task; jobs that travel together share one copy of their market


_unpacked = lru_cache(1)(pickle.loads)  # the batches of one map share their work


def _run(work: bytes, tasks: bytes) -> list[Any]:
    with working_on(Workers(1)):
        return list(map(_unpacked(work), pickle.loads(tasks)))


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


class ClusterWorkers(Workers):
    def __init__(self, client: Any, threads: int) -> None:
        super().__init__(threads)
        self._client = client

    def _size(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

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

    def _map(self, work: Callable[[T], R], tasks: Sequence[T], each: int) -> Iterator[R]:
        import cloudpickle

        client, name = self._client, uuid.uuid4().hex
        # Submitted, not scattered, so that it outlives the worker that first holds it.
        shared = client.submit(bytes, cloudpickle.dumps(work), key=f"work-{name}")
        pending: deque[Any] = deque()
        for first in range(0, len(tasks), each):
            batch = client.submit(bytes, cloudpickle.dumps(tasks[first : first + each]), key=f"data-{name}-{first}")
            pending.append(client.submit(_guarded_run(), VERSION, shared, batch, key=f"run-{name}-{first}"))
            if len(pending) > 4 * self._size():
                yield from self._result(pending.popleft())
        while pending:
            yield from self._result(pending.popleft())

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        idle = 0
        while idle < _PATIENCE_SECONDS:
            try:
                try:
                    if isinstance(result := future.result(timeout=_CONNECT_SECONDS), str):
                        raise _wrong_version([result])
                    return result
                except TimeoutError:
                    idle = 0 if self._client.nthreads() else idle + _CONNECT_SECONDS
            except (KilledWorker, CancelledError, OSError) as error:
                raise InputError(
                    f"--cluster: work was lost for good ({error}). Check the cluster's logs and memory."
                ) from None
        raise InputError(
            f"--cluster: it has had no worker for {_PATIENCE_SECONDS} seconds. Start some with `dask worker`."
        )


@contextmanager
def connected(address: str, threads: int) -> Iterator[Workers]:
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError("--cluster needs Dask. Install the `cluster` extra, as in pip install '.[cluster]'.") from None
    with ExitStack() as stack:
        target: Any = address
        if address == "local":
            options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
            target = stack.enter_context(LocalCluster(n_workers=threads, threads_per_worker=1, **options))
        try:
            client = stack.enter_context(Client(target, timeout=_CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError, TypeError) as error:
            remedy = "Start one with `dask scheduler`, check the address, or use --cluster local."
            raise InputError(
                f"--cluster {address}: no scheduler answers there ({str(error)[:100]}). {remedy}"
            ) from None
        # A worker that dies just now answers with a broken connection; the others can do its work.
        answers = client.run(_installed_version, on_error="return").values()
        versions = {own if isinstance(own, str) else "none" for own in answers if not isinstance(own, OSError)}
        if versions - {VERSION}:
            raise _wrong_version(versions)
        yield ClusterWorkers(client, threads)
