"""Compiling kernels with numba, cached across runs."""

import getpass
import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import compiler, event
from numba.extending import overload

from lmmtool.base import notes

F = TypeVar("F", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. NaN and inf keep their meaning, so that they are caught.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_HELPER = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}


@cache
def _cache_folder() -> str | None:
    """A writable folder named after the source of every kernel.

    numba notices a change only in a kernel's own file, so after an upgrade it could reuse code compiled from the
    old version of a helper.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        if b"lmmtool.numerics.jit import" in (source := path.read_bytes()):
            digest.update(source)
    homes: list[Callable[[], Path]] = [
        lambda: Path(os.environ["LMMTOOL_CACHE_DIR"]),
        lambda: Path(os.environ.get("XDG_CACHE_HOME") or os.environ["LOCALAPPDATA"]) / "lmmtool",
        lambda: Path.home() / ".cache" / "lmmtool",
        lambda: Path(tempfile.gettempdir()) / f"lmmtool-{getpass.getuser()}",
    ]
    for home in homes:
        with suppress(KeyError, OSError, RuntimeError):
            root = home()
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached code gets executed, so a folder that someone else owns is not used.
            if hasattr(os, "getuid") and root.stat().st_uid != os.getuid():
                continue
            folder = root / digest.hexdigest()[:16]
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return str(folder)
    return None


def kernel(function: F) -> F:
    """Compile on first use, or load from the cache."""
    return _cached(function)


def lean_kernel(function: F) -> F:
    """A kernel that allocates nothing. It counts no references, and so compiles and runs faster."""
    return _cached(function, _nrt=False)


def _cached(function: F, **options: bool) -> F:
    folder, before = _cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or before
    try:
        compiled = numba.njit(cache=folder is not None, no_cfunc_wrapper=True, **options, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = before
    if folder is not None:
        compiled._cache.save_overload = _guarded(compiled._cache, Path(folder) / "lock")
    return cast(F, compiled)


def _guarded(store: Any, lock: Path) -> Callable[..., None]:
    """numba numbers a kernel's variants without a lock, so two jobs saving at once could swap them."""
    save = store.save_overload

    def save_alone(*arguments: Any) -> None:
        from filelock import FileLock

        # A full disk costs the cache, not the run.
        with suppress(OSError), FileLock(lock, timeout=60):
            save(*arguments)

    return save_alone


class _DistinctArrays(compiler.Compiler):  # type: ignore[misc]
    """Tells LLVM that a function's arrays do not overlap, so that it can keep a row in registers across a loop."""

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


def inline(function: F) -> F:
    """For scalar helpers of kernels: LLVM inlines them, so that the calling loop can vectorise."""
    return cast(F, numba.njit(forceinline=True, _nrt=False, no_cfunc_wrapper=True, **_OPTIONS)(function))


def leaf(function: F) -> F:
    """For loops that kernels call often and that allocate nothing: their arrays' references are not counted."""
    return cast(F, numba.njit(**_HELPER)(function))


def tile_loop(function: F) -> F:
    """A leaf that never reaches the numbers that it writes through a second argument, as `restrict` promises in C."""
    return cast(F, numba.njit(pipeline_class=_DistinctArrays, **_HELPER)(function))


def method_of_class(name: str) -> Callable[..., None]:
    """For kernels: a function that calls this compiled method of its first argument, a named tuple."""

    def call(owner: Any, *arguments: Any) -> None:
        raise NotImplementedError("only compiled code can call this")

    def choose(owner: Any, *arguments: Any) -> Any:
        method = getattr(owner.instance_class, name)
        return lambda owner, *arguments: method(owner, *arguments)

    overload(call, jit_options=_HELPER, strict=False)(choose)
    return call


class _Announcer(event.Listener):  # type: ignore[misc]
    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said and happening.data["dispatcher"].py_func.__module__.startswith("lmmtool."):
            self.said = True
            notes.say("Compiling kernels. This happens once; later runs load them from the cache.")

    def on_end(self, happening: Any) -> None:
        """Nothing to say."""


event.register("numba:compile", _Announcer())
