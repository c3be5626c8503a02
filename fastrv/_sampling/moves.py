"""Routines that move elements between columns, so that a loop works only on those it still needs."""

import numpy as np
from numba import int64, uint8, uint64

from .._simd.compiler import inline
from .._simd.memory import shift, view
from .._simd.types import Buffer, Indices, Same

PADDING = 8
"""A selection repeats its last element up to a multiple of this, so that no scalar remainder runs."""

_BYTES = uint64(0x0101010101010101)
_TO_MASK = uint64(0x0102040810204080)
_QUARTERS = uint64(0x0001000100010001)


def _set_bits() -> np.ndarray[tuple[int], np.dtype[np.uint64]]:
    """For each byte, the numbers of its set bits and then the rest: eight uint16, read as two words."""
    clear = ~np.arange(256)[:, None] >> np.arange(8) & 1
    return np.argsort(clear, axis=1, kind="stable").astype(np.uint16).view(np.uint64).ravel()


_SET_BITS = _set_bits()


@inline
def copy(x: Same) -> Same:
    return x


@inline
def first(column: Buffer) -> Same:
    return column[0]


@inline
def _pad(index: Indices, count: int) -> tuple[int, int]:
    if count > 0:
        for k in range(PADDING):
            index[count + k] = index[count - 1]
    return count, (count + PADDING - 1) & -PADDING


def select(flags: Buffer, on: bool, count: int, index: Indices) -> tuple[int, int]:
    """List the elements whose flag equals `on`, eight at a time. Returns their number, plain and padded."""
    eights, flip, found = view(flags, uint64), uint64(0) if on else _BYTES, 0
    for k in range((count + 7) >> 3):
        past_end = 8 * k + 8 - count
        hits = (eights[k] ^ flip) & (_BYTES >> uint64(8 * past_end if past_end > 0 else 0))
        entry, base = uint64(2) * ((hits * _TO_MASK) >> uint64(56)), uint64(8 * k) * _QUARTERS
        target = view(shift(index, found), uint64)
        target[0], target[1] = _SET_BITS[entry] + base, _SET_BITS[entry + uint64(1)] + base
        found += int64((hits * _BYTES) >> uint64(56))
    return _pad(index, found)


def reselect(flags: Buffer, on: bool, count: int, index: Indices) -> tuple[int, int]:
    """Keep the listed elements whose flag, in the order of the list, equals `on`."""
    found = 0
    for k in range(count):
        index[found] = index[k]
        found += view(flags, uint8)[k] == uint8(on)
    return _pad(index, found)


def gather(source: Buffer, index: Indices, count: int, target: Buffer) -> None:
    for k in range(count):
        target[k] = source[index[k]]


def scatter(source: Buffer, index: Indices, count: int, target: Buffer) -> None:
    for k in range(count):
        target[index[k]] = source[k]


def interleave(evens: Buffer, odds: Buffer, offset: int, count: int, target: Buffer) -> None:
    """Write `count` values from pairs, starting within the first pair if `offset` is odd."""
    late = offset & 1
    if late:
        target[0] = odds[0]
    evens, odds, target, count = shift(evens, late), shift(odds, late), shift(target, late), count - late
    for k in range(count >> 1):
        target[2 * k], target[2 * k + 1] = evens[k], odds[k]
    if count & 1:
        target[count - 1] = evens[count >> 1]
