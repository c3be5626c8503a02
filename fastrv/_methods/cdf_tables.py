"""The cdf of a finite distribution as a table, and the recipes that invert it.

Each recipe takes one uniform as a 64-bit fraction, so it resolves a probability as small as 2**-63. It
returns `first` plus the index that it found. An index with a weight of 0 is never drawn.

Guide tables are from Chen and Asau (1974), "On generating random variates from an empirical distribution",
    AIIE Transactions 6, 163-166.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend.extension.wrappers import c_function
from .._backend.language.annotations import Doubles, Halves, Word, Words
from .._backend.language.casts import int64, uint64
from .._backend.language.marks import inline, looping
from .._compiler.graph import Value
from .._compiler.recipe import Builder
from .._runtime.job import Argument, Table
from .._simd.intrinsics import at_least, at_most, floor
from .steps import plus

Arguments = tuple[Argument, ...]

_ALL = uint64(2**64 - 1)
_LONGEST_SCAN = 1 << 16
"""The most entries that `by_scan` reads in one step, so that Ctrl-C can interrupt it in a huge table."""
_FROM_THE_TOP = 2.0**-20
"""Within this distance of 1, the cdf is computed as 1 minus the upper tail, which keeps its digits."""


def _fill_ends(weights: Doubles, count: int, ends: Words) -> None:
    """For each index, write the largest 64-bit fraction that picks it. The first weight must be positive."""
    total = 0.0
    running = 0.0
    for k in range(count):
        total += weights[k]
    for k in range(count):
        running += weights[k]
        # This is ceil(cdf * 2**64) - 1. The largest float64 below 2**64 is 2**64 - 2048.
        ends[k] = uint64(
            at_most(at_least(-floor(running / total * -(2.0**64)), 1.0), 2.0**64 - 2048)
        ) - uint64(1)
    running = 0.0
    k = count - 1
    while k >= 0 and running < _FROM_THE_TOP * total:
        ends[k] = _ALL - uint64(running / total * 2.0**64)
        running += weights[k]
        k -= 1
    # Keep the ends in order: where the sums from below and from above meet, they differ by rounding.
    for k in range(1, count):
        ends[k] = ends[k] if (weights[k] > 0) & (ends[k] > ends[k - 1]) else ends[k - 1]


def index_bits(weights: NDArray[np.float64]) -> int:
    """Return the least bits >= 1 for which a table of 2**bits entries holds all the weights."""
    return max(weights.size - 1, 1).bit_length()


def cdf_table(weights: NDArray[np.float64], first: int = 0) -> Arguments:
    """Build the table of the cdf, and return the arguments of `by_scan` and `by_bisection`."""
    skipped = int(np.argmax(weights > 0))
    weights = weights[skipped:]
    bits = index_bits(weights)
    ends = np.full(1 << bits, _ALL, np.uint64)
    c_function(_fill_ends)(weights, weights.size, ends)
    return Table(ends), bits, first + skipped


@looping
def _scan(word: Word, start: int, ends: Words) -> int:
    while word > ends[start]:
        start += 1
    return start


@looping
def _scan_part(word: Word, start: int, ends: Words) -> tuple[int, bool]:
    """Scan at most `_LONGEST_SCAN` entries. Return the index reached, and whether the scan must go on."""
    index = start
    while word > ends[index] and index < start + _LONGEST_SCAN:
        index += 1
    return index, word > ends[index]


def by_scan(p: Builder, ends: Value, bits: Value, first: Value) -> Value:
    word = p.fraction()
    index, short = p(_scan_part, word, 0, ends)
    return p(plus, p.loop(short, lambda index: p(_scan_part, word, index, ends), index), first)


@inline
def _halve(index: int, word: Word, ends: Words) -> int:
    """Do one round of the binary search.

    `index` holds the bits of the result that are known so far, followed by a single set bit, the *mark*. A
    round decides the bit in the mark's place, and moves the mark down by one.
    """
    mark = index & -index
    return index + (mark >> 1 if word > ends[(index >> 1) - 1] else -(mark >> 1))


@inline
def _top_mark(bits: int) -> int:
    return 1 << bits


@inline
def _unmarked(index: int, first: int) -> int:
    return first + (index >> 1)


def by_bisection(p: Builder, ends: Value, bits: Value, first: Value) -> Value:
    word = p.fraction()
    return p(_unmarked, p.repeat(bits, lambda index: p(_halve, index, word, ends), p(_top_mark, bits)), first)


def _fill_guide(ends: Words, bits: int, guide: Halves) -> None:
    """Write the guide table, which divides the uniforms into 2**bits equal buckets.

    An entry is twice the index that the start of its bucket picks, plus 1 if the bucket reaches a later
    index.
    """
    index = 0
    width = _ALL >> uint64(bits)
    for k in range(1 << bits):
        start = uint64(k) << uint64(64 - bits)
        index = _scan(start, index, ends)
        guide[k] = 2 * index + (start + width > ends[index])


def guide_table(weights: NDArray[np.float64], first: int = 0) -> Arguments:
    """Build the table of the cdf and its guide table, and return the arguments of `by_guide`."""
    ends: Any
    bits: Any
    ends, bits, start = cdf_table(weights, first)
    # More buckets mean fewer scans. Take 32 for each entry and at least 2**10, but at most 2**14 so that the
    # guide stays in cache. A large table still gets two for each entry.
    bits = max(bits + 1, min(max(bits + 5, 10), 14))
    guide = np.empty(1 << bits, np.uint32)
    c_function(_fill_guide)(ends.array, bits, guide)
    return ends, Table(guide), bits, start


@inline
def _guess(word: Word, guide: Halves, bits: int) -> tuple[int, bool]:
    entry = int64(guide[word >> uint64(64 - bits)])
    return entry >> 1, entry & 1 == 1


def guided(p: Builder, word: Value, ends: Value, guide: Value, bits: Value) -> Value:
    """Return the index that the fraction `word` picks. The cdf is scanned only if the guide leaves doubt."""
    index, unsure = p(_guess, word, guide, bits)
    return p.when(unsure, lambda index: p(_scan, word, index, ends), index)


def by_guide(p: Builder, ends: Value, guide: Value, bits: Value, first: Value) -> Value:
    return p(plus, guided(p, p.fraction(), ends, guide, bits), first)
