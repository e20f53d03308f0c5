"""Compiling kernels with numba, cached across runs. Where a private part of numba is missing, this is plain `njit`."""

import sys
from collections.abc import Callable
from contextlib import suppress
from types import ModuleType
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba.extending import overload

from lmmtool.base import notes
from lmmtool.base.kernel_folder import kernel_folder, read_checked, write_checked

F = TypeVar("F", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. NaN and inf keep their meaning, so that they are caught.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}

# For an index in a hot loop: numba checks a signed one for counting from the end.
unsigned = cast(Callable[[int], int], np.uint64)


def _tuned_if_it_works() -> ModuleType | None:
    """A trial compiles a kernel, so one that passes is remembered for these releases."""
    if numba.config.DISABLE_JIT:
        return None
    folder = kernel_folder()
    releases = f"{sys.implementation.cache_tag}-{numba.__version__}-{llvmlite.__version__}"
    passed = folder / f"numba-{releases}.tried" if folder else None
    try:
        from lmmtool.numerics.compiler import tuned

        if not passed or read_checked(passed) is None:
            tuned.try_out(folder)
            if passed:
                write_checked(passed, b"")
    except MemoryError:
        raise
    except Exception:  # numba wraps what goes wrong inside its compiler in errors of many types
        return None
    return tuned


_tuned = _tuned_if_it_works()


def _kernel(function: F, allocates: bool) -> F:
    if _tuned:
        return cast(F, _tuned.kernel(function, kernel_folder(), allocates, **_OPTIONS))
    # Not numba's own cache, which would miss a change to a helper or a constant in another module.
    return cast(F, numba.njit(**_OPTIONS)(function))


def _helper(function: F, distinct: bool = False, **options: bool) -> F:
    if _tuned:
        return cast(F, _tuned.helper(function, distinct, **options, **_OPTIONS))
    return cast(F, numba.njit(**options, **_OPTIONS)(function))


def kernel(function: F) -> F:
    """Compile on first use, or load from the cache."""
    return _kernel(function, allocates=True)


def lean_kernel(function: F) -> F:
    """A kernel that allocates nothing. It counts no references, and so compiles and runs faster."""
    return _kernel(function, allocates=False)


def inline(function: F) -> F:
    """For scalar helpers of kernels: LLVM inlines them, so that the calling loop can vectorise."""
    return _helper(function, forceinline=True)


def leaf(function: F) -> F:
    """For loops that kernels call often and that allocate nothing: their arrays' references are not counted."""
    return _helper(function)


def tile_loop(function: F) -> F:
    """A leaf that never reaches the numbers that it writes through a second argument, as `restrict` promises in C."""
    return _helper(function, distinct=True)


def method_of_class(name: str) -> Callable[..., None]:
    """For kernels: a function that calls this compiled method of its first argument, a named tuple."""

    def call(owner: Any, *arguments: Any) -> None:
        raise NotImplementedError("only compiled code can call this")

    def choose(owner: Any, *arguments: Any) -> Any:
        method = getattr(owner.instance_class, name)
        return lambda owner, *arguments: method(owner, *arguments)

    overload(call, jit_options=_OPTIONS | (_tuned.HELPER_OPTIONS if _tuned else {}), strict=False)(choose)
    return call


def _announce_compiling() -> None:
    from numba.core import event

    once = "This happens once; later runs load them from the cache."
    always = f"Every run does so, because lmmtool cannot keep those of numba {numba.__version__}."

    class Announcer(event.Listener):  # type: ignore[misc]
        said = False

        def on_start(self, happening: Any) -> None:
            with suppress(AttributeError, KeyError):
                if not self.said and happening.data["dispatcher"].py_func.__module__.startswith("lmmtool."):
                    self.said = True
                    notes.say(f"Compiling kernels. {once if _tuned else always}")

        def on_end(self, happening: Any) -> None:
            """Nothing to say."""

    event.register("numba:compile", Announcer())


with suppress(ImportError, AttributeError):  # only the message would be lost
    _announce_compiling()
