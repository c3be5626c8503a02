"""Picks from a population, with or without weights and replacement."""

import math
import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._backend.extension.wrappers import c_function
from ..._backend.language.annotations import FLOAT64, INT64
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods import alias
from ..._methods.distinct_picks import (
    TIME_UNIT,
    arrival_time,
    count_positive,
    first_swaps,
    items_left,
    sums_to_one,
    table_words,
)
from ..._methods.fisher_yates import counting, shuffle_rows
from ..._methods.precision import precision_of
from ..._runtime.checks import require, rows_of, zero_or_more
from ..._runtime.job import Job
from ..._runtime.labels import axes_of, in_order_of
from ..._runtime.masks import as_masked, masked_as_zero, unmasked
from ..._runtime.sampler import Sampler
from ..._runtime.size_and_dtype import Size, shape_of
from ..continuous import exponential
from ..discrete import integers
from ..examples import Examples

_SPARSE = 16
"""Where at most one item in this many is picked, a hash table stands in for the population."""
_SUM_TOLERANCE = 2.0**-26
"""The square root of float64's epsilon. A sum of probabilities this near 1 needs no further check."""


def _probabilities(p: Any, population: int) -> NDArray[np.float64]:
    weights = rows_of("p", p := masked_as_zero(p), zero_or_more, TypeError)
    if weights.shape != (population,):
        raise ValueError(f"p must have one item for each of the {population} in a, got shape {weights.shape}")
    total = c_function(alias.total_of)(weights, population)
    if not (
        abs(total - 1) <= _SUM_TOLERANCE
        or c_function(sums_to_one)(total, weights, population, precision_of(p))
    ):
        require(False, "sum(p)", "1", math.inf if math.isnan(total) else total)
    return weights


def arrival(p: Builder, weight: Value) -> Value:
    """Draw an item's time of arrival: an exponential whose rate is the item's weight."""
    return exponential.standard(p, lambda e: p(arrival_time, e, weight))


def _race(sampler: Sampler, weights: NDArray[np.float64], count: int) -> NDArray[np.int64]:
    """Return `count` weighted picks without replacement, by an exponential race.

    Each item arrives after an exponential time whose rate is its weight. The order of arrival has the
    distribution of successive weighted picks.
    """
    possible = c_function(count_positive)(weights, weights.size)
    require(
        count <= possible, "size", f"at most the {possible} positive items of p without replacement", count
    )
    times = sampler.draw(Job(arrival, (weights,), FLOAT64), None)
    # The weights sum to 1, so about one item arrives in a unit of time, or fewer if some weights are large.
    # As a rule `count` items have arrived by the time 2 * count + 30, and only the arrivals need sorting.
    first = (times < (2 * count + 30) / TIME_UNIT).nonzero()[0]
    if first.size < count:
        first = np.argpartition(times, count - 1)[:count]
    return first[times[first].argsort()[:count]]


def offset(p: Builder, population: Value, done: Value, *_: Value) -> Value:
    """Draw how far ahead the partner of swap number `done` is, in a Fisher-Yates shuffle."""
    return integers.from_words(p, 0, p(items_left, population, done))


def _distinct(sampler: Sampler, population: int, count: int) -> NDArray[np.int64]:
    """Return `count` picks without replacement or weights: the first items of a Fisher-Yates shuffle."""
    if population <= _SPARSE * count:
        shuffle_rows(sampler, items := counting(population), count)
        return items if count == population else items[:count].copy()
    picks = np.arange(count, dtype=np.int64)
    # The largest population, 2**63, does not fit an int64. It is passed as -2**63, which has the same bits.
    offsets = sampler.draw(
        Job(offset, (population if population < 2**63 else -population, picks), INT64), None
    )
    c_function(first_swaps)(offsets, count, picks, np.empty(c_function(table_words, True)(count), np.int64))
    return picks


def population_of(a: Any, axis: int) -> tuple[Any, int]:
    """Return the array of items and their number. The array is None if `a` is only a number."""
    items = None if type(a) is int else np.asarray(a) if (masked := as_masked(a)) is None else masked
    if items is not None and items.ndim:
        return items, items.shape[axis]
    try:
        return None, operator.index(a if items is None else unmasked("a", items).item())
    except TypeError:
        raise ValueError(f"a must be a sequence or an integer, got {a!r}") from None


def weights_for(a: Any, p: Any, axis: int = 0) -> Any:
    """Return `p` in the order of the items, if both have labels."""
    return in_order_of(axes[axis], p) if p is not None and (axes := axes_of(a)) else p


def _require_items(population: int) -> None:
    if not 0 < population <= 2**63:
        raise ValueError(f"a must have between 1 and 2**63 items, got {population}")


def picks_job(population: int, p: Any, draws: float = math.inf) -> Job:
    """Return the job for picks with replacement. `draws` is as for `alias.prepare`, and changes no value."""
    weights = None if p is None else _probabilities(p, population)
    _require_items(population)
    return integers.between(0, population) if weights is None else Job(*alias.prepare(weights, draws), INT64)


def choice(sampler: Sampler, a: Any, size: Size, replace: bool, p: Any, axis: int) -> Any:
    items, population = (None, a) if type(a) is int else population_of(a, axis)
    p = weights_for(a, p, axis)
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
