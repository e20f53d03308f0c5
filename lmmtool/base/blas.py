"""Keeping BLAS to one thread. The setting belongs to the process, so runs on different threads share it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController


class _Limit:
    def __init__(self) -> None:
        self._lock, self._runs = threading.Lock(), 0
        self._libraries: ThreadpoolController | None = None
        self._callers_own: object = None

    @contextmanager
    def held(self) -> Iterator[None]:
        """The first run to begin notes the caller's setting, and the last to end puts it back."""
        with self._lock:
            libraries = self._libraries = self._libraries or ThreadpoolController()
            if not self._runs:
                self._callers_own = libraries.info()
            _set(libraries, 1)
            self._runs += 1
        try:
            yield
        finally:
            with self._lock:
                self._runs -= 1
                if not self._runs:
                    _set(libraries, self._callers_own)


def _set(libraries: ThreadpoolController, limits: object) -> None:
    libraries.limit(limits=limits)
    # threadpoolctl 3.8 ignores all other threads until the one that set a limit has left a `with`.
    with libraries.limit(limits=limits):
        pass


one_blas_thread = _Limit().held
