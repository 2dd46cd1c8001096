"""How kernels are compiled and cached."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from numba.core import codegen, compiler
from numba.extending import intrinsic as numba_intrinsic

from receiver.detection.kernels.cache import keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so they need no reference counts (_nrt), which would cost more than most calls.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


class _LinkOnlyLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that is only ever linked into callers.

    numba optimises each function, with all that it calls, and makes machine code of it. In a deep call tree that
    repeats most of the work many times, and doubles the first start. Here the entry point alone does it.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, env: None)  # with no machine code there is nothing to set


class _LinkOnlyCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


_INNER = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": _LinkOnlyCompiler}


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return cast(Function, numba.njit(**_INNER)(function))


def reduction(function: Function) -> Function:
    """A kernel whose sums may be taken in any order, so that they can be vectorised."""
    return cast(Function, numba.njit(**_INNER | {"fastmath": {"contract", "reassoc", "nsz"}})(function))


def inlined(function: Function) -> Function:
    """A kernel that is pasted into its callers, which lets it return a view of an array."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk where that is possible."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    keep_on_disk(dispatcher)
    return cast(Function, dispatcher)


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Define a function by the LLVM instructions that it emits."""
    return cast(Callable[..., Any], numba_intrinsic(definition))
