"""The default engine's kernels: a tile of words from 16 lanes of xoshiro256++, seeded by Philox.

The tile size and the lane count belong to the stream, not to the CPU. The lanes are vector IR
because LLVM will not keep their state in registers for a plain loop.
"""

import functools
from typing import Any

from llvmlite import ir
from numba import types, uint64
from numba.core import cgutils
from numba.extending import intrinsic

from .._simd.compiler import inline, variant
from .._simd.memory import stack, view
from .._simd.types import Buffer, Function, Word, Words
from .philox import philox

TILE = 2048
LANES = 16
STATE_WORDS = 4 * LANES


def _shaped(like: Any, item: Any) -> Any:
    return ir.VectorType(item, like.count) if isinstance(like, ir.VectorType) else item


def _constant(kind: Any, value: float) -> Any:
    return kind([value] * kind.count) if isinstance(kind, ir.VectorType) else kind(value)


def _convert(builder: Any, bits: Any, item: Any, folded: bool) -> Any:
    """Random bits, scalar or vector, as the LLVM type `item`: a word, a uniform or a folded uniform."""
    if isinstance(item, ir.IntType):
        return bits
    real = _shaped(bits.type, item)
    if folded:
        # Read as signed, a word is U or U - 1, with all 64 bits kept near both ends. Odd, it is never 0.
        kept, whole = 64, builder.or_(bits, _constant(bits.type, 1))
    else:
        width, kept = (64, 53) if item == ir.DoubleType() else (32, 24)
        whole = builder.lshr(bits, _constant(bits.type, width - kept))
    return builder.fmul(builder.sitofp(whole, real), _constant(real, 2.0**-kept))


def _takes_half(item: Any, folded: bool) -> bool:
    return item.bitwidth == 32 and not folded


@intrinsic(prefer_literal=True)
def convert(_: Any, word: Any, like: Any, folded: Any) -> Any:
    """One word as `run_lanes` would convert it, to the type of `like`."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        bits = builder.trunc(args[0], ir.IntType(32)) if _takes_half(like, folded.literal_value) else args[0]
        return _convert(builder, bits, context.get_value_type(like), folded.literal_value)

    return like(types.uint64, like, folded), generate


@intrinsic(prefer_literal=True)
def _row_length(_: Any, target: Any, folded: Any) -> Any:
    length = 2 * LANES if _takes_half(target.dtype, folded.literal_value) else LANES
    return types.int64(target, folded), lambda *_: ir.IntType(64)(length)


@intrinsic(prefer_literal=True)
def run_lanes(_: Any, state: Any, target: Any, rows: Any, folded: Any) -> Any:
    """Step every lane `rows` times, and write the words, converted to the type of `target`."""
    words = ir.VectorType(ir.IntType(64), LANES)

    def generate(context: Any, b: Any, _: Any, args: Any) -> Any:
        def rotated(x: Any, by: int) -> Any:
            return b.or_(b.shl(x, _constant(words, by)), b.lshr(x, _constant(words, 64 - by)))

        homes = [b.gep(b.bitcast(args[0], words.as_pointer()), [ir.IntType(64)(k)]) for k in range(4)]
        live = [cgutils.alloca_once_value(b, b.load(home, align=8)) for home in homes]
        with cgutils.for_range(b, args[2]) as row:
            s0, s1, s2, s3 = map(b.load, live)
            bits = b.add(s0, rotated(b.add(s0, s3), 23))
            if _takes_half(target.dtype, folded.literal_value):
                bits = b.bitcast(bits, ir.VectorType(ir.IntType(32), 2 * LANES))
            values = _convert(b, bits, context.get_value_type(target.dtype), folded.literal_value)
            b.store(values, b.gep(b.bitcast(args[1], values.type.as_pointer()), [row.index]), align=1)
            even, odd = b.xor(s0, s2), b.xor(s1, s3)
            b.store(b.xor(s0, odd), live[0])
            b.store(b.xor(s1, even), live[1])
            b.store(b.xor(even, b.shl(s1, _constant(words, 17))), live[2])
            b.store(rotated(odd, 45), live[3])
        for home, cell in zip(homes, live, strict=True):
            b.store(b.load(cell), home, align=8)
        return context.get_dummy_value()

    return types.void(state, target, types.int64, folded), generate


@inline
def seed_lanes(state: Words, key: Word, slot: Word, tile: int) -> None:
    half = STATE_WORDS // 2
    for k in range(half):
        state[k], state[half + k] = philox(uint64(tile * half + k), slot, key)


@functools.cache
def tile_filler(folded: bool) -> Function:
    """The routine that writes `count` items of a slot's tile, from `offset` on."""

    @inline
    @variant(folded)
    def fill(target: Buffer, key: Word, salt: Word, slot: Word, tile: int, offset: int, count: int) -> None:
        state, spare = stack(view(target, uint64), STATE_WORDS), stack(target, TILE)
        length = _row_length(target, folded)
        whole_rows = (offset == 0) & (count % length == 0)
        seed_lanes(state, key, salt + slot, tile)
        run_lanes(state, target if whole_rows else spare, (offset + count + length - 1) // length, folded)
        if not whole_rows:
            for i in range(count):
                target[i] = spare[offset + i]

    return fill
