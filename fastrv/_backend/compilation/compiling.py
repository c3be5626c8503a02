"""Turns an LLVM function that calls steps into machine code. This module imports Numba: load it late."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numba
from llvmlite import ir
from numba.extending import register_jitable

from ..language.annotations import Function
from ..language.marks import UNREGISTERED
from . import numba_api, pipeline
from . import struct_typing as struct_typing  # Importing it registers the struct types.
from .numba_api import cgutils

# No fastmath: each operation rounds as written, which is what makes the bits equal on every CPU.
_OPTIONS = {
    "_nrt": False,
    "boundscheck": False,
    "debug": False,
    "error_model": "numpy",
    "forceinline": True,
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
    **pipeline.OPTIONS,
}


class Writer:
    """Writes one C function into an LLVM module. It implements the protocol `native_code.CFunction`."""

    def __init__(self, context: Any, module: Any, symbol: str) -> None:
        self.context = context
        self._module = module
        self._symbol = symbol

    def begin(self, result: Any, arguments: Sequence[Any], vectors: bool = True) -> tuple[Any, Sequence[Any]]:
        function = ir.Function(self._module, ir.FunctionType(result, arguments), self._symbol)
        if vectors:
            numba_api.prefer_wide_vectors(function)
            function.attributes.alignstack = 64
        self.builder = ir.IRBuilder(function.append_basic_block())
        return self.builder, function.args

    def call(self, function: Function, types: Sequence[Any], values: Sequence[Any]) -> list[tuple[Any, Any]]:
        result, returned = numba_api.emit_call(
            self.context, self.builder, _dispatcher(function), types, values
        )
        return [] if returned == numba.types.none else self._flattened(result, returned)

    def _flattened(self, value: Any, kind: Any) -> list[tuple[Any, Any]]:
        """Unpack a value, which may be a nested tuple, into a list of (LLVM value, Numba type)."""
        if not isinstance(kind, numba.types.BaseTuple):
            return [(value, kind)]
        items = zip(cgutils.unpack_tuple(self.builder, value), kind, strict=True)
        return [each for item in items for each in self._flattened(*item)]


@functools.cache
def _dispatcher(function: Function) -> Any:
    return numba.njit(**_OPTIONS)(function)


def register_steps() -> None:
    """Register with Numba the functions that have been marked `@inline` since the last call."""
    while UNREGISTERED:
        register_jitable(**_OPTIONS)(UNREGISTERED.pop())


def build(symbol: str, define: Callable[[Any], None]) -> Any:
    """Compile the function that `define` writes, into a Numba code library."""
    numba_api.require()
    with numba_api.compiler_lock:
        register_steps()
        return numba_api.library_of(symbol, lambda context, module: define(Writer(context, module, symbol)))
