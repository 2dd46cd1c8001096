"""A shorter way through numba's compiler. It leans on numba's internals, and `jit.py` does without it if it must.

numba optimises each function, with all that it calls, and makes machine code of it. In a deep call tree that repeats
most of the work many times. Here a kernel is only translated, and its entry point links and optimises all at once.
"""

import gc
from functools import cache
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen, compiler, cpu

# Kernels never allocate, so they need no reference counts (_nrt), which would cost more than most calls.
_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}
# Passes for what kernels do not use: `with`, array expressions, parallel loops, and loops unrolled over tuples.
_IDLE_PASSES = {
    "WithLifting",
    "NopythonRewrites",
    "InlineOverloads",
    "FindLiterallyCalls",
    "DumpParforDiagnostics",
}


def _callers_first(library: Any, seen: dict[Any, None]) -> list[Any]:
    for callee in library._linking_libraries if isinstance(library, _Library) else ():
        if callee not in seen:
            _callers_first(callee, seen)
    seen[library] = None
    return list(reversed(seen))


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def link_callees(self, module: Any) -> None:
        for callee in _callers_first(self, {})[1:]:
            code = callee._final_module if isinstance(callee, _Library) else callee._get_module_for_linking()
            module.link_in(code, preserve=True)


class _KernelLibrary(_Library):
    """LLVM code that is only ever linked into callers."""

    def finalize(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"  # may be inlined, and dropped if it then has no caller
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For a caller that numba compiles in its own way."""
        self._ensure_finalized()
        module = self._final_module.clone()
        self.link_callees(module)
        return module

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, env: None)  # with no machine code there is nothing to set


class _EntryLibrary(_Library):
    def finalize(self) -> None:
        self.link_callees(self._final_module)
        self._linking_libraries: list[Any] = []
        super().finalize()

    def _optimize_final_module(self) -> None:
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization, tuning.loop_unrolling, tuning.loop_interleaving = True, False, False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    """Checks on a small case that the short way still works with this numba, and takes the plain way if not."""

    library: type[_Library]
    on_trial = False

    def define_pipelines(self) -> list[Any]:
        pipelines: list[Any] = super().define_pipelines()
        for pipeline in pipelines if self.on_trial or _works() else ():
            pipeline.passes = [step for step in pipeline.passes if step[0].__name__ not in _IDLE_PASSES]
            pipeline.finalize()
        return pipelines

    def compile_extra(self, function: Any) -> Any:
        if self.on_trial or _works():
            self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
        collecting = gc.isenabled()
        gc.disable()  # it would search the compiler's many objects again and again
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


def _options(library: type[_Library], on_trial: bool = False) -> dict[str, Any]:
    options = _OPTIONS | ({"no_cpython_wrapper": True} if library is _KernelLibrary else {})
    known = {name: value for name, value in options.items() if hasattr(cpu.CPUTargetOptions, name)}
    return known | {
        "pipeline_class": type("Compiler", (_Compiler,), {"library": library, "on_trial": on_trial})
    }


@cache
def _works() -> bool:
    try:
        inner = numba.njit(**_options(_KernelLibrary, on_trial=True))(lambda x: x + 1)
        middle = numba.njit(**_options(_KernelLibrary, on_trial=True))(lambda x: 2 * inner(x))
        return bool(numba.njit(**_options(_EntryLibrary, on_trial=True))(lambda x: middle(x))(3) == 8)
    except Exception:
        return False


def _general(kind: Any) -> Any:
    if isinstance(kind, numba.types.Tuple | numba.types.UniTuple):
        return numba.types.Tuple([_general(member) for member in kind])
    return numba.types.unliteral(kind)


def compile_once_for_all_constants(dispatcher: Any) -> None:
    """numba would compile a function again for each constant that it is called with."""
    if template := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda args, keywords: template(tuple(map(_general, args)), keywords)


KERNEL_OPTIONS, ENTRY_OPTIONS = _options(_KernelLibrary), _options(_EntryLibrary)
