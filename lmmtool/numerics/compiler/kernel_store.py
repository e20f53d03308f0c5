"""One kernel's compiled variants on disk, in the place of numba's own cache.

numba's cache shares an index among a kernel's variants, which two jobs can overwrite at once. And before it loads
anything it imports the whole compiler, which takes longer than most prices. Here each variant is one file.

LLVM aborts the process on damaged machine code, so a file starts with its checksum. A damaged one costs a recompile.
"""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import compiler, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from lmmtool.base.kernel_folder import read_checked, write_checked

_PATIENCE_SECONDS = 60  # for another process that is compiling the same variant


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
        if (payload := read_checked(self._path(signature))) is None:
            return None
        stored_signature, parts = pickle.loads(payload)
        if stored_signature != signature:  # two classes of the same name
            return None
        if b"NRT_" in payload:  # it calls numba's runtime, which is compiled afresh in each process
            rtsys.initialize(context)
        return compiler.CompileResult._rebuild(context, *parts)

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses, which hold only in this process
            return
        write_checked(self._path(signature), serialize.dumps((signature, result._reduce())))


@contextmanager
def _turn(path: Path) -> Iterator[None]:
    with ExitStack() as stack:
        if not os.path.exists(path):
            from filelock import FileLock

            # The lock only saves work, so one that cannot be had is done without.
            with suppress(OSError, NotImplementedError):
                stack.enter_context(FileLock(path.with_suffix(".lock"), timeout=_PATIENCE_SECONDS))
        yield
