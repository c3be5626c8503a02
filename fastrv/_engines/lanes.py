"""The default engine's kernels: tiles of words from 16 lanes of xoshiro256++, seeded by Philox.

A *row* is one word from each lane, and a tile is 128 rows. These sizes belong to the stream, not to
the CPU. The lanes are vector IR because LLVM will not keep their state in registers for a plain loop.

Blackman and Vigna (2021), "Scrambled linear pseudorandom number generators", ACM Trans. Math. Softw. 47(4).
"""

import functools
from collections.abc import Sequence
from typing import Annotated, Any

from llvmlite import ir

from .._backend.language.annotations import Real, Word, Words
from .._backend.language.casts import uint64
from .._backend.language.deferred import cgutils, intrinsic, types
from .._backend.language.marks import inline
from .._backend.language.structs import Struct
from .._backend.process.target import has_feature
from .._simd.intrinsics import as_double, emit_fraction, signed
from .philox import philox

LANES = 16
ROWS = 128

_SEEDING_COST = 16
"""The approximate time that seeding a tile takes, in steps of the lanes."""
_AT_ONCE = LANES if has_feature("avx512f") else LANES // 2
"""The number of lanes that are stepped together. With AVX2 or NEON, all sixteen would fill every register."""
_WORDS = ir.VectorType(ir.IntType(64), _AT_ONCE)
_XOR3_TRUTH_TABLE = 0x96
"""The operand that makes AVX-512's ternary logic a ^ b ^ c: bit k is the parity of the three bits of k."""


class LaneState(Struct):
    """The 16 generators of one tile, and their place in the stream."""

    state: Annotated[Words, 4 * LANES]
    """The four state words of xoshiro256++. Word k of lane j is at index k * LANES + j."""
    key: Word
    slot: Word
    next_row: int
    """The number of the row that the lanes yield next."""
    padding: Annotated[Words, 5]
    """Rounds the struct up to 72 words, which is nine cache lines."""


@intrinsic
def plain(_: Any, bits: Any, like: Any) -> Any:
    """Convert the low bits of an integer, as many as `like` is wide, to the type of `like`.

    An integer type gets the bits unchanged, and a float type gets a uniform in [0, 1).
    """

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        low = builder.trunc(args[0], ir.IntType(like.bitwidth))
        if isinstance(like, types.Integer):
            return low
        return emit_fraction(builder, low, args[1].type)

    return like(bits, like), generate


@inline
def signed_uniform(word: Word, like: Real) -> Real:
    """Convert a word to a signed uniform, U if U < 1/2 and else U - 1, in the type of `like`.

    The word is read as a signed integer and scaled by 2**-64, so all its bits count when U is near 0 or 1.
    Its last bit is set, so the result is never 0.
    """
    return signed(word | uint64(1), like) * type(like)(2.0**-64)


@inline
def inside(word: Word) -> float:
    """Convert a word to a uniform strictly inside (0, 1): (k + 1/2) / 2**52, for its leading 52 bits k."""
    return as_double(word >> uint64(12) | uint64(0x3FF << 52)) - (1 - 2.0**-53)


def _emit_xor3(builder: Any, *rows: Any) -> Any:
    """Emit the XOR of three vectors.

    AVX-512 has one instruction for that, but LLVM does not choose it when a partial result is shared.
    """
    if not has_feature("avx512f"):
        return functools.reduce(builder.xor, rows)
    register = ir.VectorType(_WORDS.element, LANES // 2)
    int32 = ir.IntType(32)
    prototype = ir.FunctionType(register, [register] * 3 + [int32])
    logic = cgutils.get_or_insert_function(builder.module, prototype, "llvm.x86.avx512.pternlog.q.512")

    def pick(first: Any, second: Any, lanes: range) -> Any:
        return builder.shuffle_vector(first, second, ir.VectorType(int32, len(lanes))(list(lanes)))

    low, high = (
        builder.call(logic, [*(pick(row, row, lanes) for row in rows), int32(_XOR3_TRUTH_TABLE)])
        for lanes in (range(LANES // 2), range(LANES // 2, LANES))
    )
    return pick(low, high, range(LANES))


def _emit_step(b: Any, s0: Any, s1: Any, s2: Any, s3: Any) -> tuple[Any, list[Any]]:
    """Emit one step of xoshiro256++. Returns the output and the next state."""

    def rotated(x: Any, by: int) -> Any:
        return b.or_(b.shl(x, _WORDS([by] * _AT_ONCE)), b.lshr(x, _WORDS([64 - by] * _AT_ONCE)))

    odd = b.xor(s1, s3)
    shifted = b.shl(s1, _WORDS([17] * _AT_ONCE))
    following = [b.xor(s0, odd), _emit_xor3(b, s0, s2, s1), _emit_xor3(b, s0, s2, shifted), rotated(odd, 45)]
    return b.add(s0, rotated(b.add(s0, s3), 23)), following


def _emit_step_back(b: Any, s0: Any, s1: Any, s2: Any, s3: Any) -> list[Any]:
    """Emit the inverse of a step of xoshiro256++. Returns the previous state."""

    def shifted(x: Any, by: int) -> Any:
        return b.shl(x, _WORDS([by] * _AT_ONCE))

    odd = b.or_(shifted(s3, 19), b.lshr(s3, _WORDS([45] * _AT_ONCE)))
    mixed = b.xor(s1, s2)
    mixed = b.xor(mixed, shifted(mixed, 17))
    first = b.xor(s0, odd)
    second = b.xor(mixed, shifted(mixed, 34))
    return [first, second, _emit_xor3(b, s1, first, second), b.xor(odd, second)]


def _vector_at(builder: Any, pointer: Any, word: int) -> Any:
    start = builder.gep(builder.bitcast(pointer, _WORDS.element.as_pointer()), [_WORDS.element(word)])
    return builder.bitcast(start, _WORDS.as_pointer())


class _LanesInRegisters:
    """Emits code that loads `_AT_ONCE` lanes, from lane `first` on, and steps them in registers."""

    def __init__(self, builder: Any, state: Any, first: int) -> None:
        self._builder = builder
        self._first = first
        self._pointers = [_vector_at(builder, state, k * LANES + first) for k in range(4)]
        self._registers = [cgutils.alloca_once(builder, _WORDS) for _ in range(4)]
        self._assign([builder.load(pointer, align=8) for pointer in self._pointers])

    def store(self) -> None:
        """Write the state back to memory."""
        for pointer, register in zip(self._pointers, self._registers, strict=True):
            self._builder.store(self._builder.load(register), pointer, align=8)

    def advance(self, row: Any = None) -> None:
        """Take a step. If `row` is given, write these lanes' outputs to their part of it."""
        words, following = _emit_step(self._builder, *map(self._builder.load, self._registers))
        self._assign(following)
        if row is not None:
            self._builder.store(words, _vector_at(self._builder, row, self._first), align=1)

    def go_back(self) -> None:
        self._assign(_emit_step_back(self._builder, *map(self._builder.load, self._registers)))

    def _assign(self, state: list[Any]) -> None:
        for register, value in zip(self._registers, state, strict=True):
            self._builder.store(value, register)


class RowWriter:
    """Emits code that writes rows of random words for each block of a vector loop.

    If all lanes fit in registers, their state stays there between blocks, and `finish` stores it.
    """

    def __init__(self, builder: Any, state: Any) -> None:
        self._builder = builder
        self._state = state
        self._kept = _LanesInRegisters(builder, state, 0) if _AT_ONCE == LANES else None

    def write(self, rows: Sequence[Any]) -> None:
        for first in range(0, LANES, _AT_ONCE):
            lanes = self._kept or _LanesInRegisters(self._builder, self._state, first)
            for row in rows:
                lanes.advance(row)
            if not self._kept:
                lanes.store()

    def finish(self) -> None:
        if self._kept:
            self._kept.store()


@intrinsic
def step_lanes(_: Any, state: Any, rows: Any, target: Any) -> Any:
    """Advance the lanes by `rows` rows, and write the rows to `target`.

    If `target` is None, nothing is written, and `rows` may be negative to step backwards.
    """

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        for first in range(0, LANES, _AT_ONCE):
            lanes = _LanesInRegisters(builder, args[0], first)
            with cgutils.for_range(builder, args[1]) as loop:
                start = builder.mul(loop.index, loop.index.type(LANES))
                lanes.advance(None if target == types.none else builder.gep(args[2], [start]))
            if target == types.none:
                with cgutils.for_range(builder, builder.neg(args[1])):
                    lanes.go_back()
            lanes.store()
        return context.get_dummy_value()

    return types.void(state, types.int64, target), generate


@inline
def seek(lanes: LaneState, key: Word, slot: Word, row: int) -> None:
    """Position the lanes so that they yield `row` of `slot` next.

    They step from their current row, unless seeding the tile afresh is quicker. They may step backwards,
    because a call that ends inside a block leaves them a few rows beyond the start of the next call.
    """
    tile = row // ROWS
    at = lanes.next_row
    # Going back takes at - row steps. Starting afresh takes the seeding and then row % ROWS steps.
    within = tile * ROWS < at <= min((tile + 1) * ROWS, row + row % ROWS + _SEEDING_COST)
    if not (lanes.key == key and lanes.slot == slot and within):
        state = lanes.state
        half = 2 * LANES
        for k in range(half):
            state[k], state[half + k] = philox(uint64(tile * half + k), slot, key)
        lanes.key = key
        lanes.slot = slot
        at = tile * ROWS
    step_lanes(lanes.state, row - at, None)
    lanes.next_row = row
