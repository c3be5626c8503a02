"""The links that seed a stream, pick from a population and shuffle."""

import math
from typing import Any

import numpy as np

from .._backend.language.annotations import FLOAT64, INT64, UINT64, Doubles, Function, Ints, Words
from .._backend.language.casts import float64, int64, uint32, uint64
from .._backend.language.marks import inline
from .._backend.language.pointers import address_in, put, shift, stack, view
from .._backend.language.status import DECLINED, DONE
from .._backend.loading.native_code import c_address
from .._engines import xoshiro
from .._families.discrete import categorical, integers
from .._families.multivariate import choice
from .._generator import default_rng
from .._methods import alias
from .._methods.distinct_picks import count_positive, first_swaps, sums_to_one, table_words
from .._runtime.fast_path import short_shuffles
from .._runtime.fast_path.specialization import TracedCall
from ._linking import (
    OUT_OF_MEMORY,
    ArrayFields,
    Link,
    Output,
    Routine,
    Values,
    enter,
    makers,
    output_of,
    read,
)
from ._routines import many_values, unchecked
from ._scratch import ON_THE_STACK, allocate, release

_MOST_SCANS = 4
"""The most weighted picks that each scan the weights. For more picks, building an alias table pays."""
_EXTREME_TOTAL = 2.0**500
"""Weights are rescaled if their sum is at least this, or below its reciprocal.

Building an alias table divides 2**63 by the sum, and neither the sum nor that quotient may overflow.
"""
_RESCALE = 2.0**600
"""The factor that brings an extreme sum well into range. A power of 2 keeps the weights' ratios."""


class PickRoutine(Routine):
    """A routine with the addresses of the routines that it calls to draw.

    Those that it does not need are 0.
    """

    index: int
    """Draws a uniform integer, given the lowest value and the number of values."""
    by_scan: int
    """Draws a weighted index by scanning the weights."""
    by_alias: int
    """Draws a weighted index from an alias table."""
    arrival: int
    """Draws an item's exponential time of arrival, given its weight."""
    fill: int
    """Fills the whole output from an alias table. Only `fill_categorical` has this routine."""


class SeedValues(Output):
    seed: int
    path: int


class PickValues(Output):
    population: int
    replace: int
    weights: int
    """The address of the `ArrayFields` of the weights."""
    epsilon: float
    """The precision of the probabilities, for the check that they sum to 1. NaN allows any sum."""


class ShuffleValues(Output):
    array: int
    axis: int


def _seed(routine: Routine, state: Words, values: SeedValues) -> int:
    xoshiro.seed(view(state, xoshiro.StreamState), values.seed, values.path)
    return DONE


@inline
def _draw(routine: int, state: Words, arguments: Any) -> int:
    """Draw one value by an `unchecked` routine, and return its bits.

    The status is ignored, so the recipe must be one that cannot fail.
    """
    passed = stack(Values, 1)
    value = stack(int64, 1)
    passed.out = address_in(value)
    put(passed.parameters, arguments)
    enter(routine, state, passed)
    return value[0]


@inline
def _distinct(routine: PickRoutine, state: Words, population: int, out: Ints, count: int, small: Ints) -> int:
    """Pick `count` of ``range(population)`` without replacement, by a partial Fisher-Yates shuffle."""
    offsets = allocate(count + table_words(count), small)
    if address_in(offsets) == 0:
        return DECLINED
    for k in range(count):
        offsets[k] = _draw(routine.index, state, (0, population - k))
    first_swaps(offsets, count, out, shift(offsets, count))
    release(offsets, small)
    return DONE


@inline
def _by_alias(
    routine: PickRoutine, state: Words, values: PickValues, weights: Doubles, length: int, total: float
) -> int:
    """Build an alias table of the weights, whose sum is `total`, and fill the output with picks from it."""
    bits = alias.bits_for(length)
    small = stack(int64, ON_THE_STACK)
    passed = stack(Values, 1)
    # Four arrays of 2**bits words: the table, the masses, work space and the rescaled weights.
    scratch = allocate(4 << bits, small)
    status = DONE
    if address_in(scratch) == 0:
        return DECLINED
    masses = view(shift(scratch, 1 << bits), uint64)
    rescaled = view(shift(scratch, 3 << bits), float64)
    factor = _RESCALE if total < 1 / _EXTREME_TOTAL else 1.0 if total < _EXTREME_TOTAL else 1 / _RESCALE
    for k in range(1 << bits):
        masses[k] = 0
        rescaled[k] = weights[k] * factor if k < length else 0.0
    alias.fill_exact(rescaled, length, bits, masses, view(scratch, uint64), shift(scratch, 2 << bits))
    if routine.fill != 0:
        passed.out = values.out
        passed.count = values.count
        put(passed.parameters, (scratch, bits))
        status = enter(routine.fill, state, passed)
    else:
        for k in range(values.count):
            view(values.out, int64)[k] = _draw(routine.by_alias, state, (scratch, bits))
    release(scratch, small)
    return status


@inline
def _sift_down(heap: Ints, count: int, times: Ints, at: int) -> None:
    """Move ``heap[at]`` down to its place in a max-heap of item indices that is ordered by `times`.

    The times are the bits of positive floats, which as integers have the same order as the floats.
    """
    while 2 * at + 1 < count:
        child = 2 * at + 1
        if child + 1 < count and times[heap[child + 1]] > times[heap[child]]:
            child += 1
        if times[heap[child]] <= times[heap[at]]:
            break
        heap[at], heap[child] = heap[child], heap[at]
        at = child


@inline
def _first_arrivals(
    routine: PickRoutine, state: Words, weights: Doubles, length: int, out: Ints, count: int, small: Ints
) -> int:
    """Make weighted picks without replacement: write the `count` items that arrive first, in order.

    Each item arrives after an exponential time whose rate is its weight (Efraimidis and Spirakis; see
    `distinct_picks.py`). A max-heap keeps the earliest items so far, and heapsort then orders them.
    """
    times = allocate(length, small)
    if address_in(times) == 0:
        return DECLINED
    for k in range(length):
        times[k] = _draw(routine.arrival, state, (weights[k],))
    for k in range(count):
        out[k] = k
    for k in range(count // 2, -1, -1):
        _sift_down(out, count, times, k)
    for k in range(count, length):
        if times[k] < times[out[0]]:
            out[0] = k
            _sift_down(out, count, times, 0)
    for k in range(count - 1, 0, -1):
        out[0], out[k] = out[k], out[0]
        _sift_down(out, k, times, 0)
    release(times, small)
    return DONE


def _uniform_picks(routine: PickRoutine, state: Words, values: PickValues) -> int:
    """The routine of `choice` without `p`."""
    population = values.population
    out = view(values.out, int64)
    count = values.count
    status = DONE
    if count > 0 and population < (1 if values.replace else count):
        status = DECLINED
    elif values.replace or count <= 1:
        for k in range(count):
            out[k] = _draw(routine.index, state, (0, population))
    else:
        status = _distinct(routine, state, population, out, count, stack(int64, ON_THE_STACK))
    return status if status != DECLINED else enter(routine.next, state, values)


def _weighted_picks(routine: PickRoutine, state: Words, values: PickValues) -> int:
    """The routine of `choice` with `p`, and of `categorical`. It checks the weights and picks a method."""
    array = view(values.weights, ArrayFields)
    out = view(values.out, int64)
    count = values.count
    status = DONE
    weights = view(array.data, float64)
    length = array.size
    epsilon = values.epsilon
    in_range = 0
    for k in range(length):
        in_range += (weights[k] >= 0) & (weights[k] < math.inf)
    total = alias.total_of(weights, length)
    has_enough = count_positive(weights, length) >= (1 if values.replace else count)
    sums_well = epsilon != epsilon or sums_to_one(total, weights, length, epsilon)
    if not (in_range == length == values.population and has_enough and sums_well):
        status = DECLINED
    elif not values.replace and count > 1:
        status = _first_arrivals(routine, state, weights, length, out, count, stack(int64, ON_THE_STACK))
    elif count > _MOST_SCANS or routine.fill != 0:
        status = _by_alias(routine, state, values, weights, length, total)
    else:
        for k in range(count):
            out[k] = _draw(routine.by_scan, state, (0, weights, length))
    return status if status != DECLINED else enter(routine.next, state, values)


def _shuffle(routine: PickRoutine, state: Words, values: ShuffleValues) -> int:
    """Shuffle an array along an axis by the Fisher-Yates method. Every slice gets the same swaps."""
    x = view(values.array, ArrayFields)
    axis = values.axis
    small = stack(int64, ON_THE_STACK)
    ndim = x.ndim
    shape = x.shape
    if not -ndim <= axis < ndim:
        return enter(routine.next, state, values)
    axis += ndim if axis < 0 else 0
    length = shape[axis]
    strides = shift(shape, ndim)
    # Each swap's partner is a uint32, two to a word. For a longer axis, the allocation is made to fail.
    scratch = allocate(length // 2 + 1 if length <= 2**32 else 2**62, small)
    if address_in(scratch) == 0:
        return enter(routine.next, state, values)
    for k in range(length - 1):
        view(scratch, uint32)[k] = _draw(routine.index, state, (k, length - k))
    for row in range(x.size // length if length else 0):
        start = x.data + short_shuffles.offset_of(row, shape, strides, ndim, axis)
        short_shuffles.swap(start, strides[axis], x.itemsize, length, view(scratch, uint32))
    release(scratch, small)
    return DONE


class PickLink(Link):
    """A link with one routine. A call that the routine declines is invalid, or has run out of memory."""

    def __init__(self, function: Function, letters: str, refuse: Function, **parts: Routine) -> None:
        """Make a link whose routine is `function`, with `parts` as the fields of its `PickRoutine`.

        `refuse` raises the error for a declined call that is invalid. It is passed the size of the output,
        and the parameters that `letters` describes.
        """
        super().__init__()
        self._letters = letters
        self._refuse = refuse
        addresses = {name: part.address for name, part in parts.items()}
        self.add(PickRoutine(c_address(function), **addresses).keeping(parts))

    def handle_in_python(self, state: int, values: int) -> int:
        self._refuse(output_of(values, np.dtype(np.uint8)).size, *read(values, self._letters))
        return super().handle_in_python(state, values)


def _index() -> Routine:
    return unchecked(integers.from_words, INT64, int, int)


def _weighted(fills: bool = False) -> PickLink:
    kinds = (UINT64,), int
    parts = {
        "by_scan": unchecked(categorical.by_row, INT64, int, (FLOAT64,), int),
        "by_alias": unchecked(alias.by_exact, INT64, *kinds),
        "arrival": unchecked(choice.arrival, FLOAT64, float),
    }
    if fills:
        parts["fill"] = many_values(TracedCall.of_recipe(alias.by_exact, INT64, kinds))
        parts["fill"].next = OUT_OF_MEMORY.first
    return PickLink(_weighted_picks, "qqDd", _refuse_picks, **parts)


def _refuse_picks(count: int, population: int, replace: int, p: Any = None, epsilon: float = 0) -> None:
    """Repeat a declined call on a `Generator`, so that an invalid call raises the same error as there."""
    if math.isnan(epsilon):
        default_rng(0).categorical(p)
    else:
        default_rng(0).choice(population, count, bool(replace), p)


def _refuse_axis(_: int, _x: None, axis: int, ndim: int) -> None:
    if not -ndim <= axis < ndim:
        raise np.exceptions.AxisError(axis, ndim)


makers["seed"] = lambda: PickLink(_seed, "", lambda _: None)
makers["choice"] = lambda: PickLink(_uniform_picks, "qq", _refuse_picks, index=_index())
makers["weighted choice"] = _weighted
makers["shuffle"] = lambda: PickLink(_shuffle, "-qq", _refuse_axis, index=_index())
