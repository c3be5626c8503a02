"""Adds up the terms of a long sum, such as thousands of draws for one element of a `Compound`.

The terms are drawn in bulk, a *piece* at a time, by running the part's own program. Each sum has a random
key, which gives it a separate stream, and term k is at position k of that stream.
"""

import numpy as np

from ..._backend.language.annotations import INT64, Ints, Word, Words
from ..._backend.language.casts import float64, int64
from ..._backend.language.marks import inline, looping
from ..._backend.language.pointers import address, address_in, shift, stack, view
from ..._backend.language.structs import MoreInts, Struct
from ..._compiler.interpreter import Image, run_image
from ..._compiler.recipe import DrawMode, record
from ..._runtime.fast_path.runner import Inputs, Place
from ..._runtime.job import Job, Table, kind_of, parameter_for
from ..._runtime.program_cache import prepared
from .integer_sums import add_integer

_PIECE = 4096
"""The most terms in a piece, a power of 2. Longer pieces need fewer runs of the program, and more scratch."""
_LANES = 32
"""The number of partial sums of real terms, a power of 2.

They are independent, so the additions vectorise.
"""
_PLACE = Place.words
"""The number of words in `Inputs` before the arguments."""


class Summand(Struct):
    """The program that draws the terms: the address of its `Image`, and its arguments."""

    image: int
    argument_count: int
    arguments: MoreInts


def program_table(job: Job) -> tuple[Table, int] | None:
    """Return a table that holds the job as a `Summand`, and the words of scratch that a piece needs.

    Return None if the job calls Python or has arrays of parameters.
    """
    recipe, arguments, dtype = job
    kinds = list(map(kind_of, arguments))
    graph = record(recipe, list(map(parameter_for, kinds)), dtype, DrawMode.LANES)
    if graph.calls_python or any(each.varying for each in graph.parameters):
        return None
    image = prepared(DrawMode.LANES, recipe, dtype, *kinds).image()
    inputs = [address(x.array) if isinstance(x, Table) else np.array(x).view(INT64) for x in arguments]
    head = Summand(image=image.address, argument_count=len(inputs)).as_array().view(INT64)
    table = Table(np.append(head, np.array(inputs, INT64)), (image, arguments))
    # The scratch holds the terms, then the `Inputs` with the address of the output, then the program's
    # scratch.
    return table, _PIECE + _PLACE + len(inputs) + 1 + image.scratch


@inline
def _draw_piece(left: int, key: Word, table: Ints, scratch: Words) -> int:
    """Draw the last piece of the `left` remaining terms into the start of `scratch`.

    Return the number of terms that then remain. If the part's program fails, return its error code, negated.
    """
    summand = view(table, Summand)
    inputs = view(shift(scratch, _PIECE), Inputs)
    start = (left - 1) & -_PIECE
    count = summand.argument_count
    inputs.key = key
    inputs.salt = 0
    inputs.position = start
    inputs.count = left - start
    for k in range(count):
        inputs.arguments[k] = summand.arguments[k]
    inputs.arguments[count] = address_in(scratch)
    end = shift(inputs.arguments, count + 1)
    reason = run_image(view(summand.image, Image), end, view(inputs, int64), _PLACE + count + 1)
    return start if reason == 0 else -reason


@looping
def add_real_piece(
    total: float, left: int, key: Word, table: Ints, scratch: Words
) -> tuple[float, int, bool]:
    """Add one piece to `total`.

    Return the new total, the result of `_draw_piece`, and whether terms remain.
    """
    start = _draw_piece(left, key, table, scratch)
    if start < 0:
        return total, start, False
    values = view(scratch, float64)
    sums = stack(float64, _LANES)
    for k in range(_LANES):
        sums[k] = 0
    for k in range(left - start, (left - start + _LANES - 1) & -_LANES):
        values[k] = 0
    for first in range(0, left - start, _LANES):
        for k in range(_LANES):
            sums[k] += values[first + k]
    for k in range(1, _LANES):
        sums[0] += sums[k]
    return total + sums[0], start, start > 0


@looping
def add_integer_piece(
    total: int, high: int, left: int, key: Word, table: Ints, scratch: Words
) -> tuple[int, int, int, bool]:
    """Draw the next piece of a long sum of integers, and add its terms to the running total."""
    start = _draw_piece(left, key, table, scratch)
    for k in range(left - start if start >= 0 else 0):
        total, high = add_integer(total, high, view(scratch, int64)[k])
    return total, high, start, start > 0
