"""Sorts several lists at once, one in each lane of a vector, without a branch on their items."""

from typing import Any

from llvmlite import ir

from .._backend.language.annotations import Ints
from .._backend.language.deferred import intrinsic, types
from .._backend.language.marks import inline
from .._backend.language.pointers import shift

LISTS = 8
_VECTOR = ir.VectorType(ir.IntType(64), LISTS)


@intrinsic
def _put_in_order(_: Any, low: Any, high: Any) -> Any:
    """Compare and exchange two rows of `LISTS` integers, so that `low` gets the minimum of each column."""

    def generate(context: Any, builder: Any, _s: Any, args: Any) -> Any:
        places = [builder.bitcast(each, _VECTOR.as_pointer()) for each in args]
        a, b = (builder.load(place, align=8) for place in places)
        ordered = builder.icmp_signed("<", a, b)
        builder.store(builder.select(ordered, a, b), places[0], align=8)
        builder.store(builder.select(ordered, b, a), places[1], align=8)
        return context.get_dummy_value()

    return types.void(low, high), generate


@inline
def sort_columns(matrix: Ints, rows: int) -> None:
    """Sort each column of a matrix with `LISTS` columns in place, by Batcher's merge exchange.

    Batcher (1968), "Sorting networks and their applications", AFIPS Spring Joint Computer Conference.
    """
    top = 1
    while 2 * top < rows:
        top *= 2
    bit = top
    while bit > 0:
        reach = top
        side = 0
        gap = bit
        while gap > 0:
            i = side
            while i + gap < rows:  # Over the rows where i & bit == side.
                _put_in_order(shift(matrix, LISTS * i), shift(matrix, LISTS * (i + gap)))
                i += 1 + ((i + 1) & bit ^ side)
            reach, side, gap = reach >> 1, bit, reach - bit
        bit >>= 1
