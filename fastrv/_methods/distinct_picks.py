"""Sampling without replacement: the parts that `choice`, `subsets` and `fastrv.jit` share.

Without weights, k picks are the first k swaps of Fisher and Yates's shuffle. With weights, each item arrives
after an exponential time at the rate of its weight, and the picks are the first k to arrive.

Efraimidis and Spirakis (2006), "Weighted random sampling with a reservoir", Information Processing Letters
    97, 181-185.
"""

import math

from .._backend.language.annotations import Doubles, Ints, Word
from .._backend.language.casts import int64, uint64
from .._backend.language.marks import inline
from .._backend.language.pointers import prefetch, shift
from .._engines.philox import GOLDEN
from .._simd.intrinsics import sqrt
from . import alias
from .precision import FLOAT32_ROUNDING, are_float32

TIME_UNIT = 2.0**500
"""The unit of the arrival times. It is so large that no positive weight makes a time overflow."""
_SPARSE_BELOW = 1 << 12
"""For fewer picks than this, the hash table has at least 4 entries for each pick, and otherwise 1.5.

A sparse table has fewer collisions, which pays as long as it stays in cache.
"""


@inline
def items_left(population: Word, done: Word) -> Word:
    """Return the number of items that a swap chooses from, after `done` earlier swaps."""
    return population - done


@inline
def table_words(count: int) -> int:
    """Return the words in the hash table for `count` picks. An entry has two: a place and its item."""
    return 2 << alias.bits_for(4 * count if count < _SPARSE_BELOW else 3 * count // 2 + 1)


@inline
def _slot(key: int, mask: int) -> int:
    """Return the offset in the hash table at which the search for a key starts, by multiplicative hashing."""
    return 2 * int64((uint64(key) * GOLDEN) >> uint64(24)) & mask


@inline
def first_swaps(offsets: Ints, count: int, picks: Ints, moved: Ints) -> None:
    """Write into `picks` the first `count` items of a shuffle of 0, 1, 2, ...

    Swap i exchanges the places i and ``i + offsets[i]``. The places from `count` on are stored only once a
    swap touches them, in a hash table with linear probing. `moved` is scratch memory for that table, of
    ``table_words(count)`` words.
    """
    mask = table_words(count) - 1
    for slot in range(mask + 1):
        moved[slot] = 0
    for i in range(count):
        picks[i] = i
    for i in range(count):
        soon = min(i + 16, count - 1)
        prefetch(shift(moved, _slot(soon + offsets[soon], mask)))
        j = i + offsets[i]
        if j < count:
            picks[i], picks[j] = picks[j], picks[i]
            continue
        slot = _slot(j, mask)
        while moved[slot] != j and moved[slot] != 0:
            slot = (slot + 2) & mask
        item = moved[slot + 1] if moved[slot] == j else j
        moved[slot + 1] = picks[i]
        picks[i] = item
        moved[slot] = j


@inline
def count_positive(weights: Doubles, count: int) -> int:
    positive = 0
    for k in range(count):
        positive += weights[k] > 0
    return positive


@inline
def sums_to_one(total: float, weights: Doubles, count: int, epsilon: float) -> bool:
    """Return whether `total` is 1 within sqrt(epsilon), or within `FLOAT32_ROUNDING` for float32 weights."""
    error = abs(total - 1)
    return error <= sqrt(epsilon) or (error <= FLOAT32_ROUNDING and are_float32(weights, count))


@inline
def arrival_time(e: float, weight: float) -> float:
    """Return an item's time of arrival in units of `TIME_UNIT`, from the standard exponential `e`."""
    return e / (weight * TIME_UNIT) if weight > 0 else math.inf
