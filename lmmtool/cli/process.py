"""What can befall the process whatever its command: an interrupt, output that cannot be written, its exit."""

import atexit
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from lmmtool.base.errors import InputError

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # their numbers in malloc.h


@contextmanager
def stopping_quietly() -> Iterator[None]:
    """On Ctrl-C or a polite kill, exit with the shell's code for it and no traceback."""
    codes: list[int] = []

    def stop(number: int, _: object) -> None:
        codes.append(128 + number)
        sys.exit(codes[0])

    def unraisable(event: Any) -> None:
        # Python drops an exception that is raised in a finaliser or a callback, and the run would go on.
        if codes:
            os._exit(codes[0])
        sys.__unraisablehook__(event)

    # A shell starts a background job deaf to Ctrl-C, and it must stay so.
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, stop)
    signal.signal(signal.SIGTERM, stop)
    sys.unraisablehook = unraisable
    try:
        yield
    except Exception:
        # A compiled library that is interrupted while it loads raises an error of its own.
        if not codes:
            raise
    if codes:
        sys.exit(codes[0])


@contextmanager
def leaving_at_once() -> Iterator[None]:
    """After the other exit handlers, end the process without freeing its objects one by one."""
    codes: list[int] = []

    def leave() -> None:
        for code in codes:
            with suppress(OSError, ValueError, AttributeError):
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(code)

    atexit.register(leave)
    try:
        yield
    except SystemExit as stop:
        codes += [stop.code] if isinstance(stop.code, int) else []
        raise


def keep_freed_memory() -> None:
    """glibc gives a freed block of paths back to the system, and the faults on its pages then slow the next."""
    if sys.platform == "linux":
        import ctypes

        with suppress(OSError, AttributeError):
            for option, size in ((_TRIM_THRESHOLD, 2**27), (_MMAP_THRESHOLD, 2**25)):
                ctypes.CDLL(None).mallopt(option, size)


def ignore_matplotlib_settings() -> None:
    """The charts have their own style and font. Only a command may do this: a script's own plots need the settings."""
    import logging

    from lmmtool.base.kernel_folder import kernel_folder

    for variable in ("MPLBACKEND", "MATPLOTLIBRC"):
        os.environ.pop(variable, None)
    if folder := kernel_folder():
        # The list of fonts then needs no writable home, and is shared with no program that wants the system's.
        os.environ.update(MPLCONFIGDIR=str(folder.parent / "matplotlib"), MPL_IGNORE_SYSTEM_FONTS="1")
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # such as about a matplotlibrc in the current folder


class _Output:
    """A stream that remembers a failure to write, and from then on writes nowhere."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            return self._stream.write(text)
        except OSError as error:
            self._give_up(error)
            return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        self.failure = error
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def checked_output() -> Iterator[None]:
    """Let the command finish, and only then report lost output. A reader that has left, such as `head`, is no loss."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name) or open(os.devnull, "w")  # noqa: SIM115
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
        setattr(sys, name, _Output(stream))
    output: Any = sys.stdout
    try:
        yield
    except SystemExit:
        output.flush()
        if output.failure is None or isinstance(output.failure, BrokenPipeError):
            raise
        raise InputError(
            f"standard output cannot be written ({output.failure.strerror}). "
            "Free space, or send it elsewhere. Any result files are complete."
        ) from None
