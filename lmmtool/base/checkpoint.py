"""The finished tasks of a long run, kept on disk so that a run that is killed can go on from them.

Each result is one line of JSON, so a kill costs at most the line being written, and reading the file runs no code.
"""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from lmmtool.base import notes
from lmmtool.base.errors import InputError
from lmmtool.base.version import VERSION
from lmmtool.base.workers import current_workers

T = TypeVar("T")


@dataclass
class _Store:
    folder: Path
    is_used: bool = False


_store: ContextVar[_Store | None] = ContextVar("checkpoints", default=None)


@contextmanager
def checkpoints_in(folder: Path | None) -> Iterator[None]:
    """They are removed once the work inside has ended well, those of other inputs too."""
    token = _store.set(store := _Store(folder) if folder else None)
    try:
        yield
    finally:
        _store.reset(token)
    if store and store.is_used:
        with suppress(OSError):
            for path in store.folder.glob("*.jsonl"):
                path.unlink()
            store.folder.rmdir()


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _finished(path: Path) -> dict[int, Any]:
    """A line that was cut short, or changed, is done again."""
    found = {}
    with suppress(FileNotFoundError), path.open(encoding="ascii", errors="replace") as file:
        for line in file:
            digest, _, text = line.rstrip("\n").partition(" ")
            if digest == _digest(text):
                number, result = json.loads(text)
                found[number] = result
    return found


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"{path.parent}: finished work cannot be kept there ({error.strerror})"
        raise InputError(f"{cause}. Free space, or choose another folder with --out.") from None


def resumed_map(label: str, inputs: object, work: Callable[[T], Any], tasks: Sequence[T]) -> list[Any]:
    """On the workers, with progress. `inputs` is all that the results depend on. They come as JSON gives them back."""
    store, results, path = _store.get(), dict[int, Any](), None
    if store:
        store.is_used = True
        path = store.folder / f"{_digest(json.dumps([VERSION, label, inputs], sort_keys=True, default=str))}.jsonl"
        with _writing(path):
            store.folder.mkdir(parents=True, exist_ok=True)
            results = _finished(path)
    if results:
        notes.say(f"{label}: going on from {len(results):,} of {len(tasks):,}, which an earlier run finished.")
    left = [n for n in range(len(tasks)) if n not in results]
    done = current_workers().map_jobs(work, [tasks[n] for n in left])
    for result, n in zip(notes.progress(done, label, len(left)), left):
        text = json.dumps([n, result])
        results[n] = json.loads(text)[1]
        if path:
            with _writing(path), path.open("a", encoding="ascii") as file:
                file.write(f"\n{_digest(text)} {text}")
    return [results[n] for n in range(len(tasks))]
