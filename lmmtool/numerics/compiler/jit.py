"""Compiling kernels with numba, cached across runs."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import compiler, event
from numba.extending import overload

from lmmtool.base import notes
from lmmtool.base.kernel_folder import kernel_folder
from lmmtool.numerics.compiler.kernel_store import KernelStore

F = TypeVar("F", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. NaN and inf keep their meaning, so that they are caught.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_HELPER = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}

# For an index in a hot loop: numba checks a signed one for counting from the end.
unsigned = cast(Callable[[int], int], np.uint64)


def kernel(function: F) -> F:
    """Compile on first use, or load from the cache."""
    return _cached(function)


def lean_kernel(function: F) -> F:
    """A kernel that allocates nothing. It counts no references, and so compiles and runs faster."""
    return _cached(function, _nrt=False)


class _OwnHelpers(compiler.Compiler):  # type: ignore[misc]
    """Makes a kernel call its own copies of its helpers.

    Otherwise it calls whichever copy the process loaded first. Copies order their sums differently, so the run that
    compiles would differ from later ones in the last digit.
    """

    def define_pipelines(self) -> Any:
        library = self.state.targetctx.codegen().create_library("kernel")
        library.enable_object_caching()
        optimise = library._optimize_final_module

        def privately() -> None:
            for function in library._final_module.functions:
                if function.linkage.name == "linkonce_odr" and "lmmtool" in function.name:
                    function.linkage = "internal"
            optimise()

        library._optimize_final_module, self.state.library = privately, library
        return super().define_pipelines()


def _cached(function: F, **options: bool) -> F:
    compiled = numba.njit(pipeline_class=_OwnHelpers, no_cfunc_wrapper=True, **options, **_OPTIONS)(function)
    if (folder := kernel_folder()) and not numba.config.DISABLE_JIT:
        KernelStore(compiled, folder)
    return cast(F, compiled)


class _OnlyLinked(compiler.Compiler):  # type: ignore[misc]
    """For helpers that Python cannot call. Each kernel takes its own copy, so theirs need not become machine code."""

    def define_pipelines(self) -> Any:
        library = self.state.library = self.state.targetctx.codegen().create_library("helper")
        emit = library._finalize_specific

        def without_functions() -> None:
            library._finalized = True
            library._get_module_for_linking()  # which is kept
            for function in library._final_module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"
            emit()

        library._finalize_specific = without_functions
        return super().define_pipelines()


class _DistinctArrays(_OnlyLinked):
    """Tells LLVM that a function's arrays do not overlap, so that it can keep a row in registers across a loop."""

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


def inline(function: F) -> F:
    """For scalar helpers of kernels: LLVM inlines them, so that the calling loop can vectorise."""
    return cast(F, numba.njit(pipeline_class=_OnlyLinked, forceinline=True, **_HELPER)(function))


def leaf(function: F) -> F:
    """For loops that kernels call often and that allocate nothing: their arrays' references are not counted."""
    return cast(F, numba.njit(pipeline_class=_OnlyLinked, **_HELPER)(function))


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
