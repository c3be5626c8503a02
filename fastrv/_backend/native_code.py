"""From annotated Python functions to machine code with a plain C entry point.

Nothing compiles at import. Kernels call each other by address, so each is compiled and cached
once, however many samplers use it.
"""

import ctypes
import functools
import hashlib
import os
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.extending import register_jitable

from . import cache, numba_api, pipeline
from .annotations import FLAG, Function, Type, signature
from .interrupts import held_back
from .numba_api import cgutils, compiler_lock

F = TypeVar("F", bound=Function)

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


INLINE: set[Function] = set()
LOOPING: set[Function] = set()


def inline(function: F) -> F:
    """Let kernels call `function`. It is compiled on first use, and must not raise or allocate."""
    INLINE.add(function)
    return register_jitable(**_OPTIONS)(function)


def looping(function: F) -> F:
    """Like `inline`, for a function with a loop of its own. It runs an element at a time."""
    LOOPING.add(function)
    return inline(function)


def unrolled(function: F) -> F:
    """Like `inline`, for a function with a short loop of a fixed length, inside a vector loop."""
    pipeline.UNROLLED.add(function)
    return inline(function)


def variant(*traits: object) -> Callable[[F], F]:
    """Name a closure for what it closes over. Compiled code is cached by name."""

    def rename(function: F) -> F:
        function.__qualname__ += "".join(f"_{getattr(trait, '__name__', trait)}" for trait in traits)
        return function

    return rename


def name_of(function: Function) -> str:
    return f"{function.__module__}.{function.__qualname__}"


def numba_type(declared: Type) -> Any:
    number = numba.from_dtype(declared.dtype)
    return numba.types.CPointer(number) if declared.pointer else number


def c_type(declared: Type) -> Any:
    """Between C functions a flag is a byte, 0 or 1. LLVM's own leaves the other bits undefined."""
    return numba.uint8 if declared == Type(FLAG) else numba_type(declared)


class CFunction:
    """A C function under construction."""

    def __init__(self, context: Any, module: Any, symbol: str) -> None:
        self.context, self._module, self._symbol = context, module, symbol

    def begin(self, result: Any, arguments: Sequence[Any], vectors: bool = True) -> tuple[Any, Sequence[Any]]:
        """Declare it with these LLVM types. Returns an IR builder and the arguments."""
        function = ir.Function(self._module, ir.FunctionType(result, arguments), self._symbol)
        if vectors:
            numba_api.prefer_wide_vectors(function)
            function.attributes.alignstack = 64
        self.builder = ir.IRBuilder(function.append_basic_block())
        return self.builder, function.args

    def call(self, function: Function, types: Sequence[Any], values: Sequence[Any]) -> list[tuple[Any, Any]]:
        """Emit a call of a Python function. Returns each result with its Numba type."""
        result, returned = numba_api.emit_call(
            self.context, self.builder, _dispatcher(function), types, values
        )
        if isinstance(returned, numba.types.BaseTuple):
            return list(zip(cgutils.unpack_tuple(self.builder, result), returned, strict=True))
        return [] if returned == numba.types.none else [(result, returned)]


@functools.cache
def _dispatcher(function: Function) -> Any:
    return numba.njit(**_OPTIONS)(function)


def build(symbol: str, define: Callable[[CFunction], None]) -> Any:
    """Compile the function that `define` writes, into a Numba code library."""
    return numba_api.library_of(symbol, lambda context, module: define(CFunction(context, module, symbol)))


@functools.cache
def _loader() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    loader = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(loader))  # Its code may run until the process ends.
    return loader


_loaded: dict[str, int] = {}
if hasattr(os, "register_at_fork"):
    # A child must not inherit a compilation that another thread has half done.
    _release = compiler_lock.release
    os.register_at_fork(before=compiler_lock.acquire, after_in_parent=_release, after_in_child=_release)


def symbol_for(key: str) -> str:
    """It differs between versions of the source, so that code which was inlined can be told apart."""
    return "fastrv_" + hashlib.sha256(f"{key} {cache.FINGERPRINT}".encode()).hexdigest()[:24]


def load(key: str, define: Callable[[CFunction], None]) -> int:
    """The address of the function that `define` writes. `key` must tell it from every other."""
    with compiler_lock:
        if key not in _loaded:
            with held_back():
                _loaded[key] = _link(symbol_for(key), define)
        return _loaded[key]


def _link(symbol: str, define: Callable[[CFunction], None]) -> int:
    numba_api.require()
    code = cache.read(symbol)
    if code is None:
        code = numba_api.object_code(build(symbol, define))
        cache.write(symbol, code)
    _loader().add_object_file(llvm.ObjectFileRef.from_data(code))
    _loader().finalize_object()
    return int(_loader().get_function_address(symbol))


_libraries: dict[str, Any] = {}


def inlinable(key: str, define: Callable[[CFunction], None]) -> tuple[str, Any]:
    """Like `load`, but returns a symbol and a Numba code library, for a user's kernel to take in."""
    symbol = symbol_for(f"inline {key}")
    with compiler_lock:
        if symbol not in _libraries:
            numba_api.require()
            if (text := cache.read(symbol)) is None:
                cache.write(symbol, text := build(symbol, define).get_llvm_str().encode())
            _libraries[symbol] = numba_api.library_for_inlining(symbol, text.decode())
        return symbol, _libraries[symbol]


@functools.cache
def c_address(function: Function) -> int:
    """The address of `function` as a C function with its annotated types."""
    arguments, results = signature(function)

    def define(entry: CFunction) -> None:
        context, lowered = entry.context, [entry.context.get_value_type(c_type(each)) for each in arguments]
        builder, given = entry.begin(
            context.get_value_type(c_type(results[0])) if results else ir.VoidType(), lowered
        )
        values = [
            context.cast(builder, x, c_type(kind), numba_type(kind))
            for x, kind in zip(given, arguments, strict=True)
        ]
        returned = entry.call(function, list(map(numba_type, arguments)), values)
        if results:
            builder.ret(context.cast(builder, *returned[0], c_type(results[0])))
        else:
            builder.ret_void()

    return load(name_of(function), define)
