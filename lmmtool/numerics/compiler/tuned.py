"""njit with private parts of numba, which make kernels compile, load and run faster. jit.py does without if it must."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import compiler

from lmmtool.numerics.compiler.kernel_store import KernelStore

HELPER_OPTIONS = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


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


def kernel(function: Callable[..., Any], folder: Path | None, allocates: bool, **options: Any) -> Any:
    options |= {} if allocates else {"_nrt": False}
    compiled = numba.njit(pipeline_class=_OwnHelpers, no_cfunc_wrapper=True, **options)(function)
    if folder:
        KernelStore(compiled, folder)
    return compiled


def helper(function: Callable[..., Any], distinct: bool, **options: Any) -> Any:
    pipeline = _DistinctArrays if distinct else _OnlyLinked
    return numba.njit(pipeline_class=pipeline, **HELPER_OPTIONS, **options)(function)


def try_out(folder: Path | None) -> None:
    """Raise if a part is missing. Most are first touched when a kernel is compiled, stored or loaded."""
    twice = helper(lambda x: 2 * x, distinct=True)

    def trial(x: float) -> Any:
        return [twice(x)]  # a list needs numba's runtime

    # The second is loaded from the store.
    for _ in range(2):
        if kernel(trial, folder, allocates=True)(1.0) != [2.0]:
            raise RuntimeError("the trial kernel gave a wrong result")
