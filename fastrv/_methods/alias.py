"""Walker's alias method, which draws from a finite distribution with one table look-up.

A table has 2**bits buckets of equal probability. Each bucket keeps a share for its own index, and gives the
rest to one other index, its alias. A *mass* is a probability as an integer multiple of 2**-63. An index with
a weight of 0 is never drawn.

The *exact* table is read with 64 random bits, so it resolves a probability as small as 2**-63. A distribution
with few values also gets a *coarse* table, which is read with 16 bits. That table has each probability
rounded down to a multiple of 2**-16, and one more value, the *escape*. A draw that escapes goes on to the
*remainder* table, an exact table of what the rounding removed.

For a few draws, building a table costs more than it saves. Each draw then computes only the entry that it
needs: see `alias_sweep.py`.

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

_NARROW = 8
"""The index bits of the smaller of the two sizes of coarse table that have kernels."""
_WIDE = 10
"""The index bits of the larger size. From 2**10 values on, there is no coarse table."""
_FEW_DRAWS = 200
"""Up to this many draws, plus one for every 8 weights, no table is built.

The threshold trades the time to build the table against a binary search in each draw.
"""
_FINE_BITS = uint64(2**47 - 1)
"""The bits of a mass that a coarse table drops: all that are worth less than 2**-16."""


@inline
def total_of(weights: Doubles, count: int) -> float:
    """Return the sum of the weights, by Kahan's compensated summation of blocks of 8.

    Each block is a plain sum that depends on no other, so the CPU can work on several at once.
    """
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
    """Write integer masses that are proportional to the weights and add up to exactly 2**63."""
    total = total_of(weights, count)
    left = uint64(2**63)
    large = 0
    factor = 2.0**63 / total
    threshold = 0.5 * total / count
    for k in range(count):
        masses[k] = uint64(weights[k] * factor + 0.5)
        left -= masses[k]
        large += weights[k] >= threshold
    # Spread the total rounding error over the weights of at least half the mean, where it is negligible.
    each, extra = divmod(int64(left), large)
    for k in range(count):
        is_large = int64(weights[k] >= threshold)
        masses[k] += uint64(is_large * (each + (extra > 0)))
        extra -= is_large


@inline
def _pair_up(masses: Words, bits: int, entries: Words, work: Ints) -> None:
    """Build an alias table from the masses, by Vose's method.

    An entry's high bits hold the share that its bucket keeps, and its low bits hold the alias. `work` is
    scratch memory with an item for each bucket.
    """
    size = 1 << bits
    full = uint64(1) << uint64(63 - bits)
    small = 0
    large = size
    # `work` lists the underfull buckets from its start upward, and the others from its end downward.
    for k in range(size):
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
    """Return the least bits >= 1 with 2**bits >= count. This is `cdf_tables.index_bits` for compiled code."""
    return 64 - int64(leading_zeros(uint64(at_least(count - 1, 1))))


@inline
def fill_exact(weights: Doubles, count: int, bits: int, masses: Words, entries: Words, work: Ints) -> None:
    """Write the exact table into `entries`.

    `masses` and `work` are scratch memory of the same length as `entries`. `masses` must be all zeros.
    """
    _apportion(weights, count, masses)
    _pair_up(masses, bits, entries, work)


@inline
def _masses_for(table: int, weights: Doubles, count: int, size: int, scratch: Words) -> None:
    """Write the masses of table 0 (exact), 1 (remainder) or 2 (coarse) at the start of `scratch`.

    Call this for the three tables in that order: the first call leaves the input of the other two further on
    in `scratch`.
    """
    coarse_masses = shift(scratch, size)
    rest = view(shift(scratch, 2 * size), float64)
    for k in range(size):
        scratch[k] = coarse_masses[k] if table == 2 else uint64(0)
    if table < 2:
        _apportion(rest if table == 1 and coarse_masses[size - 1] != 0 else weights, count, scratch)
    if table == 0:
        escape = uint64(0)
        for k in range(size):
            fine = scratch[k] & _FINE_BITS
            coarse_masses[k] = scratch[k] - fine
            rest[k] = fine
            escape = escape + fine
        coarse_masses[size - 1] = escape


def _fill_all(weights: Doubles, count: int, bits: int, width: int, tables: Words, scratch: Words) -> None:
    """Write the exact, the remainder and the coarse table into `tables`, in that order.

    The first two have 2**bits entries. The coarse table is a `small_table` of 2**width entries, and `scratch`
    has five words for each of those.
    """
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
        coarse[k] = entry = uint32(_coarse_entry(entries[k]))
        planes[k] = entry
        planes[size + k] = entry >> 8


def _sum_all(weights: Doubles, count: int, bits: int, width: int, sums: Words, scratch: Words) -> None:
    """Write the running sums of the remainder table and then of the coarse table, for `alias_sweep.py`.

    This replaces `_fill_all` when there are few draws.
    """
    for table in range(3):
        _masses_for(table, weights, count, 1 << width, scratch)
        if table > 0:
            alias_sweep.accumulate(
                scratch, bits if table < 2 else width, shift(sums, (table - 1) * (2 + (2 << bits)))
            )


def exact_table(weights: NDArray[np.float64]) -> tuple[Table, int]:
    """Build the exact table, and return the arguments of `by_exact`.

    The weights must be contiguous, and their sum far from overflow.
    """
    bits = index_bits(weights)
    entries = np.empty(1 << bits, np.uint64)
    scratch = np.zeros(2 << bits, np.uint64)
    masses = address(scratch)
    c_function(fill_exact)(weights, weights.size, bits, masses, entries, masses + entries.nbytes)
    return Table(entries), bits


def _sum_exact(weights: Doubles, count: int, bits: int, sums: Words) -> None:
    """Write the running sums of the exact table, for `alias_sweep.py`."""
    _apportion(weights, count, sums)
    for k in range(count, 1 << bits):
        sums[k] = 0
    alias_sweep.accumulate(sums, bits, sums)


@inline
def _index(word: Word, entry: Word, bits: int) -> int:
    """Return the bucket that the word's top bits pick, or its alias if the other bits exceed its share."""
    bucket = word >> uint64(64 - bits)
    low = (uint64(2) << uint64(bits)) - uint64(1)
    return int64(bucket if (word << uint64(bits)) | low < entry else entry & low)


@inline
def read_exact(word: Word, entries: Words, bits: int) -> int:
    return _index(word, entries[word >> uint64(64 - bits)], bits)


@looping
def _sweep_exact(word: Word, sums: Words, bits: int) -> int:
    """Return the index that `read_exact` would, with the entry computed from the running sums."""
    return _index(word, alias_sweep.entry_of(sums, bits, int64(word >> uint64(64 - bits))), bits)


def by_exact(p: Builder, entries: Value, bits: Value) -> Value:
    return p(read_exact, p.fraction(), entries, bits)


def _by_exact_lazily(p: Builder, sums: Value, bits: Value) -> Value:
    return p(_sweep_exact, p.fraction(), sums, bits)


@inline
def _coarse_entry(entry: Word) -> Short:
    """Pack an entry of the coarse table into 16 bits: the share in the high bits and the alias in the low."""
    return uint16(entry >> uint64(48) | entry)


@inline
def _read_coarse(short: Short, entry: Short, low: Short) -> tuple[int, bool]:
    """Return the index that 16 random bits pick, and whether it is the escape.

    `low` is the mask of the bits that choose the bucket. The escape is the last index, which equals `low`.
    """
    index = uint16(uint16(short if uint16(short | low) < entry else entry) & low)
    return int64(index), index == low


@looping
def _sweep_coarse(short: Short, sums: Words, bits: int, width: int) -> tuple[int, bool]:
    """Return what `_read_coarse` would, with the entry computed from the running sums."""
    low = (1 << width) - 1
    entry = alias_sweep.entry_of(shift(sums, 2 + (2 << bits)), width, int64(short) & low)
    return _read_coarse(short, _coarse_entry(entry), uint16(low))


@functools.cache
def _by_coarse(width: int) -> Recipe:
    """Return the recipe for a coarse table of 2**width entries. It uses the exact table unless in bulk."""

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
    """Return the recipe that draws an index, and its arguments. The weights are as for `exact_table`.

    If the recipe serves just one call on the default engine, `draws` may give that call's size. A small call
    then skips building the tables, and gets the same values.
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
