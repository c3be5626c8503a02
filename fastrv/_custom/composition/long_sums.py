"""Sums thousands of draws for one element. They come in bulk from the part's own program, on a new stream."""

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
_LANES = 32
_PLACE = Place.words


class Summand(Struct):
    image: int
    argument_count: int
    arguments: MoreInts


def program_table(job: Job) -> tuple[Table, int] | None:
    """The job as a `Summand`, and the room for a piece. None if it needs Python or has arrays."""
    recipe, arguments, dtype = job
    kinds = list(map(kind_of, arguments))
    graph = record(recipe, list(map(parameter_for, kinds)), dtype, DrawMode.LANES)
    if graph.calls_python or any(each.varying for each in graph.parameters):
        return None
    image = prepared(DrawMode.LANES, recipe, dtype, *kinds).image()
    inputs = [address(x.array) if isinstance(x, Table) else np.array(x).view(INT64) for x in arguments]
    head = Summand(image=image.address, argument_count=len(inputs)).as_array().view(INT64)
    return Table(np.append(head, np.array(inputs, INT64)), (image, arguments)), _PIECE + _PLACE + len(
        inputs
    ) + 1 + image.scratch


@inline
def _draw_piece(left: int, key: Word, table: Ints, scratch: Words) -> int:
    """Draw the last few of `left` terms into the start of `scratch`.

    Returns how many are then left, or minus the reason why the part's program failed.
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
    inputs.arguments[count], end = address_in(scratch), shift(inputs.arguments, count + 1)
    reason = run_image(view(summand.image, Image), end, view(inputs, int64), _PLACE + count + 1)
    return start if reason == 0 else -reason


@looping
def add_real_piece(
    total: float, left: int, key: Word, table: Ints, scratch: Words
) -> tuple[float, int, bool]:
    """Add some of the `left` terms. Returns the sum, what `_draw_piece` does, and whether to go on."""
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
    """`add_real_piece` for a running sum of integers."""
    start = _draw_piece(left, key, table, scratch)
    for k in range(left - start if start >= 0 else 0):
        total, high = add_integer(total, high, view(scratch, int64)[k])
    return total, high, start, start > 0
