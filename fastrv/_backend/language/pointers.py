"""Raw pointers, for the code that moves data around the arithmetic."""

import ctypes
import os
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from .deferred import cgutils, intrinsic, literal_intrinsic, types

FENCES = os.environ.get("FASTRV_CHECK_MEMORY", "")
"""The side of each array on which memory accesses are checked: "after", "before" or "". See `fences.py`."""
_CACHE_LINE = 64
_DATA_OFFSET = object.__basicsize__
_pointer_at = ctypes.c_size_t.from_address


def address(array: Any) -> int:
    """The address of the items of an array or a struct.

    It is read from the object itself, because `ctypes.data` is slow.
    """
    return _pointer_at(id(array) + _DATA_OFFSET).value


def aligned(count: int, dtype: Any) -> NDArray[Any]:
    """Return an array of `count` zeros whose data starts on a cache line."""
    size = count * np.dtype(dtype).itemsize
    # With memory checks on, avoid padding that would separate the array from its fence.
    raw = np.zeros(size + -size % _CACHE_LINE, np.uint8) if FENCES else None
    if raw is None or address(raw) % _CACHE_LINE:
        raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -address(raw) % _CACHE_LINE
    return raw[start : start + size].view(dtype)


@intrinsic
def shift(_: Any, pointer: Any, count: Any) -> Any:
    """Return `pointer` advanced by `count` items."""
    return pointer(pointer, types.int64), lambda _c, builder, _s, args: builder.gep(args[0], [args[1]])


@intrinsic
def moved(_: Any, pointer: Any, words: Any) -> Any:
    """Return `pointer` advanced by ``8 * words`` bytes, whatever the size of its items."""

    def generate(_c: Any, builder: Any, _s: Any, args: Any) -> Any:
        start = builder.bitcast(args[0], ir.IntType(64).as_pointer())
        return builder.bitcast(builder.gep(start, [args[1]]), args[0].type)

    return pointer(pointer, types.int64), generate


@intrinsic
def address_in(_: Any, pointer: Any) -> Any:
    """Return the address that a pointer holds, as an int64."""
    return types.int64(pointer), lambda _c, builder, _s, args: builder.ptrtoint(args[0], ir.IntType(64))


def _pointer_to(item: Any) -> Any:
    """Return Numba's type for a pointer to `item`, the type of a class such as `uint64` or a `Struct`."""
    kind = item.instance_type
    return types.CPointer(kind) if isinstance(kind, types.Number) else kind


@intrinsic
def view(_: Any, where: Any, item: Any) -> Any:
    """Cast a pointer or an address to a pointer to a number type or a `Struct`: ``view(p, uint64)``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        convert = builder.inttoptr if isinstance(where, types.Integer) else builder.bitcast
        return convert(args[0], context.get_value_type(signature.return_type))

    return _pointer_to(item)(where, item), generate


@intrinsic
def call(_: Any, function: Any, result: Any, arguments: Any) -> Any:
    """Call the C function at an address: ``call(f, float64, (state,))``, with None for no result."""
    returned = types.none if result == types.none else result.instance_type

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        values = [builder.extract_value(args[2], k) for k in range(len(arguments))]
        lowered = ir.VoidType() if result == types.none else context.get_value_type(returned)
        prototype = ir.FunctionType(lowered, [value.type for value in values])
        value = builder.call(builder.inttoptr(args[0], prototype.as_pointer()), values)
        return context.get_dummy_value() if result == types.none else value

    return returned(function, result, arguments), generate


@intrinsic
def put(_: Any, where: Any, arguments: Any) -> Any:
    """Write a call's arguments in consecutive words: ``put(inputs.arguments, (table, bits, out))``.

    A pointer goes as its address, and a float as its bits.
    """

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        for k, kind in enumerate(arguments):
            value = builder.extract_value(args[1], k)
            word = builder.gep(args[0], [ir.IntType(64)(k)])
            if isinstance(kind, types.Integer):
                value = context.cast(builder, value, kind, types.int64)
            builder.store(value, builder.bitcast(word, value.type.as_pointer()))
        return context.get_dummy_value()

    return types.void(where, arguments), generate


def emit_prefetch(builder: Any, pointer: Any) -> None:
    byte = ir.IntType(8).as_pointer()
    int32 = ir.IntType(32)
    prototype = ir.FunctionType(ir.VoidType(), [byte, int32, int32, int32])
    function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
    # The constants mean: for writing (1), with the highest locality (3), into the data cache (1).
    builder.call(function, [builder.bitcast(pointer, byte), int32(1), int32(3), int32(1)])


@intrinsic
def prefetch(_: Any, pointer: Any) -> Any:
    """Start to fetch an item that will be written. The address need not be valid."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        emit_prefetch(builder, args[0])
        return context.get_dummy_value()

    return types.void(pointer), generate


@literal_intrinsic
def stack(_: Any, item: Any, count: Any) -> Any:
    """Allocate stack memory for a constant `count` of items: ``stack(int64, 8)``.

    The memory is not cleared, and lasts until the function returns. Never return it, even from an `@inline`
    function: let the caller pass it in.
    """
    if not isinstance(count, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, _a: Any) -> Any:
        with builder.goto_entry_block():
            memory = builder.alloca(
                context.get_value_type(signature.return_type).pointee, count.literal_value
            )
        memory.align = _CACHE_LINE
        return memory

    return _pointer_to(item)(item, count), generate
