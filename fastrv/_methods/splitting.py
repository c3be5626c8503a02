"""Shares a count out among categories, for the multinomial and multivariate hypergeometric distributions.

The count is split between two halves of the categories, and then each half again. A level of that tree is
one batch, whether there are many rows or many categories. The split just before category j uses the position
of element j of its row. With no more trials than categories, a multinomial draws the trials instead.

The two routines fill a contiguous matrix, whose first column has the counts at the start. They take a runner,
its first inputs, and scratch, and return whether they succeeded.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend.annotations import FLOAT64, INT64, UINT64, Doubles, Function, Ints, Object
from .._backend.casts import float64, uint8, uint64
from .._backend.cpython import data_of, dimensions_of, ndim_of
from .._backend.marks import inline
from .._backend.pointers import address_in, call, shift, stack, view
from .._backend.wrappers import c_function
from .._compiler.recipe import Recipe
from .._runtime.fast_path.dispatch import DECLINED, give_back, is_sequential, returned, runner_on, take
from .._runtime.fast_path.runner import ARGUMENTS, COUNT, POSITION, run, runner_for
from .._runtime.fast_path.unboxing import count_of, room_for
from .._runtime.row_output import deliver, members, workspace
from .._runtime.sampler import Sampler
from . import alias

SPLIT_KINDS = INT64, FLOAT64, FLOAT64
"""A split's recipe takes the count and the weights of the two halves, and gives the part of the left one."""
TRIAL_KINDS = (UINT64,), int
_CHUNK = 1 << 15
_INPUTS = 9


@inline
def _scratch(rows: int, length: int) -> int:
    return (8 + 5 * rows) * length


def split(
    runner: int,
    inputs: Ints,
    counts: Ints,
    rows: int,
    length: int,
    weights: Doubles,
    stacked: bool,
    room: Ints,
) -> bool:
    """If they are `stacked`, the weights have a row for each row of counts."""
    stride, size, start = length if stacked else 0, rows * length if stacked else length, inputs[POSITION]
    lefts, rights, most = view(room, float64), view(shift(room, size), float64), rows * (length >> 1)
    places = shift(room, 2 * size)
    whole, kept = shift(places, most), shift(places, 2 * most)
    left, right = view(shift(kept, most), float64), view(shift(kept, 2 * most), float64)
    inputs[POSITION], inputs[ARGUMENTS], inputs[ARGUMENTS + 1] = (
        address_in(places),
        address_in(whole),
        address_in(left),
    )
    inputs[ARGUMENTS + 2], inputs[ARGUMENTS + 3] = address_in(right), address_in(kept)
    for k in range(size):
        rights[k] = weights[k]
    half = 1
    while half < length:  # Up the tree, the weights on the two sides of each split.
        for first in range(0, size, length):
            for j in range(first + half, first + length, 2 * half):
                lefts[j] = rights[j - half]
                rights[j - half] += rights[j]
        half *= 2
    while half > 1:
        half, count = half >> 1, 0
        for j in range(half, length, 2 * half):
            for r in range(rows):
                place, own = r * length + j, r * stride + j
                places[count], whole[count], counts[place] = start + place, counts[place - half], 0
                left[count], right[count] = lefts[own], rights[own]
                count += (whole[count] != 0) | (start < 0)  # In order, even a count of 0 takes its uniform.
        inputs[COUNT] = count
        if count != 0 and not run(runner, inputs):
            return False
        for k in range(count):
            place = places[k] - start
            counts[place - half], counts[place] = kept[k], whole[k] - kept[k]
    return True


def tally(
    runner: int,
    inputs: Ints,
    counts: Ints,
    rows: int,
    length: int,
    weights: Doubles,
    stacked: bool,
    room: Ints,
) -> bool:
    """Every row has the same weights and count. Trial j uses the position of element j."""
    bits, trials, start = alias.bits_for(length), counts[0], inputs[POSITION]
    entries, masses = view(room, uint64), view(shift(room, 1 << bits), uint64)
    places = shift(room, 2 << bits)
    drawn = shift(places, rows * trials)
    for k in range(1 << bits):
        masses[k] = 0
    alias.fill_exact(weights, length, bits, masses, entries, places)
    for r in range(rows):
        for j in range(trials):
            places[r * trials + j] = start + r * length + j
    inputs[POSITION], inputs[COUNT], inputs[ARGUMENTS] = (
        address_in(places),
        rows * trials,
        address_in(entries),
    )
    inputs[ARGUMENTS + 1], inputs[ARGUMENTS + 2] = bits, address_in(drawn)
    if trials != 0 and not run(runner, inputs):
        return False
    for k in range(rows * length):
        counts[k] = 0
    for r in range(rows):
        for j in range(trials):
            counts[r * length + drawn[r * trials + j]] += 1
    return True


def share_out(
    sampler: Sampler,
    routine: Function,
    recipe: Recipe,
    totals: Any,
    weights: NDArray[np.float64],
    target: NDArray[Any],
) -> None:
    """Fill `target` by one of the routines. The totals and the rows of weights broadcast to its rows."""
    length, shape = target.shape[-1], target.shape[:-1]
    stacked, step = weights.size > length, max(_CHUNK // length, 1)
    which, weights = members(weights.shape[:-1], shape), weights.reshape(-1, length)
    inputs, room = (
        np.empty(_INPUTS, np.uint64),
        np.empty(_scratch(min(step, math.prod(shape)), length), np.int64),
    )
    with sampler.take(target.size) as reservation:
        runner = runner_for(
            reservation.scattered, recipe, INT64, *(SPLIT_KINDS if routine is split else TRIAL_KINDS)
        )
        rows = workspace(target, INT64)
        rows.reshape(target.shape)[..., 0] = totals
        for first in range(0, len(rows), step):
            part, own = (
                rows[first : first + step],
                weights[which[first : first + step]] if stacked else weights,
            )
            inputs[:COUNT] = reservation.origin(first * length)
            c_function(routine, gil=True)(runner.address, inputs, part, len(part), length, own, stacked, room)
    deliver(rows, target)


@inline
def share_now(
    way: Ints, stream: Ints, result: Object, weights: Doubles, stacked: bool, temporaries: Ints
) -> Object:
    """The same for a fast path, into its new result. `way` points to a routine and its runner."""
    length, inputs = dimensions_of(result)[ndim_of(result) - 1], stack(temporaries, _INPUTS)
    count = count_of(dimensions_of(result), ndim_of(result))
    room = room_for(_scratch(count // length, length), temporaries)
    # In order, the values depend on the rows in a batch.
    if room == 0 or (count > _CHUNK and is_sequential(stream)) or not take(stream, count, inputs):
        return DECLINED
    start, counts, runner = inputs[POSITION], data_of(result), runner_on(stream, way[1])
    if (
        call(way[0], uint8, (runner, inputs, counts, count // length, length, weights, uint8(stacked), room))
        != 0
    ):
        return returned(result)
    give_back(stream, start, count)
    return 0
