"""The errors for wrong input and for a lost worker process, and helpers for wording them."""

import difflib
import signal
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

Key = tuple[str | int, ...]


class InputError(Exception):
    """The command line, config or market data is wrong. The message gives place, cause and remedy."""

    def __init__(self, message: str, key: Key = ()) -> None:
        super().__init__(message, key)
        self.message = message
        self.key = key

    def __str__(self) -> str:
        return self.message


class WorkerError(RuntimeError):
    """A worker process died. `code` is its exit code, or minus the signal that ended it."""

    def __init__(self, code: int) -> None:
        super().__init__(code)
        names = {-number: number.name for number in signal.Signals}
        self._cause = names.get(code, f"signal {-code}" if code < 0 else f"exit code {code}")
        self.is_crash = code >= 0 or self._cause in ("SIGSEGV", "SIGBUS", "SIGILL", "SIGFPE", "SIGABRT", "SIGTRAP")

    def __str__(self) -> str:
        if self.is_crash:
            return (
                f"a worker process crashed ({self._cause}). This is a fault in lmmtool or a library that it uses. "
                "Report it with the config. --threads 1 runs without worker processes."
            )
        if self._cause == "SIGKILL":
            return (
                "a worker process was killed by SIGKILL, from a user or from the system for lack of memory. "
                "If the system's log (dmesg) shows the latter, lower training_paths, refinement or --threads."
            )
        return f"a worker process was killed by {self._cause}. Find what sent the signal, and run again."


class ToleranceWarning(UserWarning):
    """A calibration or a self-check missed its tolerance. The results exist, but need a look."""


@contextmanager
def at(*key: str | int) -> Iterator[None]:
    """Place any error raised inside at this config key, unless it already has a place."""
    try:
        yield
    except InputError as error:
        if error.key:
            raise
        raise InputError(error.message, key) from None


def nearest(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown word: the closest known one, else all of them."""
    known = list(choices)
    close = difflib.get_close_matches(word, known, n=1) or [c for c in known if c.lower() == word.lower()]
    return f"Did you mean '{close[0]}'?" if close else f"Use one of: {listing(known, 40)}."


def listing(items: Iterable[object], most: int = 6) -> str:
    texts = list(dict.fromkeys(str(item) for item in items))
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more
