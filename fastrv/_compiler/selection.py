"""Routines that move elements between columns, so that a loop works only on those it still needs."""

from typing import Any

import numpy as np
from llvmlite import ir

from .._backend.language.annotations import Buffer, Function, Indices, Ints, Same
from .._backend.language.casts import uint8, uint64
from .._backend.language.deferred import cgutils, intrinsic, types
from .._backend.language.marks import inline
from .._backend.language.pointers import shift, view
from .._backend.process.target import has_feature
from .._simd.intrinsics import LOW_HALF, count_ones, trailing_zeros

NARROW = 32
"""The block of a selection, which repeats its last element to fill one."""

_SPARSE = 4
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
        last = index[count - 1]
        for k in range(NARROW):
            index[count + k] = last
    return count, (count + NARROW - 1) // NARROW


@intrinsic
def _mask(_: Any, flags: Any) -> Any:
    """A bit for each of NARROW flags."""

    def generate(_c: Any, b: Any, _s: Any, args: Any) -> Any:
        octets = ir.VectorType(ir.IntType(8), NARROW)
        bits = b.icmp_unsigned("!=", b.load(b.bitcast(args[0], octets.as_pointer()), align=1), octets(None))
        return b.zext(b.bitcast(bits, ir.IntType(NARROW)), ir.IntType(64))

    return types.uint64(flags), generate


def _select_by_masks(flags: Buffer, on: bool, count: int, index: Indices) -> tuple[int, int]:
    """Few flags are set as a rule, and then the first bits of each mask are all that there is to list."""
    found = 0
    for first in range(0, count, 2 * NARROW):
        mask = _mask(shift(flags, first)) | _mask(shift(flags, first + NARROW)) << uint64(NARROW)
        mask = (mask if on else ~mask) & (LOW_HALF if first + NARROW == count else ~uint64(0))
        hits = count_ones(mask)
        if hits <= _SPARSE:
            for k in range(_SPARSE):
                index[found + k], mask = first + trailing_zeros(mask), mask & (mask - uint64(1))
            found += hits
            continue
        for k in range(0, 2 * NARROW, 8):
            byte = (mask >> uint64(k)) & uint64(255)
            base = uint64(first + k) * _QUARTERS
            target = view(shift(index, found), uint64)
            target[0], target[1] = _SET_BITS[byte + byte] + base, _SET_BITS[byte + byte + uint64(1)] + base
            found += count_ones(byte)
    return _pad(index, found)


@intrinsic
def _compress(_: Any, flags: Any, on: Any, source: Any, target: Any) -> Any:
    """Of 32 indices, write those whose flag equals `on`, then rubbish. Returns their number.

    `source` points to the indices, or is the first of a run.
    """

    def generate(_c: Any, b: Any, _s: Any, args: Any) -> Any:
        shorts, octets, bits = (ir.VectorType(ir.IntType(size), NARROW) for size in (16, 8, 1))

        def spread(value: Any, vector: Any) -> Any:
            one = b.insert_element(vector(None), value, ir.IntType(32)(0))
            return b.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), NARROW)(None))

        loaded = b.load(b.bitcast(args[0], octets.as_pointer()), align=1)
        mask = b.icmp_unsigned("==", loaded, spread(b.zext(args[1], octets.element), octets))
        if isinstance(source, types.Integer):
            indices = b.add(spread(b.trunc(args[2], shorts.element), shorts), shorts(list(range(NARROW))))
        else:
            indices = b.load(b.bitcast(args[2], shorts.as_pointer()), align=1)
        prototype = ir.FunctionType(shorts, [shorts, shorts, bits])
        compress = cgutils.get_or_insert_function(b.module, prototype, "llvm.x86.avx512.mask.compress.v32i16")
        b.store(b.call(compress, [indices, indices, mask]), b.bitcast(args[3], shorts.as_pointer()), align=1)
        return b.zext(b.ctpop(b.bitcast(mask, ir.IntType(NARROW))), ir.IntType(64))

    return types.int64(flags, types.boolean, source, target), generate


def _select_by_compress(flags: Buffer, on: bool, count: int, index: Indices) -> tuple[int, int]:
    found = 0
    for k in range(0, count, NARROW):
        found += _compress(shift(flags, k), on, k, shift(index, found))
    return _pad(index, found)


def _reselect_plainly(flags: Buffer, on: bool, count: int, index: Indices) -> tuple[int, int]:
    found = 0
    for k in range(count):
        index[found] = index[k]
        found += view(flags, uint8)[k] == uint8(on)
    return _pad(index, found)


def _reselect_by_compress(flags: Buffer, on: bool, count: int, index: Indices) -> tuple[int, int]:
    found = 0
    for k in range(NARROW):
        view(flags, uint8)[count + k] = not on
    for k in range(0, count, NARROW):
        found += _compress(shift(flags, k), on, shift(index, k), shift(index, found))
    return _pad(index, found)


def _named(name: str, routine: Function) -> Function:
    """Give a routine one name for every CPU, whichever form of it this CPU gets. Code is found by name."""
    routine.__qualname__ = name
    return routine


_COMPRESSES = has_feature("avx512vbmi2")
select = _named("select", _select_by_compress if _COMPRESSES else _select_by_masks)
"""Lists the elements whose flag equals `on`. Returns their number, and that of their blocks."""
reselect = _named("reselect", _reselect_by_compress if _COMPRESSES else _reselect_plainly)
"""Keeps the listed elements whose flag, in the order of the list, equals `on`."""


def gather(source: Buffer, index: Indices, blocks: int, target: Buffer) -> None:
    for k in range(blocks * NARROW):
        target[k] = source[index[k]]


def scatter(source: Buffer, index: Indices, count: int, target: Buffer) -> None:
    for k in range(count):
        target[index[k]] = source[k]


def pad_out(source: Buffer, count: int, head: int, spare: int, target: Buffer) -> None:
    """Copy a run into whole blocks. Its first item fills the rest of them."""
    for k in range(head):
        target[k] = source[0]
    inner = shift(target, head)
    after = shift(target, head + count)
    for k in range(count):
        inner[k] = source[k]
    for k in range(spare - head):
        after[k] = source[0]


def pad(column: Buffer, count: int, end: int) -> None:
    """`pad_out` for a run that is already at the start of the column: repeat its first item up to `end`."""
    for k in range(count, end):
        column[k] = column[0]


def union(bits: Ints, count: int, head: int) -> int:
    """Return the bitwise or of a run's items, without the padding of its blocks."""
    inner = shift(bits, head)
    found = 0
    for k in range(count):
        found |= inner[k]
    return found


def trim(source: Buffer, count: int, head: int, target: Buffer) -> None:
    inner = shift(source, head)
    for k in range(count):
        target[k] = inner[k]
