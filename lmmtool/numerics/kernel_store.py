"""One kernel's compiled variants on disk, in the place of numba's own cache.

numba's cache shares an index among a kernel's variants, which two jobs can overwrite at once. And before it loads
anything it imports the whole compiler, which takes longer than most prices. Here each variant is one file.

LLVM aborts the process on damaged machine code, so a file starts with its checksum. A damaged one costs a recompile.
"""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import compiler, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

_PATIENCE_SECONDS = 60  # for another process that is compiling the same variant
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelStore:
    """`load_overload`, `save_overload` and `cache_path` are what a dispatcher asks of its cache."""

    def __init__(self, dispatcher: Any, folder: Path) -> None:
        self.cache_path, self._dispatcher = str(folder), dispatcher
        self._compile: Callable[[Any], Any] = dispatcher.compile
        dispatcher._cache, dispatcher.compile = self, self._compile_once

    def _path(self, signature: Any) -> Path:
        function, processor = self._dispatcher.py_func, self._dispatcher.targetctx.codegen().magic_tuple()
        tools = (sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK)
        variant = hashlib.sha256(repr((function.__module__, signature, processor, tools)).encode()).hexdigest()
        return Path(self.cache_path, f"{function.__name__}-{variant[:24]}.kernel")

    def _compile_once(self, signature: Any) -> Any:
        """A process that wants what another is compiling waits, and then loads it."""
        # numba's lock comes first, or a thread that holds it could wait on one that holds the file's.
        with global_compiler_lock, _turn(self._path(signature)):
            return self._compile(signature)

    def load_overload(self, signature: Any, context: Any) -> Any:
        path = self._path(signature)
        try:
            content = path.read_bytes()
        except OSError:
            return None
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != _checksum(path, payload):
            return None
        stored_signature, parts = pickle.loads(payload)
        if stored_signature != signature:  # two classes of the same name
            return None
        rtsys.initialize(context)
        return compiler.CompileResult._rebuild(context, *parts)

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses, which hold only in this process
            return
        path, payload = self._path(signature), serialize.dumps((signature, result._reduce()))
        partial = path.with_suffix(f".{uuid.uuid4().hex[:8]}.partial")
        # A full disk costs the cache, not the run.
        with suppress(OSError):
            try:
                partial.write_bytes(_checksum(path, payload) + payload)
                os.replace(partial, path)
            finally:
                partial.unlink(missing_ok=True)


def _checksum(path: Path, payload: bytes) -> bytes:
    """It covers the folder's name and the file's, so that a sound file in the wrong place fails too."""
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + payload).digest()


@contextmanager
def _turn(path: Path) -> Iterator[None]:
    with ExitStack() as stack:
        if not os.path.exists(path):
            from filelock import FileLock

            # The lock only saves work, so one that cannot be had is done without.
            with suppress(OSError, NotImplementedError):
                stack.enter_context(FileLock(path.with_suffix(".lock"), timeout=_PATIENCE_SECONDS))
        yield
