"""Sums thousands of draws for one element. They come in bulk from the part's own program, on a new stream."""

import functools
from typing import Any

import numpy as np

from ..._backend.annotations import INT64, Function, Ints, Same, Word, Words
from ..._backend.casts import float64, int64
from ..._backend.marks import looping, variant
from ..._backend.pointers import address, address_in, shift, stack, view
from ..._backend.structs import MoreInts, Struct
from ..._compiler.interpreter import Image, run_image
from ..._compiler.recipe import Feed, record
from ..._methods.steps import add_reals, saturated_sum
from ..._runtime.fast_path.runner import Inputs, Place
from ..._runtime.job import Job, Table, kind_of, parameter_for
from ..._runtime.program_cache import prepared

_PIECE, _LANES = 4096, 32
_PLACE = Place.words


class Summand(Struct):
    image: int
    argument_count: int
    arguments: MoreInts


def program_table(job: Job) -> tuple[Table, int] | None:
    """The job as a `Summand`, and the room for `add_piece`. None if it needs Python or has arrays."""
    recipe, arguments, dtype = job
    kinds = list(map(kind_of, arguments))
    graph = record(recipe, list(map(parameter_for, kinds)), dtype, Feed.LANES)
    if graph.calls_python or any(each.varying for each in graph.parameters):
        return None
    image = prepared(Feed.LANES, recipe, dtype, *kinds).image()
    inputs = [address(x.array) if isinstance(x, Table) else np.array(x).view(INT64) for x in arguments]
    head = Summand(image=image.address, argument_count=len(inputs)).as_array().view(INT64)
    return Table(np.append(head, np.array(inputs, INT64)), (image, arguments)), _PIECE + _PLACE + len(
        inputs
    ) + 1 + image.room


@functools.cache
def add_piece(whole: bool) -> Function:
    """The step that adds some of the `left` draws. What is then left is -1 if the program got stuck."""
    add: Any = saturated_sum if whole else add_reals
    item = int64 if whole else float64

    @variant(whole)
    def step(total: Same, left: int, key: Word, table: Ints, room: Words) -> tuple[Same, int, bool]:
        summand, values, inputs = view(table, Summand), view(room, item), view(shift(room, _PIECE), Inputs)
        start, count, sums = (left - 1) & -_PIECE, summand.argument_count, stack(item, _LANES)
        inputs.key, inputs.salt, inputs.position, inputs.count = key, 0, start, left - start
        for k in range(count):
            inputs.arguments[k] = summand.arguments[k]
        inputs.arguments[count], end = address_in(values), shift(inputs.arguments, count + 1)
        if not run_image(view(summand.image, Image), end, view(inputs, int64), _PLACE + count + 1):
            return total, -1, False
        for k in range(_LANES):
            sums[k] = 0
        for k in range(left - start, (left - start + _LANES - 1) & -_LANES):
            values[k] = 0
        for first in range(0, left - start, _LANES):
            for k in range(_LANES):
                sums[k] = add(sums[k], values[first + k])
        for k in range(1, _LANES):
            sums[0] = add(sums[0], sums[k])
        return add(total, sums[0]), start, start > 0

    return looping(step)
