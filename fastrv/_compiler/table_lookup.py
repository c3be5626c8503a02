"""Reads tables faster than a gather does.

Each way has a step, which defines the result and serves any CPU, and the vector code that a loop uses
in its place.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from .._backend.language.annotations import Doubles, Function, Halves, Short
from .._backend.language.casts import uint16, uint32
from .._backend.language.deferred import cgutils
from .._backend.language.marks import inline, variant
from .._backend.language.pointers import aligned, shift
from .._backend.process.target import has_feature

ROW = 8
"""The numbers in a row for `read_row`: one cache line."""
_PERMUTES = has_feature("avx512vbmi")
"""Whether one instruction looks up 64 bytes in a table of 128."""

SMALL_READS: dict[Function | None, int] = {}
"""The steps that `read_small` has made, with their bits."""
_INT32 = ir.IntType(32)
_REGISTER = ir.VectorType(ir.IntType(8), 64)


@inline
def read_row(table: Doubles, index: int) -> tuple[float, float, float, float, float, float, float, float]:
    row = shift(table, ROW * index)
    return row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7]


def emit_woven(builder: Any, evens: Any, odds: Any, start: int, count: int) -> Any:
    """`count` items from two vectors in turn, each from its item `start` on."""
    order = [start + k // 2 + k % 2 * evens.type.count for k in range(count)]
    return builder.shuffle_vector(evens, odds, ir.VectorType(_INT32, count)(order))


def emit_transposed(builder: Any, rows: Sequence[Any]) -> Sequence[Any]:
    size = len(rows)
    for _ in range(size.bit_length() - 1):  # Weaving the two halves this often transposes a square.
        pairs = zip(rows[: size // 2], rows[size // 2 :], strict=True)
        rows = [emit_woven(builder, *pair, start, size) for pair in pairs for start in (0, size // 2)]
    return rows


def small_table(entries: Sequence[int]) -> NDArray[np.uint32]:
    """A power of two of 16-bit entries, for `read_small`: as uint32, then their low and their high bytes."""
    size = len(entries)
    table = aligned(size + size // 2, np.uint32)
    table[:size] = entries
    table[size:].view(np.uint8)[:] = np.concatenate([table[:size] & 255, table[:size] >> 8])
    return table


@functools.cache
def read_small(bits: int) -> Function:
    """The step that reads a `small_table` at the low `bits` of an index, which are at least 7."""
    mask = uint32(2**bits - 1)

    @variant(bits)
    def read(table: Halves, index: Short) -> Short:
        return uint16(table[uint32(index) & mask])

    SMALL_READS[read] = bits
    return inline(read)


def emit_small(builder: Any, table: Any, indices: Any, bits: int) -> Any:
    """`read_small` for a vector of 64 indices."""
    return (_by_permutes if _PERMUTES else _by_loads)(builder, table, indices, bits)


def _by_loads(builder: Any, table: Any, indices: Any, bits: int) -> Any:
    """Look up 64 indices one by one.

    They go through memory: a load costs less than taking one out of a vector.
    """
    scratch = cgutils.alloca_once(builder, indices.type)
    pointer = indices.type.element.as_pointer()
    builder.store(builder.and_(indices, indices.type([2**bits - 1] * 64)), scratch)
    # Empty assembly hides that this is the same place, or LLVM would keep them in registers after all.
    shorts = builder.asm(
        ir.FunctionType(pointer, [pointer]), "", "=r,0", [builder.bitcast(scratch, pointer)], True
    )
    entries = indices.type(None)
    for k in range(64):
        index = builder.load(builder.gep(shorts, [_INT32(k)]))
        entry = builder.gep(table, [builder.zext(index, ir.IntType(64))])
        entries = builder.insert_element(
            entries, builder.load(builder.bitcast(entry, shorts.type)), _INT32(k)
        )
    return entries


def _by_permutes(builder: Any, table: Any, indices: Any, bits: int) -> Any:
    """Look up 64 indices with AVX-512's byte permutes. It takes an instruction for every 32 entries."""
    low = builder.trunc(indices, _REGISTER)
    high = builder.trunc(builder.lshr(indices, indices.type([8] * 64)), _REGISTER)
    flags = [
        builder.icmp_unsigned("!=", builder.and_(byte, _REGISTER([1 << bit % 8] * 64)), _REGISTER(None))
        for bit in range(7, bits)
        for byte in [high if bit >= 8 else low]
    ]
    permute = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_REGISTER, [_REGISTER] * 3), "llvm.x86.avx512.vpermi2var.qi.512"
    )
    registers = builder.bitcast(table, _REGISTER.as_pointer())
    count = 2**bits // 64

    def part(first: int, level: int) -> Any:
        if level:
            halves = part(first, level - 1), part(first + 2**level, level - 1)
            return builder.select(flags[level - 1], halves[1], halves[0])
        a, b = (builder.load(builder.gep(registers, [_INT32(first + k)]), align=1) for k in range(2))
        return builder.call(permute, [a, low, b])

    planes = part(4 * count, bits - 7), part(5 * count, bits - 7)
    return builder.bitcast(emit_woven(builder, *planes, 0, 128), indices.type)
