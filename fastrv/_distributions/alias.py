"""Alias tables: a finite distribution in one look-up. A weight of 0 is never drawn.

The *exact* table takes a 64-bit fraction, so a probability as small as 2**-63 keeps its place. A
distribution with few values also gets a *coarse* table, which takes 16 bits. It has each probability
rounded down to a multiple of 2**-16, and one more value, which sends the draw on to an exact table of
what the rounding left.
"""

import functools

import numpy as np
from numba import float64, int64, uint8, uint16, uint32, uint64
from numpy.typing import NDArray

from .._sampling.graph import Value
from .._sampling.lookups import read_small
from .._sampling.recipe import Builder, Recipe
from .._sampling.request import Prepared, Table
from .._simd.bits import at_least, at_most
from .._simd.compiler import c_function, inline
from .._simd.memory import address, shift, view
from .._simd.types import Doubles, Ints, Short, Word, Words
from .tables import index_bits

_COARSE_BITS = 8, 10
"""The sizes of coarse table that have kernels."""
_FINE = uint64(2**47 - 1)
"""The digits of a mass that a coarse table drops."""


@inline
def _total(weights: Doubles, count: int) -> float:
    """A compensated sum of short plain sums, which need not wait for each other."""
    total, lost = 0.0, 0.0
    for first in range(0, count, 8):
        part = 0.0
        for k in range(first, at_most(first + 8, count)):
            part += weights[k]
        term = part - lost
        lost = ((total + term) - total) - term
        total += term
    return total


@inline
def _apportion(weights: Doubles, count: int, masses: Words) -> None:
    """Whole masses in proportion to the weights, which add up to 2**63."""
    total, left, large = _total(weights, count), uint64(2**63), 0
    factor, threshold = 2.0**63 / total, 0.5 * total / count
    for k in range(count):
        masses[k] = uint64(weights[k] * factor + 0.5)
        left -= masses[k]
        large += weights[k] >= threshold
    each, extra = divmod(int64(left), large)  # What rounding leaves over is nothing to the large weights.
    for k in range(count):
        if weights[k] >= threshold:
            masses[k] += uint64(each + (extra > 0))
            extra -= 1


@inline
def _pair_up(masses: Words, bits: int, entries: Words, work: Ints) -> None:
    """Each entry has the share of its bucket that it keeps in the high bits, and its alias in the low."""
    size, full, small = 1 << bits, uint64(1) << uint64(63 - bits), 0
    large = size
    for k in range(size):  # One array holds both stacks, growing toward each other.
        entries[k], work[small], work[large - 1] = k, k, k
        is_small = masses[k] < full
        small, large = small + is_small, large - (not is_small)
    taker, giver = work[at_least(small - 1, 0)], work[large]
    has, spare = masses[taker], masses[giver]
    while small > 0 and large < size:
        # Both successors are read before one is chosen, so that no load holds up the next round.
        next_small, next_large = work[at_least(small - 2, 0)], work[at_most(large + 1, size - 1)]
        small_mass, large_mass = masses[next_small], masses[next_large]
        entries[taker] = (has << uint64(bits + 1)) | uint64(giver)
        spare -= full - has
        spent = spare < full
        taker, has = (giver if spent else next_small), (spare if spent else small_mass)
        giver, spare = (next_large if spent else giver), (large_mass if spent else spare)
        small, large = small - (not spent), large + spent


@inline
def fill_exact(weights: Doubles, count: int, bits: int, masses: Words, entries: Words, work: Ints) -> None:
    """`masses` starts as zeros. It and `work` are scratch as long as the table."""
    _apportion(weights, count, masses)
    _pair_up(masses, bits, entries, work)


def _fill_all(weights: Doubles, count: int, bits: int, width: int, tables: Words, room: Words) -> None:
    """Write an exact table, that of what the coarse one leaves, and the coarse one as a `small_table`.

    `room` is scratch for five times as many words as the coarse table has entries.
    """
    size, escape = 1 << width, uint64(0)
    masses, whole, entries = room, shift(room, size), shift(room, 2 * size)
    rest, work = view(shift(room, 3 * size), float64), view(shift(room, 4 * size), int64)
    for table in range(3):  # As a loop, it compiles once.
        for k in range(size):
            masses[k] = whole[k] if table == 2 else uint64(0)
        if table < 2:
            _apportion(rest if escape else weights, count, masses)
        if table == 0:
            for k in range(size):
                fine = masses[k] & _FINE
                whole[k], rest[k], escape = masses[k] - fine, fine, escape + fine
            whole[size - 1] = escape
        target = shift(tables, table << bits) if table < 2 else entries
        _pair_up(masses, bits if table < 2 else width, target, work)
    coarse = view(shift(tables, 2 << bits), uint32)
    planes = view(shift(coarse, size), uint8)
    for k in range(size):
        coarse[k] = entry = uint32(uint16(entries[k] >> uint64(48) | entries[k]))
        planes[k], planes[size + k] = entry, entry >> 8


def exact_table(weights: NDArray[np.float64], first: int = 0) -> tuple[Table, int, int]:
    """The arguments of `by_exact`. The weights are contiguous, and their sum is far from overflow."""
    bits = index_bits(weights)
    entries, spare = np.empty(1 << bits, np.uint64), np.zeros(2 << bits, np.uint64)
    masses = address(spare)
    c_function(fill_exact)(
        address(weights), weights.size, bits, masses, address(entries), masses + entries.nbytes
    )
    return Table(entries), bits, first


@inline
def _read_exact(word: Word, entries: Words, bits: int, first: int) -> int:
    bucket, low = word >> uint64(64 - bits), (uint64(2) << uint64(bits)) - uint64(1)
    entry = entries[bucket]
    return first + int64(bucket if (word << uint64(bits)) | low < entry else entry & low)


def by_exact(p: Builder, entries: Value, bits: Value, first: Value) -> Value:
    return p(_read_exact, p.fraction(), entries, bits, first)


@inline
def _read_coarse(short: Short, entry: Short, low: Short, first: int) -> tuple[int, bool]:
    index = uint16(uint16(short if uint16(short | low) < entry else entry) & low)
    return first + int64(index), index == low


@functools.cache
def _by_coarse(width: int) -> Recipe:
    def recipe(p: Builder, entries: Value, bits: Value, first: Value, coarse: Value, rest: Value) -> Value:
        if not p.in_bulk:
            return by_exact(p, entries, bits, first)
        short = p.short()
        value, escaped = p(_read_coarse, short, p(read_small(width), coarse, short), 2**width - 1, first)
        return p.when(escaped, lambda _: by_exact(p, rest, bits, first), value)

    return recipe


def prepare(weights: NDArray[np.float64], first: int = 0) -> Prepared:
    """The recipe for `first` plus an index, and its arguments. The weights are as for `exact_table`."""
    width = next((bits for bits in _COARSE_BITS if weights.size < 1 << bits), 0)
    if not width:
        return by_exact, exact_table(weights, first)
    bits = index_bits(weights)
    tables, room = np.empty((2 << bits) + (3 << width - 2), np.uint64), np.empty(5 << width, np.uint64)
    c_function(_fill_all)(address(weights), weights.size, bits, width, address(tables), address(room))
    rest, coarse = tables[1 << bits : 2 << bits], tables[2 << bits :].view(np.uint32)
    return _by_coarse(width), (Table(tables[: 1 << bits]), bits, first, Table(coarse), Table(rest))
