"""Kernels that give the words of NumPy's PCG64: a 128-bit LCG, whose halves are xored and rotated.

The state k steps after x is a_k x + c_k. With a_k and c_k tabulated for k = 1 to 64, a vector loop computes
64 states from one x. It multiplies in 32-bit *limbs*, since vector units have no wider product.

O'Neill (2014), "PCG: A family of simple fast space-efficient statistically good algorithms for random number
    generation", Harvey Mudd College, HMC-CS-2014-0905.
"""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from .._backend.extension.wrappers import c_function
from .._backend.language.annotations import Doubles, Function, Half, Halves, Word, Words
from .._backend.language.casts import float64, int64, uint32, uint64
from .._backend.language.marks import inline, variant
from .._backend.language.pointers import shift, view
from .._backend.language.structs import Struct
from .._simd.intrinsics import LOW_HALF, wide_product
from . import source
from .lanes import plain

_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645
_A_HIGH, _A_LOW = map(uint64, divmod(_MULTIPLIER, 2**64))
_LANES = 64
_32 = uint64(32)


class PCG64State(Struct):
    low: Word
    high: Word
    c_low: Word
    """The low word of the LCG's increment."""
    c_high: Word
    has_half: Word
    half: Word
    """The high half of the last word, which NumPy keeps for the next 32-bit draw if `has_half` is set."""
    padding: Annotated[Words, 2]
    table: Annotated[Words, 3 * _LANES]
    """The increments c_k, in three rows: bits 0 to 31, bits 32 to 63, and the high word."""


def _limbs() -> NDArray[np.uint64]:
    """Return the multipliers a_k, flattened from four rows: one for each 32-bit limb, the lowest first."""
    powers = b"".join(pow(_MULTIPLIER, k + 1, 2**128).to_bytes(16, "little") for k in range(_LANES))
    return np.frombuffer(powers, "<u4").reshape(_LANES, 4).T.astype(np.uint64).ravel()


_LIMBS = _limbs()


@inline
def _step(low: Word, high: Word, state: PCG64State) -> tuple[Word, Word]:
    top, bottom = wide_product(low, _A_LOW)
    total = bottom + state.c_low
    return total, top + low * _A_HIGH + high * _A_LOW + state.c_high + uint64(total < bottom)


@inline
def _product(row: int, k: int, x: Word) -> Word:
    """Multiply x by limb number `row` of the multiplier for k + 1 steps."""
    return (_LIMBS[row * _LANES + k] & LOW_HALF) * x


@inline
def _ahead(low: Word, high: Word, table: Words, k: int) -> tuple[Word, Word]:
    """Return the low and high words of the state k + 1 steps after (low, high)."""
    x0 = low & LOW_HALF
    x1 = low >> _32
    x2 = high & LOW_HALF
    x3 = high >> _32
    # Schoolbook multiplication modulo 2**128. The sums `first`, `second` and `third` cannot overflow.
    first = _product(0, k, x0) + table[k]
    second = _product(0, k, x1) + table[_LANES + k] + (first >> _32)
    third = _product(1, k, x0) + (second & LOW_HALF)
    middle = _product(0, k, x2) + _product(1, k, x1) + _product(2, k, x0) + table[2 * _LANES + k]
    top = _product(0, k, x3) + _product(1, k, x2) + _product(2, k, x1) + _product(3, k, x0)
    return first & LOW_HALF | third << _32, middle + (second >> _32) + (third >> _32) + (top << _32)


@inline
def _output(low: Word, high: Word) -> Word:
    """PCG's output function XSL RR: xor the halves, and rotate right by the state's leading six bits."""
    mixed = low ^ high
    by = high >> uint64(58)
    return mixed >> by | mixed << (uint64(0) - by & uint64(63))


def _tabulate(state: PCG64State) -> None:
    """Fill `state.table`. c_k is the state that lies k steps after 0."""
    table = state.table
    low = uint64(0)
    high = uint64(0)
    for k in range(_LANES):
        low, high = _step(low, high, state)
        table[k] = low & LOW_HALF
        table[_LANES + k] = low >> _32
        table[2 * _LANES + k] = high


@inline
def _next_word(state: PCG64State) -> Word:
    state.low, state.high = low, high = _step(state.low, state.high, state)
    return _output(low, high)


@inline
def _next_half(state: PCG64State) -> Half:
    state.has_half ^= uint64(1)
    if state.has_half == 0:
        return uint32(state.half)
    word = _next_word(state)
    state.half = word >> _32
    return uint32(word)


def _next_double(state: PCG64State) -> float:
    return plain(_next_word(state), 0.0)


def _make_fill(item: Any) -> Function:
    """Make the bulk kernel for words if `item` is uint64, or for uniforms if it is float64."""

    @variant(item)
    def fill(given: source.Source, target: Doubles, count: int) -> None:
        state = view(given.state, PCG64State)
        low = state.low
        high = state.high
        table = state.table
        for first in range(0, count, _LANES):
            part = shift(view(target, item), first)
            size = min(count - first, _LANES)
            for k in range(size):
                part[k] = plain(_output(*_ahead(low, high, table, k)), item(0))
            low, high = _ahead(low, high, table, size - 1)
        state.low = low
        state.high = high

    return fill


def _fill_halves(given: source.Source, out: Halves, count: int) -> None:
    state = view(given.state, PCG64State)
    first = min(count, int64(state.has_half))
    if first:
        out[0] = _next_half(state)
    words = (count - first) // 2
    if words:
        source.fill(given, source.WORDS, shift(out, first), words)
        state.half = out[first + 2 * words - 1]
    if first + 2 * words < count:
        out[count - 1] = _next_half(state)


NEXT = (_next_word, _next_half, _next_double)
FILL = (_make_fill(uint64), _fill_halves, _make_fill(float64))


def from_numpy(saved: dict[str, Any]) -> PCG64State:
    state = PCG64State(has_half=bool(saved["has_uint32"]), half=saved["uinteger"])
    state.high, state.low = divmod(saved["state"]["state"], 2**64)
    state.c_high, state.c_low = divmod(saved["state"]["inc"], 2**64)
    c_function(_tabulate, True)(state)
    return state


def to_numpy(state: PCG64State) -> dict[str, Any]:
    numbers = {"state": state.high << 64 | state.low, "inc": state.c_high << 64 | state.c_low}
    return {"state": numbers, "has_uint32": state.has_half, "uinteger": state.half}
