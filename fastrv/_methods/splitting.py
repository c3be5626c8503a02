"""Shares a count out among categories, for the multinomial and multivariate hypergeometric distributions.

The count is split between two halves of the categories, and then each half again. A level of that tree is
one batch, whether there are many rows or many categories. The split just before category j uses the position
of element j of its row.
"""

from .._backend.language.annotations import FLOAT64, INT64, Doubles, Ints
from .._backend.language.casts import float64
from .._backend.language.marks import inline
from .._backend.language.pointers import address_in, put, shift, stack, view
from .._compiler.recipe import Recipe
from .._runtime.fast_path.runner import Inputs, run
from .._runtime.rows.description import Given, Needs, RowDraw
from .._runtime.rows.plan import DrawContext, of_row


def splits_by(recipe: Recipe) -> RowDraw:
    """The recipe takes the count and the weights of the two halves, and gives the part of the left one."""
    return RowDraw(recipe, dtype=INT64, kinds=(INT64, FLOAT64, FLOAT64))


class Shares(Given):
    total: Ints
    weights: Doubles


def layout(length: int, given: Given, needs: Needs) -> None:
    needs.scratch = 8 * length
    needs.scratch_per_row = 5 * length


@inline
def split(
    counts: Ints, rows: int, length: int, context: DrawContext, _: Ints, given: Shares, scratch: Ints
) -> None:
    """A `finish` whose first draw is the splits."""
    stacked = False
    r = 0
    while r < rows:
        counts[r * length] = of_row(given, r).total[0]
        stacked = stacked | (address_in(of_row(given, r).weights) != address_in(given.weights))
        r = r + 1
    stride = length if stacked else 0
    size = rows * length if stacked else length
    start = context.position
    lefts = view(scratch, float64)
    rights = view(shift(scratch, size), float64)
    most = rows * (length >> 1)
    places = shift(scratch, 2 * size)
    inputs = stack(Inputs, 1)
    whole = shift(places, most)
    kept = shift(places, 2 * most)
    left = view(shift(kept, most), float64)
    right = view(shift(kept, 2 * most), float64)
    inputs.key, inputs.salt, inputs.position = context.key, context.salt, address_in(places)
    put(inputs.arguments, (whole, left, right, kept))
    for r in range(rows if stacked else 1):
        weights = of_row(given, r).weights
        for k in range(length):
            rights[r * length + k] = weights[k]
    half = 1
    while half < length:  # Up the tree, the weights on the two sides of each split.
        for first in range(0, size, length):
            for j in range(first + half, first + length, 2 * half):
                lefts[j] = rights[j - half]
                rights[j - half] += rights[j]
        half *= 2
    while half > 1:
        half = half >> 1
        count = 0
        for j in range(half, length, 2 * half):
            for r in range(rows):
                place = r * length + j
                own = r * stride + j
                places[count], whole[count], counts[place] = start + place, counts[place - half], 0
                left[count], right[count] = lefts[own], rights[own]
                count += (whole[count] != 0) | (start < 0)  # In order, even a count of 0 takes its uniform.
        inputs.count = count
        if count != 0 and not run(context.runners[0], inputs):
            return
        for k in range(count):
            place = places[k] - start
            counts[place - half], counts[place] = kept[k], whole[k] - kept[k]
