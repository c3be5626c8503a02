"""From annotated Python functions to machine code with a plain C entry point.

Nothing compiles at import. Kernels call each other by address, so each is compiled and cached
once, however many samplers use it.
"""

import contextlib
import functools
import gc
import hashlib
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.core import cgutils, config
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import register_jitable

from . import cache
from .interrupts import held_back
from .pipeline import Inlining
from .types import Function, Type, signature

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
    "pipeline_class": Inlining,
}


def inline(function: F) -> F:
    """Let kernels call `function`. It is compiled on first use, and must not raise or allocate."""
    return register_jitable(**_OPTIONS)(function)


def looping(function: F) -> F:
    """Like `inline`, for a function with a loop of its own. It runs an element at a time."""
    function.looping = True  # type: ignore[attr-defined]
    return inline(function)


def unrolled(function: F) -> F:
    """Like `inline`, for a function with a short loop of a fixed length, inside a vector loop."""
    function.unrolled = True  # type: ignore[attr-defined]
    return inline(function)


def variant(*traits: object) -> Callable[[F], F]:
    """Name a closure for what it closes over. Compiled code is cached by name."""

    def rename(function: F) -> F:
        function.__qualname__ += "".join(f"_{getattr(trait, '__name__', trait)}" for trait in traits)
        return function

    return rename


def has_feature(name: str) -> bool:
    """Whether the CPU that code is compiled for has this LLVM feature."""
    features = config.CPU_FEATURES
    if features is None:
        features = cache.host_features() if config.ENABLE_AVX else ""
    return f"+{name}" in features.split(",")


def name_of(function: Function) -> str:
    return f"{function.__module__}.{function.__qualname__}"


def numba_type(declared: Type) -> Any:
    number = numba.from_dtype(declared.dtype)
    return numba.types.CPointer(number) if declared.pointer else number


class Entry:
    """A C function under construction."""

    def __init__(self, context: Any, module: Any, symbol: str) -> None:
        self.context, self._module, self._symbol = context, module, symbol

    def begin(self, result: Any, arguments: Sequence[Any]) -> tuple[Any, Sequence[Any]]:
        """Declare it with these LLVM types. Returns an IR builder and the arguments."""
        function = ir.Function(self._module, ir.FunctionType(result, arguments), self._symbol)
        # LLVM holds Intel's AVX-512 cores to 256 bits unless told. llvmlite only lists unvalued attributes.
        set.add(function.attributes, '"prefer-vector-width"="512"')
        function.attributes.alignstack = 64
        self.builder = ir.IRBuilder(function.append_basic_block())
        return self.builder, function.args

    def call(self, function: Function, types: Sequence[Any], values: Sequence[Any]) -> list[tuple[Any, Any]]:
        """Emit a call of a Python function. Returns each result with its Numba type."""
        dispatcher = _dispatcher(function)
        dispatcher.compile(tuple(types))
        compiled = dispatcher.overloads[tuple(types)]
        self.context.add_linking_libs([compiled.library])
        _, result = self.context.call_internal_no_propagate(
            self.builder, compiled.fndesc, compiled.signature, values
        )
        returned = compiled.signature.return_type
        if isinstance(returned, numba.types.BaseTuple):
            return list(zip(cgutils.unpack_tuple(self.builder, result), returned, strict=True))
        return [] if returned == numba.types.none else [(result, returned)]


@functools.cache
def _dispatcher(function: Function) -> Any:
    return numba.njit(**_OPTIONS)(function)


@contextlib.contextmanager
def _compiling() -> Iterator[Any]:
    """Numba's target context, with NUMBA_DISABLE_JIT set aside: kernels cannot run as Python."""
    with global_compiler_lock:
        disabled, config.DISABLE_JIT = config.DISABLE_JIT, 0
        collecting = gc.isenabled()
        try:
            gc.disable()  # The compiler's many objects would set off full collections.
            cpu_target.typing_context.refresh()
            cpu_target.target_context.refresh()
            yield cpu_target.target_context
        finally:
            config.DISABLE_JIT = disabled
            if collecting:
                gc.enable()


def build(symbol: str, define: Callable[[Entry], None]) -> Any:
    """Compile the function that `define` writes, into a Numba code library."""
    with _compiling() as context:
        library = context.codegen().create_library(symbol)
        library.enable_object_caching()
        module = library.create_ir_module(symbol)
        with context.push_code_library(library):
            define(Entry(context, module, symbol))
        library.add_ir_module(module)
        library.finalize()
        return library


@functools.cache
def _loader() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)


_loaded: dict[str, int] = {}
if hasattr(
    os, "register_at_fork"
):  # A child must not inherit a compilation that another thread has half done.
    _release = global_compiler_lock.release
    os.register_at_fork(
        before=global_compiler_lock.acquire, after_in_parent=_release, after_in_child=_release
    )


def load(key: str, define: Callable[[Entry], None]) -> int:
    """The address of the function that `define` writes. `key` must tell it from every other."""
    with global_compiler_lock:
        if key not in _loaded:
            with held_back():
                _loaded[key] = _link("fastrv_" + hashlib.sha256(key.encode()).hexdigest()[:24], define)
        return _loaded[key]


def _link(symbol: str, define: Callable[[Entry], None]) -> int:
    code = cache.read(symbol)
    if code is None:
        _, _, (code, _) = build(symbol, define).serialize_using_object_code()
        cache.write(symbol, code)
    _loader().add_object_file(llvm.ObjectFileRef.from_data(code))
    _loader().finalize_object()
    return int(_loader().get_function_address(symbol))


@functools.cache
def c_address(function: Function) -> int:
    """The address of `function` as a C function with its annotated types."""
    arguments, results = ([numba_type(each) for each in part] for part in signature(function))

    def define(entry: Entry) -> None:
        lowered = entry.context.get_value_type
        result = lowered(results[0]) if results else ir.VoidType()
        builder, values = entry.begin(result, [lowered(each) for each in arguments])
        returned = entry.call(function, arguments, values)
        if results:
            builder.ret(entry.context.cast(builder, *returned[0], results[0]))
        else:
            builder.ret_void()

    return load(name_of(function), define)
