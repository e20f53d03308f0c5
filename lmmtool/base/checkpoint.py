"""The finished tasks of a long run, kept on disk so that a run that is killed can go on from them.

A file is named after all that its results depend on, so other inputs never find it. Each result is one line with a
checksum, so a kill or any other damage costs only the lines that it touches.
"""

import base64
import hashlib
import json
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import IO, Any, TypeVar

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.base.kernel_folder import source_key
from lmmtool.base.version import VERSION
from lmmtool.base.workers import current_workers

T = TypeVar("T")
R = TypeVar("R")
_LIBRARIES = ("numpy", "scipy", "numba", "QuantLib")


@dataclass(frozen=True)
class _Store:
    folder: Path
    command: str

    def files(self) -> list[Path]:
        return list(self.folder.glob(f"{self.command}-*.done"))


_store: ContextVar[_Store | None] = ContextVar("checkpoints", default=None)


@contextmanager
def checkpoints_in(folder: Path | None, command: str) -> Iterator[None]:
    """Once the work inside has ended well, this command's are removed, those of other inputs too."""
    token = _store.set(store := _Store(folder, command) if folder else None)
    try:
        yield
    finally:
        _store.reset(token)
    if store:
        with suppress(OSError):
            for path in store.files():
                path.unlink()
            store.folder.rmdir()


@cache
def _release() -> list[str]:
    """With the source's digest, since an install from git changes without its version."""
    from importlib import metadata

    found = [source_key(Path(__file__).parents[1])]
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found.append(metadata.version(library))
    return found


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).hexdigest()[:24].encode()


@contextmanager
def _on_disk(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"{folder}: finished work cannot be kept there ({error.strerror})"
        raise InputError(f"{cause}. Free space, or choose another folder with --out.") from None


@dataclass
class _File:
    store: _Store
    label: str
    inputs: Callable[[], object]

    @cached_property
    def _key(self) -> bytes:
        # Keys are not sorted: tasks go by their numbers, which follow the config's order.
        return _digest(json.dumps([VERSION, _release(), self.label, self.inputs()], default=str).encode())

    @property
    def path(self) -> Path:
        return self.store.folder / f"{self.store.command}-{self._key.decode()}.done"

    def add(self, results: Iterable[tuple[int, Any]]) -> None:
        from lmmtool.base.records import record_bytes

        with _on_disk(self.store.folder):
            self.store.folder.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab") as file:
                for each in results:
                    text = base64.b64encode(record_bytes(each))
                    file.write(b"\n%s %s" % (_digest(self._key + text), text))

    def read(self, file: IO[bytes]) -> tuple[int, Any] | None:
        """The next line's number and result; None if it was cut short, or changed."""
        from lmmtool.base.records import read_record

        digest, _, text = file.readline().rstrip(b"\n").partition(b" ")
        if digest == _digest(self._key + text):
            with suppress(Exception):  # unpickling has no one error
                number, result = read_record(base64.b64decode(text))
                return int(number), result
        return None

    def places(self, file: IO[bytes]) -> dict[int, int]:
        """Where each sound result begins. They are read again one by one, so that they are never all in memory."""
        found, end = {}, file.seek(0, 2)
        file.seek(0)
        while (place := file.tell()) < end:
            if line := self.read(file):
                found[line[0]] = place
        return found


def resumed(
    label: str,
    inputs: Callable[[], object],
    run: Callable[[Sequence[T]], Iterator[R]],
    tasks: Sequence[T],
    size: Callable[[T], int] = lambda task: 1,
    brief: float = 0.0,
) -> Iterator[R]:
    """Each task's result in turn, with progress in their `size`. `run` is given those that no earlier run finished.

    `inputs` gives all that the results depend on. The results must be such as base/records.py can read. Work
    that ends within `brief` seconds is not worth writing down.
    """
    kept = _File(store, label, inputs) if (store := _store.get()) else None
    with ExitStack() as stack:
        places: dict[int, int] = {}
        if kept and kept.store.files():
            with _on_disk(kept.store.folder), suppress(FileNotFoundError):
                places = kept.places(earlier := stack.enter_context(kept.path.open("rb")))
        total, done = sum(map(size, tasks)), sum(size(task) for n, task in enumerate(tasks) if n in places)
        if places:
            notes.say(f"{label}: going on from {done:,} of {total:,}, which an earlier run finished.")
        fresh = run([task for n, task in enumerate(tasks) if n not in places])
        advance, start, unwritten = stack.enter_context(notes.bar(label, total, done)), time.monotonic(), []
        for n, task in enumerate(tasks):
            if kept and n in places:
                earlier.seek(places[n])
                line = kept.read(earlier)
                yield line[1] if line else next(run([task]))
                continue
            result = next(fresh)
            if kept:
                unwritten.append((n, result))
                if time.monotonic() - start >= brief:
                    kept.add(unwritten)
                    unwritten.clear()
            advance(size(task))
            yield result
        next(fresh, None)  # which ends its processes


def resumed_map(label: str, inputs: object, work: Callable[[T], Any], tasks: Sequence[T]) -> list[Any]:
    """On the workers, with progress. `inputs` is all that the results depend on. They come as JSON gives them back."""

    def run(left: Sequence[T]) -> Iterator[str]:
        return map(json.dumps, current_workers().map_jobs(work, left))

    return list(map(json.loads, resumed(label, lambda: inputs, run, tasks)))
