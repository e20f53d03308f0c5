"""Putting results into their folder, whole or not at all.

Files are written to a staging folder first. Under a lock, a journal is then written, the earlier run's files move
aside and the new ones move in, `run.json` leaving first and arriving last. If that is cut short, the next run finishes
it from the journal. Only files that `run.json` lists are ever moved.
"""

import json
import os
import shutil
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from filelock import FileLock, Timeout

from lmmtool.base.errors import InputError

RECORD = "run.json"
_WORK = ".lmmtool"
_WAIT_SECONDS = 120


def require_usable(folder: Path) -> None:
    """Refuse before the work, not after it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"--out {folder}: {existing} is a file. Name a folder.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(
            f"--out {folder}: {existing} is not writable. Choose another folder, or change its permissions."
        )


def read_record(folder: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        record = json.loads((folder / RECORD).read_text("utf-8"))
        if isinstance(record, dict) and isinstance(record.get("files"), dict) and "fingerprint" in record:
            return record
    return {}


def is_unfinished(folder: Path) -> bool:
    return (folder / _WORK / "journal.json").exists()


def _inside(name: str) -> bool:
    return not (PurePosixPath(name).is_absolute() or ".." in PurePosixPath(name).parts or "\\" in name or ":" in name)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and a polite kill for the few renames."""
    caught: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.signal(number, lambda number, _: caught.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if caught:
        signal.raise_signal(caught[0])


def _write(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _play_journal(folder: Path) -> None:
    """Safe to repeat from any point."""
    work = folder / _WORK
    if not is_unfinished(folder):
        return
    journal = json.loads((work / "journal.json").read_text("utf-8"))
    aside, staged = work / "aside", work / "staged"
    for name in filter(_inside, journal["old"]):
        if (
            (folder / name).exists()
            and not (aside / name).exists()
            and (name not in journal["new"] or (staged / name).exists())
        ):
            (aside / name).parent.mkdir(parents=True, exist_ok=True)
            os.replace(folder / name, aside / name)
    for name in filter(_inside, journal["new"]):
        if (staged / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            os.replace(staged / name, folder / name)
    if aside.exists():
        shutil.rmtree(work / "previous", ignore_errors=True)
        os.replace(aside, work / "previous")
    (work / "journal.json").unlink()


def publish(folder: Path, files: Mapping[str, bytes], record: dict[str, Any]) -> None:
    """Files from other commands stay if they come from the same config and inputs. What is displaced is kept in
    .lmmtool/previous until the next run."""
    work, is_new = folder / _WORK, not folder.exists()
    try:
        work.mkdir(parents=True, exist_ok=True)
        with FileLock(work / "lock", timeout=_WAIT_SECONDS):
            try:
                _publish(folder, files, record)
            finally:
                if not is_unfinished(folder):
                    shutil.rmtree(work / "staged", ignore_errors=True)
    except Timeout:
        raise InputError(
            f"--out {folder}: another run is still writing there. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        kept = "" if is_new else " Earlier results are kept."
        raise InputError(
            f"--out {folder}: results cannot be written ({error.strerror}). Free space, or choose another folder.{kept}"
        ) from None


def _publish(folder: Path, files: Mapping[str, bytes], record: dict[str, Any]) -> None:
    work = folder / _WORK
    _play_journal(folder)
    earlier = read_record(folder)
    old = {name: command for name, command in earlier.get("files", {}).items() if _inside(name)}
    for name in (*files, RECORD):
        if os.path.lexists(folder / name) and not (name in old or (name == RECORD and earlier)):
            raise InputError(
                f"--out {folder}: its {name} was not written by lmmtool, and would be replaced. "
                "Move it, or choose another folder."
            )
    same = earlier.get("fingerprint") == record["fingerprint"]
    kept = {name: command for name, command in old.items() if same and name not in files and (folder / name).exists()}
    record = record | {"files": kept | dict.fromkeys(files, record["command"])}
    shutil.rmtree(work / "staged", ignore_errors=True)
    for name, data in {**files, RECORD: json.dumps(record, indent=1, default=str).encode()}.items():
        (folder / name).parent.mkdir(exist_ok=True)
        _write(work / "staged" / name, data)
    journal = {"old": [RECORD, *(name for name in old if name not in kept)], "new": [*files, RECORD]}
    for name in old:
        # Made now, so that nothing after the journal needs room on the disk.
        (work / "aside" / name).parent.mkdir(parents=True, exist_ok=True)
    _write(work / "staged" / "journal.json", json.dumps(journal).encode())
    with _uninterrupted():
        os.replace(work / "staged" / "journal.json", work / "journal.json")
        _play_journal(folder)
