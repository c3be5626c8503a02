"""Alias tables: a finite distribution in one look-up. A weight of 0 is never drawn.

The *exact* table takes a 64-bit fraction, so a probability as small as 2**-63 keeps its place. A
distribution with few values also gets a *coarse* table, which takes 16 bits. It has each probability
rounded down to a multiple of 2**-16, and one more value, which sends the draw on to an exact table of
what the rounding left.

A few draws do not repay pairing up the buckets. They work out only their own entries: see `alias_sweep.py`.

Walker (1977), "An efficient method for generating discrete random variables with general distributions", ACM
    Trans. Math. Softw. 3, 253-256.
Vose (1991), "A linear algorithm for generating random numbers with a given distribution", IEEE Trans. Softw.
    Eng. 17, 972-975.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from .._backend.extension.wrappers import c_function
from .._backend.language.annotations import Doubles, Ints, Short, Word, Words
from .._backend.language.casts import float64, int64, uint8, uint16, uint32, uint64
from .._backend.language.marks import inline, looping
from .._backend.language.pointers import address, shift, view
from .._compiler.graph import Value
from .._compiler.recipe import Builder, Recipe
from .._compiler.table_lookup import read_small
from .._runtime.job import BoundRecipe, Table
from .._simd.intrinsics import at_least, at_most, leading_zeros
from . import alias_sweep
from .cdf_tables import index_bits

_NARROW, _WIDE = 8, 10
"""The sizes of coarse table that have kernels."""
_FEW_DRAWS = 200
_FINE = uint64(2**47 - 1)
"""The digits of a mass that a coarse table drops."""


@inline
def total_of(weights: Doubles, count: int) -> float:
    """A compensated sum of short plain sums, which need not wait for each other."""
    total = 0.0
    lost = 0.0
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
    total = total_of(weights, count)
    left = uint64(2**63)
    large = 0
    factor = 2.0**63 / total
    threshold = 0.5 * total / count
    for k in range(count):
        masses[k] = uint64(weights[k] * factor + 0.5)
        left -= masses[k]
        large += weights[k] >= threshold
    each, extra = divmod(int64(left), large)  # What rounding leaves over is nothing to the large weights.
    for k in range(count):
        is_large = int64(weights[k] >= threshold)
        masses[k] += uint64(is_large * (each + (extra > 0)))
        extra -= is_large


@inline
def _pair_up(masses: Words, bits: int, entries: Words, work: Ints) -> None:
    """Make the table.

    An entry has the share that its bucket keeps in its high bits, and its alias in the low.
    """
    size = 1 << bits
    full = uint64(1) << uint64(63 - bits)
    small = 0
    large = size
    for k in range(size):  # One array holds both stacks, growing toward each other.
        entries[k] = k
        work[small] = k
        work[large - 1] = k
        is_small = masses[k] < full
        small = small + is_small
        large = large - (not is_small)
    taker = work[at_least(small - 1, 0)]
    giver = work[large]
    has = masses[taker]
    spare = masses[giver]
    while small > 0 and large < size:
        # Both successors are read before one is chosen, so that no load holds up the next round.
        next_small = work[at_least(small - 2, 0)]
        next_large = work[at_most(large + 1, size - 1)]
        small_mass = masses[next_small]
        large_mass = masses[next_large]
        entries[taker] = (has << uint64(bits + 1)) | uint64(giver)
        spare -= full - has
        spent = spare < full
        taker = giver if spent else next_small
        has = spare if spent else small_mass
        giver = next_large if spent else giver
        spare = large_mass if spent else spare
        small = small - (not spent)
        large = large + spent


@inline
def bits_for(count: int) -> int:
    """A table has 2**bits entries, and at least two. This is `cdf_tables.index_bits` for compiled code."""
    return 64 - int64(leading_zeros(uint64(at_least(count - 1, 1))))


@inline
def fill_exact(weights: Doubles, count: int, bits: int, masses: Words, entries: Words, work: Ints) -> None:
    """Write the exact table in `entries`.

    `masses`, all zeros, and `work` are scratch memory of the same length.
    """
    _apportion(weights, count, masses)
    _pair_up(masses, bits, entries, work)


@inline
def _masses_for(table: int, weights: Doubles, count: int, size: int, scratch: Words) -> None:
    """Put a table's masses at the start of the room.

    Call it for the exact, the rest and the coarse one in turn.
    """
    whole = shift(scratch, size)
    rest = view(shift(scratch, 2 * size), float64)
    for k in range(size):
        scratch[k] = whole[k] if table == 2 else uint64(0)
    if table < 2:
        _apportion(rest if table == 1 and whole[size - 1] != 0 else weights, count, scratch)
    if table == 0:
        escape = uint64(0)
        for k in range(size):
            fine = scratch[k] & _FINE
            whole[k] = scratch[k] - fine
            rest[k] = fine
            escape = escape + fine
        whole[size - 1] = escape


def _fill_all(weights: Doubles, count: int, bits: int, width: int, tables: Words, scratch: Words) -> None:
    """Write the three tables, the coarse one as a `small_table`. `scratch` is five times as long as that."""
    size = 1 << width
    entries = shift(scratch, 3 * size)
    work = view(shift(scratch, 4 * size), int64)
    for table in range(3):  # A loop, so that its body is compiled only once.
        _masses_for(table, weights, count, size, scratch)
        _pair_up(
            scratch,
            bits if table < 2 else width,
            shift(tables, table << bits) if table < 2 else entries,
            work,
        )
    coarse = view(shift(tables, 2 << bits), uint32)
    planes = view(shift(coarse, size), uint8)
    for k in range(size):
        coarse[k] = entry = uint32(_shortened(entries[k]))
        planes[k] = entry
        planes[size + k] = entry >> 8


def _sum_all(weights: Doubles, count: int, bits: int, width: int, sums: Words, scratch: Words) -> None:
    """Like `_fill_all`, but write only the running sums from which `alias_sweep.py` finds single entries."""
    for table in range(3):
        _masses_for(table, weights, count, 1 << width, scratch)
        if table > 0:
            alias_sweep.accumulate(
                scratch, bits if table < 2 else width, shift(sums, (table - 1) * (2 + (2 << bits)))
            )


def exact_table(weights: NDArray[np.float64]) -> tuple[Table, int]:
    """The arguments of `by_exact`. The weights are contiguous, and their sum is far from overflow."""
    bits = index_bits(weights)
    entries = np.empty(1 << bits, np.uint64)
    spare = np.zeros(2 << bits, np.uint64)
    masses = address(spare)
    c_function(fill_exact)(weights, weights.size, bits, masses, entries, masses + entries.nbytes)
    return Table(entries), bits


def _sum_exact(weights: Doubles, count: int, bits: int, sums: Words) -> None:
    _apportion(weights, count, sums)
    for k in range(count, 1 << bits):
        sums[k] = 0
    alias_sweep.accumulate(sums, bits, sums)


@inline
def _index(word: Word, entry: Word, bits: int) -> int:
    bucket = word >> uint64(64 - bits)
    low = (uint64(2) << uint64(bits)) - uint64(1)
    return int64(bucket if (word << uint64(bits)) | low < entry else entry & low)


@inline
def read_exact(word: Word, entries: Words, bits: int) -> int:
    return _index(word, entries[word >> uint64(64 - bits)], bits)


@looping
def _sweep_exact(word: Word, sums: Words, bits: int) -> int:
    return _index(word, alias_sweep.entry_of(sums, bits, int64(word >> uint64(64 - bits))), bits)


def by_exact(p: Builder, entries: Value, bits: Value) -> Value:
    return p(read_exact, p.fraction(), entries, bits)


def _by_exact_lazily(p: Builder, sums: Value, bits: Value) -> Value:
    return p(_sweep_exact, p.fraction(), sums, bits)


@inline
def _shortened(entry: Word) -> Short:
    return uint16(entry >> uint64(48) | entry)


@inline
def _read_coarse(short: Short, entry: Short, low: Short) -> tuple[int, bool]:
    index = uint16(uint16(short if uint16(short | low) < entry else entry) & low)
    return int64(index), index == low


@looping
def _sweep_coarse(short: Short, sums: Words, bits: int, width: int) -> tuple[int, bool]:
    low = (1 << width) - 1
    entry = alias_sweep.entry_of(shift(sums, 2 + (2 << bits)), width, int64(short) & low)
    return _read_coarse(short, _shortened(entry), uint16(low))


@functools.cache
def _by_coarse(width: int) -> Recipe:
    def recipe(p: Builder, entries: Value, bits: Value, coarse: Value, rest: Value) -> Value:
        if not p.in_bulk:
            return by_exact(p, entries, bits)
        short = p.short()
        value, escaped = p(_read_coarse, short, p(read_small(width), coarse, short), 2**width - 1)
        return p.when(escaped, lambda _: by_exact(p, rest, bits), value)

    return recipe


def _by_coarse_lazily(p: Builder, sums: Value, bits: Value, width: Value) -> Value:
    value, escaped = p(_sweep_coarse, p.short(), sums, bits, width)
    return p.when(escaped, lambda _: _by_exact_lazily(p, sums, bits), value)


def prepare(weights: NDArray[np.float64], draws: float = math.inf) -> BoundRecipe:
    """The recipe for an index, and its arguments. The weights are as for `exact_table`.

    `draws` may be given if the recipe is for just one call on the default engine. The values are the same.
    """
    count = weights.size
    bits = index_bits(weights)
    width = _NARROW if count < 1 << _NARROW else _WIDE
    lazily = draws <= _FEW_DRAWS + count // 8
    if count >= 1 << _WIDE and not lazily:
        return by_exact, exact_table(weights)
    if count >= 1 << _WIDE:
        c_function(_sum_exact)(weights, count, bits, sums := np.empty(2 + (2 << bits), np.uint64))
        return _by_exact_lazily, (Table(sums), bits)
    tables = np.empty(4 + (2 << bits) + (2 << width), np.uint64)
    scratch = np.empty(5 << width, np.uint64)
    c_function(_sum_all if lazily else _fill_all)(weights, count, bits, width, tables, scratch)
    if lazily:
        return _by_coarse_lazily, (Table(tables), bits, width)
    rest = tables[1 << bits : 2 << bits]
    coarse = tables[2 << bits :].view(np.uint32)[: 3 << width - 1]
    return _by_coarse(width), (Table(tables[: 1 << bits]), bits, Table(coarse), Table(rest))
