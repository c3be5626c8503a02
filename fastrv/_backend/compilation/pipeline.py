"""Numba's compiler, without the work that a function does not need if it is only ever inlined.

Numba optimises each function twice and makes machine code for it, and again for each of its callers.
Here that happens once, in the kernel. If Numba lacks a method that this module overrides, its standard
compiler is used instead.
"""

from typing import Any

from ..language.marks import UNROLLED
from ..process import notice
from ..process.target import ARCHITECTURE
from .numba_api import code_generator, find

_Library = find("numba.core.codegen:JITCodeLibrary")
_Compiler = find("numba.core.compiler:Compiler")
_UNUSED_PASSES = {
    "InlineClosureLikes",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "NopythonRewrites",
}
"""Numba's passes for closures, `isinstance` and arrays, which steps do not have."""


class _ForInlining(_Library or object):  # type: ignore[misc]
    """A Numba code library that keeps a function's LLVM IR for inlining, and makes no machine code."""

    unrolled = False
    """Whether to optimise the function before it is inlined.

    A short loop must unroll before the loop around it can vectorise.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout
        if ARCHITECTURE != "x86_64":
            # For ARM, LLVM would merge stores to two variables before it puts them in registers, which
            # leaves the loop around them scalar.
            super()._optimize_functions(module)

    def _optimize_final_module(self) -> None:
        if self.unrolled:
            super()._optimize_final_module()

    def _finalize_specific(self) -> None:
        defined = [(function, function.linkage) for function in self.get_defined_functions()]
        for function, _ in defined:
            function.linkage = "available_externally"  # LLVM makes no code for these.
        super()._finalize_specific()
        for function, linkage in defined:
            function.linkage = linkage


class _Inlining(_Compiler or object):  # type: ignore[misc]
    """Numba's compiler, set to compile into a `_ForInlining` library and to skip `_UNUSED_PASSES`."""

    def compile_extra(self, function: Any) -> Any:
        notice.show_if_due()
        self.state.library = _ForInlining(code_generator(), function.__qualname__)
        self.state.library.unrolled = function in UNROLLED
        return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [each for each in pipeline.passes if each[0].__name__ not in _UNUSED_PASSES]
        pipeline.finalize()
        return [pipeline]


_OVERRIDDEN = {
    _Library: [
        "_finalize_specific",
        "_optimize_final_module",
        "_optimize_functions",
        "get_defined_functions",
    ],
    _Compiler: ["compile_extra", "define_pipelines"],
}
_CAN_OVERRIDE = all(hasattr(kind, name) for kind, names in _OVERRIDDEN.items() for name in names)
OPTIONS = {"pipeline_class": _Inlining} if _CAN_OVERRIDE else {}
"""The keywords that make `numba.njit` use this compiler."""
