"""Lets a user's compiled code reach fastrv's, and still be cached by Numba.

An address differs from one process to the next, so the user's code holds none. It reads the address
from a table that it knows by a symbol, and asks Python to fill the entry if it is empty. Numba does not
notice an upgrade of fastrv, so what is linked must keep its name, its arguments and the room it needs.
"""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from .._simd import backend
from .._simd.backend import cgutils
from .._simd.calls import c_function
from .._simd.compiler import c_address, variant
from .._simd.memory import address
from .._simd.types import Function, signature

_INT64 = ir.IntType(64)
_kept: list[Any] = []


def linked_address(name: str, find: Callable[[], int]) -> Callable[[], int]:
    """A function, for Python and for Numba, that returns `find()`."""
    symbol, find = f"fastrv_link_{name}", functools.cache(find)
    entry = np.zeros(2, np.int64)

    @ctypes.CFUNCTYPE(None)
    def resolve() -> None:
        entry[0] = find()

    entry[1] = ctypes.cast(resolve, ctypes.c_void_p).value or 0
    _kept.append((entry, resolve))
    llvm.add_symbol(symbol, address(entry))

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        pair = builder.module.globals.get(symbol) or ir.GlobalVariable(builder.module, _INT64, symbol)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(pair))):
            resolver = builder.load(builder.gep(pair, [_INT64(1)]))
            builder.call(builder.inttoptr(resolver, ir.FunctionType(ir.VoidType(), []).as_pointer()), [])
            with builder.if_then(cgutils.is_null(builder, builder.load(pair))):
                backend.emit_raise(context, builder, RuntimeError, "fastrv could not compile a kernel")
        return builder.load(pair)

    @intrinsic
    def read(_: Any) -> Any:
        return types.int64(), generate

    def lookup() -> int:
        return find()

    # Each closure has a name of its own, or cached code from two processes could get them mixed up.
    @overload(lookup, jit_options={"forceinline": True})
    def _() -> Any:
        return variant(name)(lambda: read())

    return lookup


def linked(function: Function) -> Function:
    """`function`, compiled once and shared. It takes a tuple, with an array or an address for a pointer."""
    arguments, (result,) = signature(function)
    kinds = [
        types.float64 if each.dtype == np.float64 and not each.pointer else types.int64 for each in arguments
    ]
    returned = types.float64 if result.dtype == np.float64 else types.int64
    where = linked_address(function.__name__, lambda: c_address(function))

    def from_python(values: tuple[Any, ...]) -> Any:
        numbers = (address(x) if isinstance(x, np.ndarray) else x for x in values)
        typed = (
            float(x) if kind is types.float64 else int(x) for x, kind in zip(numbers, kinds, strict=True)
        )
        return c_function(function)(*typed)

    @intrinsic
    def jump(_: Any, target: Any, values: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
            cast = [
                builder.ptrtoint(backend.emit_data_pointer(context, builder, given, value), _INT64)
                if isinstance(given, types.Array)
                else context.cast(builder, value, given, kind)
                for value, given, kind in zip(
                    cgutils.unpack_tuple(builder, args[1]), values, kinds, strict=True
                )
            ]
            prototype = ir.FunctionType(context.get_value_type(returned), [each.type for each in cast])
            return builder.call(builder.inttoptr(args[0], prototype.as_pointer()), cast)

        return returned(target, values), generate

    @overload(from_python, jit_options={"forceinline": True})
    def _(values: Any) -> Any:
        @variant(function)
        def call(values: Any) -> Any:
            return jump(where(), values)

        return call

    return from_python
