"""The links that seed a stream, pick from a population and shuffle."""

import math
from typing import Any

import numpy as np
from numba import float64, int64, uint32, uint64

from .._backend.annotations import FLOAT64, INT64, UINT64, Doubles, Ints, Words
from .._backend.marks import inline
from .._backend.pointers import address_in, shift, stack, view
from .._engines import xoshiro
from .._families.discrete import categorical, integers
from .._families.multivariate import choice
from .._generator import default_rng
from .._methods import alias, short_shuffles
from .._runtime.fast_path.specialization import TracedCall
from ._linking import (
    COUNT,
    DATA,
    ITEMSIZE,
    NDIM,
    NEXT,
    OUT,
    OUT_OF_MEMORY,
    OWN,
    PARAMETERS,
    SHAPE,
    SIZE,
    enter,
    makers,
)
from ._routines import many_values
from ._vector_links import ON_THE_STACK, Compiled, items, length_of, release, scratch, unchecked

_INDEX = OWN
_SCAN, _ALIAS, _ARRIVAL, _FILL = range(OWN, OWN + 4)
"""Those of weighted picks. Unless it is for a `fill_` form, the last is the same as the second."""
_MOST_SCANS = 4
"""More weighted picks than this repay an alias table."""
_NO_MEMORY = -1


def _seed(routine: Ints, cells: Words, values: Ints) -> int:
    xoshiro.seed(cells, values[PARAMETERS], values[PARAMETERS + 1])
    return 0


@inline
def _draw(routine: int, cells: Words, first: int, second: int, third: int) -> int:
    """The bits of one value of an `unchecked` recipe that cannot get stuck."""
    passed = stack(view(cells, int64), 8)
    passed[OUT], passed[PARAMETERS], passed[PARAMETERS + 1], passed[PARAMETERS + 2] = (
        address_in(shift(passed, 7)),
        first,
        second,
        third,
    )
    enter(routine, cells, passed)
    return passed[7]


@inline
def _distinct(routine: Ints, cells: Words, population: int, out: Ints, count: int, small: Ints) -> int:
    """The first swaps of a shuffle. A hash table stands in for the population."""
    slots = 8
    while slots < 4 * count:
        slots *= 2
    room = scratch(slots + count, small)
    if address_in(room) == 0:
        return _NO_MEMORY
    for k in range(slots):
        room[k] = 0
    for k in range(count):
        out[k], room[slots + k] = k, _draw(routine[_INDEX], cells, 0, population - k, 0)
    choice.swap_sparsely(shift(room, slots), count, out, room, slots - 1)
    release(room, small)
    return 0


@inline
def _by_alias(routine: Ints, cells: Words, values: Ints, weights: Doubles, length: int, total: float) -> int:
    bits, small, passed = alias.bits_for(length), stack(values, ON_THE_STACK), stack(values, 8)
    room, status = scratch(4 << bits, small), 0
    if address_in(room) == 0:
        return _NO_MEMORY
    masses, levelled = view(shift(room, 1 << bits), uint64), view(shift(room, 3 << bits), float64)
    factor = 2.0**600 if total < 2.0**-500 else 1.0 if total < 2.0**500 else 2.0**-600
    for k in range(1 << bits):
        masses[k], levelled[k] = 0, weights[k] * factor if k < length else 0.0
    alias.fill_exact(levelled, length, bits, masses, view(room, uint64), shift(room, 2 << bits))
    if routine[_FILL] != routine[_ALIAS]:
        passed[OUT], passed[COUNT] = values[OUT], values[COUNT]
        passed[PARAMETERS], passed[PARAMETERS + 1] = address_in(room), bits
        status = enter(routine[_FILL], cells, passed)
    else:
        for k in range(values[COUNT]):
            view(values[OUT], int64)[k] = _draw(routine[_ALIAS], cells, address_in(room), bits, 0)
    release(room, small)
    return status


@inline
def _sink(heap: Ints, count: int, times: Ints, at: int) -> None:
    """Restore a heap of items with the latest on top. Positive floats are in the order of their bits."""
    while 2 * at + 1 < count:
        child = 2 * at + 1
        if child + 1 < count and times[heap[child + 1]] > times[heap[child]]:
            child += 1
        if times[heap[child]] <= times[heap[at]]:
            break
        heap[at], heap[child], at = heap[child], heap[at], child


@inline
def _race(
    routine: Ints, cells: Words, weights: Doubles, length: int, out: Ints, count: int, small: Ints
) -> int:
    """The items that arrive first, in order: see `choice.py`."""
    times = scratch(length, small)
    if address_in(times) == 0:
        return _NO_MEMORY
    for k in range(length):
        times[k] = _draw(routine[_ARRIVAL], cells, view(weights, int64)[k], 0, 0)
    for k in range(count):
        out[k] = k
    for k in range(count // 2, -1, -1):
        _sink(out, count, times, k)
    for k in range(count, length):
        if times[k] < times[out[0]]:
            out[0] = k
            _sink(out, count, times, 0)
    for k in range(count - 1, 0, -1):
        out[0], out[k] = out[k], out[0]
        _sink(out, k, times, 0)
    release(times, small)
    return 0


def _uniform_picks(routine: Ints, cells: Words, values: Ints) -> int:
    population, replace, out, count = (
        values[PARAMETERS],
        values[PARAMETERS + 1],
        view(values[OUT], int64),
        values[COUNT],
    )
    if count > 0 and population < (1 if replace else count):
        return enter(routine[NEXT], cells, values)
    if replace or count <= 1:
        for k in range(count):
            out[k] = _draw(routine[_INDEX], cells, 0, population, 0)
        return 0
    status = _distinct(routine, cells, population, out, count, stack(values, ON_THE_STACK))
    return status if status >= 0 else enter(routine[NEXT], cells, values)


def _weighted_picks(routine: Ints, cells: Words, values: Ints) -> int:
    """The last parameter is the precision of probabilities, or NaN for weights with any sum."""
    population, replace, out, count = (
        values[PARAMETERS],
        values[PARAMETERS + 1],
        view(values[OUT], int64),
        values[COUNT],
    )
    weights, length, epsilon = (
        items(values[PARAMETERS + 2]),
        length_of(values[PARAMETERS + 2]),
        view(values, float64)[PARAMETERS + 3],
    )
    positive, valid, status, small = 0, 0, _NO_MEMORY, stack(values, ON_THE_STACK)
    for k in range(length):
        positive, valid = positive + (weights[k] > 0), valid + ((weights[k] >= 0) & (weights[k] < math.inf))
    total = alias.total_of(weights, length)
    sums_well = epsilon != epsilon or choice.sums_to_one(total, weights, length, epsilon)
    if valid == length == population and positive >= (1 if replace else count) and sums_well:
        if not replace and count > 1:
            status = _race(routine, cells, weights, length, out, count, small)
        elif count > _MOST_SCANS or routine[_FILL] != routine[_ALIAS]:
            status = _by_alias(routine, cells, values, weights, length, total)
        else:
            for k in range(count):
                out[k] = _draw(routine[_SCAN], cells, 0, address_in(weights), length)
            status = 0
    return status if status >= 0 else enter(routine[NEXT], cells, values)


def _shuffle(routine: Ints, cells: Words, values: Ints) -> int:
    x, axis, small = view(values[PARAMETERS], int64), values[PARAMETERS + 1], stack(values, ON_THE_STACK)
    ndim, shape = x[NDIM], shift(x, SHAPE)
    if not -ndim <= axis < ndim:
        return enter(routine[NEXT], cells, values)
    axis += ndim if axis < 0 else 0
    length, strides = shape[axis], shift(shape, ndim)
    room = scratch(length // 2 + 1 if length <= 2**32 else 2**62, small)
    if address_in(room) == 0:
        return enter(routine[NEXT], cells, values)
    for k in range(length - 1):
        view(room, uint32)[k] = _draw(routine[_INDEX], cells, k, length - k, 0)
    for row in range(x[SIZE] // length if length else 0):
        start = x[DATA] + short_shuffles.offset_of(row, shape, strides, ndim, axis)
        short_shuffles.swap(start, strides[axis], x[ITEMSIZE], length, view(room, uint32))
    release(room, small)
    return 0


def _index() -> Any:
    return unchecked(integers.from_words, INT64, int, int)


def _weighted(fills: bool = False) -> Compiled:
    kinds = (UINT64,), int
    fill = by_alias = unchecked(alias.by_exact, INT64, *kinds)
    if fills:
        fill = many_values(TracedCall.of_recipe(alias.by_exact, INT64, kinds))
        fill.cells[NEXT] = OUT_OF_MEMORY.first
    scan, arrival = (
        unchecked(categorical.by_row, INT64, int, (FLOAT64,), int),
        unchecked(choice.arrival, FLOAT64, float),
    )
    return Compiled(_weighted_picks, [scan, by_alias, arrival, fill], "qqDd", _refuse_picks)


def _refuse_picks(count: int, population: int, replace: int, p: Any = None, epsilon: float = 0) -> None:
    if math.isnan(epsilon):
        default_rng(0).categorical(p)
    else:
        default_rng(0).choice(population, count, bool(replace), p)


def _refuse_axis(_: int, _x: None, axis: int, ndim: int) -> None:
    if not -ndim <= axis < ndim:
        raise np.exceptions.AxisError(axis, ndim)


makers["seed"] = lambda: Compiled(_seed, [], "")
makers["choice"] = lambda: Compiled(_uniform_picks, [_index()], "qq", _refuse_picks)
makers["weighted choice"] = _weighted
makers["shuffle"] = lambda: Compiled(_shuffle, [_index()], "-qq", _refuse_axis)
