"""What `choice`, `subsets` and `fastrv.jit` share for picks without replacement.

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
"""Times of arrival are in this unit, so that no positive weight gives one that overflows."""
_ROOMY = 1 << 12
"""For fewer picks, a hash table stays in cache even if it is mostly empty, and so has few collisions."""


@inline
def items_left(population: Word, done: Word) -> Word:
    """The number of items that swap number `done` chooses from, counted from its own place."""
    return population - done


@inline
def table_words(count: int) -> int:
    return 2 << alias.bits_for(4 * count if count < _ROOMY else 3 * count // 2 + 1)


@inline
def _slot(key: int, mask: int) -> int:
    return 2 * int64((uint64(key) * GOLDEN) >> uint64(24)) & mask


@inline
def first_swaps(offsets: Ints, count: int, front: Ints, moved: Ints) -> None:
    """Shuffle 0, 1, 2, ... as far as the `count` items of `front`. Swap i is with place i + offsets[i].

    `moved` is room for a hash table of the later places and their items, with `table_words`.
    """
    mask = table_words(count) - 1
    for slot in range(mask + 1):
        moved[slot] = 0
    for i in range(count):
        front[i] = i
    for i in range(count):
        soon = min(i + 16, count - 1)
        prefetch(shift(moved, _slot(soon + offsets[soon], mask)))
        j = i + offsets[i]
        if j < count:
            front[i], front[j] = front[j], front[i]
            continue
        slot = _slot(j, mask)
        while moved[slot] != j and moved[slot] != 0:
            slot = (slot + 2) & mask
        front[i], moved[slot + 1] = moved[slot + 1] if moved[slot] == j else j, front[i]
        moved[slot] = j


@inline
def count_positive(weights: Doubles, count: int) -> int:
    positive = 0
    for k in range(count):
        positive += weights[k] > 0
    return positive


@inline
def sums_to_one(total: float, weights: Doubles, count: int, epsilon: float) -> bool:
    """Whether `total` is 1: to half the weights' digits, or as nearly as float32 weights can be."""
    error = abs(total - 1)
    return error <= sqrt(epsilon) or (error <= FLOAT32_ROUNDING and are_float32(weights, count))


@inline
def arrival_time(e: float, weight: float) -> float:
    """An item's time of arrival in units of TIME_UNIT, from a standard exponential."""
    return e / (weight * TIME_UNIT) if weight > 0 else math.inf
