"""Two ways to read a table that are faster than a vector gather: `read_row` and `read_small`.

Each is a step, which defines the result and works on any CPU. A fused loop replaces the step with the vector
code in this module.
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
"""The number of float64 values in a row for `read_row`. They fill one 64-byte cache line."""
_PERMUTES = has_feature("avx512vbmi")
"""Whether one instruction looks up 64 bytes in a table of 128."""

SMALL_READS: dict[Function | None, int] = {}
"""The steps that `read_small` has made, each with its number of index bits."""
_INT32 = ir.IntType(32)
_BYTES = ir.VectorType(ir.IntType(8), 64)


@inline
def read_row(table: Doubles, index: int) -> tuple[float, float, float, float, float, float, float, float]:
    """Return the ROW numbers in row `index` of a table."""
    row = shift(table, ROW * index)
    return row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7]


def emit_interleaved(builder: Any, evens: Any, odds: Any, start: int, count: int) -> Any:
    """Emit the vector evens[start], odds[start], evens[start + 1], odds[start + 1], ... of `count` items."""
    order = [start + k // 2 + k % 2 * evens.type.count for k in range(count)]
    return builder.shuffle_vector(evens, odds, ir.VectorType(_INT32, count)(order))


def emit_transposed(builder: Any, rows: Sequence[Any]) -> Sequence[Any]:
    """Emit the transpose of a square matrix, whose rows are vectors. Their number is a power of two."""
    size = len(rows)
    for _ in range(size.bit_length() - 1):  # log2(size) perfect shuffles transpose a square matrix.
        pairs = zip(rows[: size // 2], rows[size // 2 :], strict=True)
        rows = [emit_interleaved(builder, *pair, start, size) for pair in pairs for start in (0, size // 2)]
    return rows


def small_table(entries: Sequence[int]) -> NDArray[np.uint32]:
    """Lay out a table of 16-bit entries for `read_small`. The number of entries must be a power of two.

    The result has the entries as uint32, then all their low bytes, and then all their high bytes.
    """
    size = len(entries)
    table = aligned(size + size // 2, np.uint32)
    table[:size] = entries
    table[size:].view(np.uint8)[:] = np.concatenate([table[:size] & 255, table[:size] >> 8])
    return table


@functools.cache
def read_small(bits: int) -> Function:
    """Return the step that looks up the low `bits` bits of an index in a `small_table`, for bits >= 7."""
    mask = uint32(2**bits - 1)

    @variant(bits)
    def read(table: Halves, index: Short) -> Short:
        return uint16(table[uint32(index) & mask])

    SMALL_READS[read] = bits
    return inline(read)


def emit_small(builder: Any, table: Any, indices: Any, bits: int) -> Any:
    """Emit `read_small` for a vector of 64 indices, and return the vector of entries."""
    return (_by_permutes if _PERMUTES else _by_loads)(builder, table, indices, bits)


def _by_loads(builder: Any, table: Any, indices: Any, bits: int) -> Any:
    """Look up 64 indices one by one.

    The indices go through memory, because a load costs less than extracting an item from a vector.
    """
    scratch = cgutils.alloca_once(builder, indices.type)
    pointer = indices.type.element.as_pointer()
    builder.store(builder.and_(indices, indices.type([2**bits - 1] * 64)), scratch)
    # Empty inline assembly hides that `shorts` is `scratch`, or LLVM would keep the indices in CPU registers.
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
    """Look up 64 indices with AVX-512's byte permutes, at one instruction for every 32 entries of the table.

    A permute looks up the low 7 bits of each index among 128 bytes. The higher bits then choose between the
    permutes' results, in a binary tree of selects. The entries' low and high bytes are looked up separately.
    """
    low = builder.trunc(indices, _BYTES)
    high = builder.trunc(builder.lshr(indices, indices.type([8] * 64)), _BYTES)
    flags = [
        builder.icmp_unsigned("!=", builder.and_(byte, _BYTES([1 << bit % 8] * 64)), _BYTES(None))
        for bit in range(7, bits)
        for byte in [high if bit >= 8 else low]
    ]
    permute = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_BYTES, [_BYTES] * 3), "llvm.x86.avx512.vpermi2var.qi.512"
    )
    vectors = builder.bitcast(table, _BYTES.as_pointer())
    count = 2**bits // 64

    def part(first: int, level: int) -> Any:
        if level:
            halves = part(first, level - 1), part(first + 2**level, level - 1)
            return builder.select(flags[level - 1], halves[1], halves[0])
        a, b = (builder.load(builder.gep(vectors, [_INT32(first + k)]), align=1) for k in range(2))
        return builder.call(permute, [a, low, b])

    # The uint32 entries take the first 4 * count vectors. Then come the low bytes, and then the high bytes.
    planes = part(4 * count, bits - 7), part(5 * count, bits - 7)
    return builder.bitcast(emit_interleaved(builder, *planes, 0, 128), indices.type)
