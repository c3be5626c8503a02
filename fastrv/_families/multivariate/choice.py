"""Picks from a population, with or without weights and replacement."""

import math
import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._backend.annotations import FLOAT64, INT64, Doubles, Ints, Word
from ..._backend.casts import int64, uint64
from ..._backend.marks import inline
from ..._backend.pointers import prefetch, shift
from ..._backend.wrappers import c_function
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._engines.philox import GOLDEN
from ..._methods import alias
from ..._methods.examples import Examples
from ..._methods.fisher_yates import counting, shuffle_rows
from ..._methods.vector_family import FLOAT32_ROUNDING, are_float32, precision_of, rows_of
from ..._runtime.checks import Range, require
from ..._runtime.job import Job
from ..._runtime.masks import as_masked, masked_as_zero, unmasked
from ..._runtime.sampler import Sampler
from ..._runtime.size_and_dtype import Size, shape_of
from ..._simd.intrinsics import sqrt
from ..continuous import exponential
from ..discrete import integers

_SPARSE = 16
"""Where at most one item in this many is picked, a hash table stands in for the population."""
_ROOMY = 1 << 12
"""For fewer picks, that table stays in cache even if it is mostly empty, and so has few collisions."""
_TIME_UNIT = 2.0**500
"""With it, no positive weight gives a time that overflows."""
_ROUNDING = 2.0**-26
_share = Range(">= 0", low=0)


@inline
def sums_to_one(total: float, weights: Doubles, count: int, epsilon: float) -> bool:
    """To half the digits that they were given with, or as well as numbers can that have been float32."""
    error = abs(total - 1)
    return error <= sqrt(epsilon) or (error <= FLOAT32_ROUNDING and are_float32(weights, count))


def _probabilities(p: Any, population: int) -> NDArray[np.float64]:
    weights = rows_of("p", p := masked_as_zero(p), _share, TypeError)
    if weights.shape != (population,):
        raise ValueError(f"p must have one item for each of the {population} in a, got shape {weights.shape}")
    total = c_function(alias.total_of)(weights, population)
    if not (
        abs(total - 1) <= _ROUNDING or c_function(sums_to_one)(total, weights, population, precision_of(p))
    ):
        require(False, "sum(p)", "1", math.inf if math.isnan(total) else total)
    return weights


@inline
def _time(e: float, weight: float) -> float:
    return e / (weight * _TIME_UNIT) if weight > 0 else math.inf


def arrival(p: Builder, weight: Value) -> Value:
    return exponential.standard(p, lambda e: p(_time, e, weight))


def _count_positive(weights: Doubles, count: int) -> int:
    positive = 0
    for k in range(count):
        positive += weights[k] > 0
    return positive


def _race(sampler: Sampler, weights: NDArray[np.float64], count: int) -> NDArray[np.int64]:
    """Items that arrive after exponential times come in the order of successive weighted picks."""
    possible = c_function(_count_positive)(weights, weights.size)
    require(
        count <= possible, "size", f"at most the {possible} positive items of p without replacement", count
    )
    times = sampler.draw(Job(arrival, (weights,), FLOAT64), None)
    # One item comes in a unit of time, or fewer if some have large weights. As a rule, these are enough.
    first = (times < (2 * count + 30) / _TIME_UNIT).nonzero()[0]
    if first.size < count:
        first = np.argpartition(times, count - 1)[:count]
    return first[times[first].argsort()[:count]]


@inline
def _slot(key: int, mask: int) -> int:
    return 2 * int64((uint64(key) * GOLDEN) >> uint64(24)) & mask


@inline
def swap_sparsely(offsets: Ints, count: int, front: Ints, moved: Ints, mask: int) -> None:
    """The first swaps of a shuffle of 0, 1, 2, ... `moved` has the later places and their items."""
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
def _left(last: Word, done: Word) -> Word:
    return last - done + uint64(1)


def _offset(p: Builder, last: Value, done: Value) -> Value:
    return integers.from_words(p, 0, p(_left, last, done))


def _distinct(sampler: Sampler, population: int, count: int) -> NDArray[np.int64]:
    if population <= _SPARSE * count:
        shuffle_rows(sampler, items := counting(population), count)
        return items if count == population else items[:count].copy()
    slots = 4 * count if count < _ROOMY else 3 * count // 2
    front, moved = np.arange(count, dtype=np.int64), np.zeros(2 << slots.bit_length(), np.int64)
    offsets = sampler.draw(Job(_offset, (population - 1, front), INT64), None)
    c_function(swap_sparsely)(offsets, count, front, moved, moved.size - 1)
    return front


def population_of(a: Any, axis: int) -> tuple[Any, int]:
    """The array of items, or None if `a` is only their number; and that number."""
    items = None if type(a) is int else np.asarray(a) if (masked := as_masked(a)) is None else masked
    if items is not None and items.ndim:
        return items, items.shape[axis]
    try:
        return None, operator.index(a if items is None else unmasked("a", items).item())
    except TypeError:
        raise ValueError(f"a must be a sequence or an integer, got {a!r}") from None


def _require_items(population: int) -> None:
    if not 0 < population <= 2**63:
        raise ValueError(f"a must have between 1 and 2**63 items, got {population}")


def picks_job(population: int, p: Any, draws: float = math.inf) -> Job:
    """For picks with replacement. The values do not depend on how many `draws` it is made for."""
    weights = None if p is None else _probabilities(p, population)
    _require_items(population)
    return integers.between(0, population) if weights is None else Job(*alias.prepare(weights, draws), INT64)


def choice(sampler: Sampler, a: Any, size: Size, replace: bool, p: Any, axis: int) -> Any:
    items, population = (None, a) if type(a) is int else population_of(a, axis)
    shape = () if size is None else shape_of(size)
    count = math.prod(shape)
    weights = None if p is None or (count and replace) else _probabilities(p, population)
    if not count:
        indices: Any = np.empty(shape, np.int64)
    elif replace and p is None and 0 < population < 2**63:
        indices = integers.integers.call(sampler, size, None, 0, population, int, "auto", False)
    elif replace:
        indices = sampler.draw(picks_job(population, p, count if sampler.draws_lazily else math.inf), size)
    else:
        _require_items(population)
        require(
            count <= population, "size", f"at most the {population} items of a without replacement", count
        )
        picked = _distinct(sampler, population, count) if weights is None else _race(sampler, weights, count)
        indices = picked.item() if size is None else picked.reshape(shape)
    if items is None:
        return indices
    if items.ndim == 1 and not shape:
        return items[indices] if size is None else items[indices, ...].copy()
    return items.take(indices, axis)


EXAMPLES: Examples = {
    "choice": [
        lambda rng, size: [rng.choice(count, size) for count in (4, 2**40)],
        lambda rng, size: [
            rng.choice(count, size, p=np.full(count, 1 / count, np.float32)) for count in (3, 500, 2000)
        ],
        lambda rng, size: [rng.choice(count * (size or 1), size, False) for count in (1, 100)],
        lambda rng, size: [rng.choice(count, 1, False, np.full(count, 1 / count)) for count in (4, 1000)],
    ]
}
