"""Putting results into their folder, whole or not at all.

Files are written to a staging folder first. Under a lock, a journal is then written, the earlier run's files move
aside and the new ones move in, `run.json` leaving first and arriving last. If that is cut short, the next run finishes
it from the journal; if a file is locked, the moves are undone.
Only files that `run.json` lists are ever moved.
"""

import errno
import json
import os
import shutil
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from filelock import FileLock, Timeout

from lmmtool.base.errors import InputError
from lmmtool.base.files import inputs

RECORD = "run.json"
OLD = "old: "  # before the name of a file that the old config read
Record = dict[str, Any]  # as in run.json
Contents = Callable[[Record], tuple[Mapping[str, bytes], Record]]
_WORK = ".lmmtool"
_WAIT_SECONDS = 120
_LOCKED = (errno.EACCES, errno.EPERM, errno.EBUSY)


def require_usable(folder: Path) -> None:
    """Refuse before the work, not after it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"--out {folder}: {existing} is a file. Name a folder.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(
            f"--out {folder}: {existing} is not writable. Choose another folder, or change its permissions."
        )


def require_inputs_safe(folder: Path) -> None:
    """An earlier run's result, such as calibrated.yaml, may be this run's input. New results would displace it."""
    names = [RECORD, *read_record(folder).get("files", ()), *(_journal(folder)["old"] if is_unfinished(folder) else ())]
    results = [folder / name for name in names if _inside(name) and (folder / name).exists()]
    for path in filter(Path.exists, inputs()):
        if any(map(path.samefile, results)) or path.resolve().is_relative_to((folder / _WORK).resolve()):
            raise InputError(
                f"--out {folder}: this run reads {path}, an earlier result there that the new ones would displace. "
                "Choose another folder."
            )


def checkpoint_folder(folder: Path) -> Path:
    return folder / _WORK / "resume"


def read_record(folder: Path) -> Record:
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


def _journal(folder: Path) -> dict[str, list[str]]:
    """The files to move out and in. If the journal is damaged, the two runs' records say the same."""
    work = folder / _WORK
    with suppress(ValueError, LookupError, TypeError):
        journal = json.loads((work / "journal.json").read_text("utf-8"))
        return {key: [name for name in journal[key] if _inside(name)] for key in ("old", "new")}
    old, new = (
        list(filter(_inside, record.get("files", ())))
        for record in (read_record(work / "aside") or read_record(folder), read_record(work / "staged"))
    )
    return {"old": [RECORD, *old], "new": [*new, RECORD]} if new else {"old": [], "new": []}


def _play_journal(folder: Path, can_cancel: bool = False) -> None:
    """Safe to repeat from any point. If a file cannot be moved, those that were go back."""
    work = folder / _WORK
    if not is_unfinished(folder):
        return
    journal, aside, staged = _journal(folder), work / "aside", work / "staged"
    moves = [
        (folder / name, aside / name)
        for name in journal["old"]
        if (folder / name).exists()
        and not (aside / name).exists()
        and (name not in journal["new"] or (staged / name).exists())
    ]
    moves += [(staged / name, folder / name) for name in journal["new"] if (staged / name).exists()]
    done = 0
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            os.replace(source, target)
            done += 1
        if aside.exists():
            shutil.rmtree(work / "previous", ignore_errors=True)
            os.replace(aside, work / "previous")
    except OSError:
        for source, target in reversed(moves[:done]):
            os.replace(target, source)
        if can_cancel:
            (work / "journal.json").unlink()
        raise
    (work / "journal.json").unlink()


def publish(folder: Path, record: Record, contents: Contents) -> None:
    """Files from other commands stay if they come from the same config and inputs. `contents` is given their record,
    under the lock, and returns the new files and record. What is displaced is kept in .lmmtool/previous for one run."""
    work, is_new = folder / _WORK, not folder.exists()
    try:
        work.mkdir(parents=True, exist_ok=True)
        with FileLock(work / "lock", timeout=_WAIT_SECONDS):
            try:
                _publish(folder, record, contents)
            finally:
                if not is_unfinished(folder):
                    shutil.rmtree(work / "staged", ignore_errors=True)
    except Timeout:
        raise InputError(
            f"--out {folder}: another run is still writing there. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        kept = "" if is_new else " Earlier results are kept."
        if is_unfinished(folder):
            kept = f" Earlier results are in it and in {work / 'aside'}; the next run there puts it in order."
        if error.errno in _LOCKED and error.filename:
            raise InputError(
                f"--out {folder}: {error.filename} is locked or protected ({error.strerror}). "
                f"Close the program that has it open, or choose another folder.{kept}"
            ) from None
        raise InputError(
            f"--out {folder}: results cannot be written ({error.strerror}). Free space, or choose another folder.{kept}"
        ) from None


def _is_same_study(earlier: Record, record: Record) -> bool:
    """Commands read different files, as only `var` reads a history. Those that both read must not have changed."""
    with suppress(LookupError, TypeError, AttributeError):
        hashes = (each["input_hashes"].items() for each in (earlier, *earlier["earlier_commands"].values()))
        ours = {name: value for name, value in record["input_hashes"].items() if not name.startswith(OLD)}
        is_unchanged = all(ours.get(name, value) == value for items in hashes for name, value in items)
        return is_unchanged and earlier["study"] == record["study"] and isinstance(earlier["tables"], dict)
    return False


def _publish(folder: Path, record: Record, contents: Contents) -> None:
    work = folder / _WORK
    require_inputs_safe(folder)
    _play_journal(folder)
    earlier = read_record(folder)
    old = {name: command for name, command in earlier.get("files", {}).items() if _inside(name)}
    kept = {name: old[name] for name in old if (folder / name).exists()} if _is_same_study(earlier, record) else {}
    files, record = contents(earlier | {"files": kept} if kept else {})
    for name in (*files, RECORD):
        if os.path.lexists(folder / name) and not (name in old or (name == RECORD and earlier)):
            raise InputError(
                f"--out {folder}: its {name} was not written by lmmtool, and would be replaced. "
                "Move it, or choose another folder."
            )
    kept = {name: command for name, command in kept.items() if name not in files}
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
        _play_journal(folder, can_cancel=True)
