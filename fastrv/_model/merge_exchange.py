"""Sorts a line of an array by Batcher's merge exchange, whose comparisons do not depend on the items.

So all outcomes take the same steps, and a short sort needs no computed index. A *pass* compares item i with
item i + gap, for each place i at which ``i & bit == side``.
"""

import ast
from collections.abc import Callable
from typing import Any

from .._backend.language.annotations import INT64
from . import operations
from .arithmetic import along, compare, is_nan
from .comparisons import less
from .loops import repeat
from .recorder import Recorder
from .storage import load, store
from .symbolic import Array, Items, is_number

_MOST_PASSES = 64**2


def sort(r: Recorder, line: Array, key: Callable[[Any], Any] = lambda item: item) -> None:
    """Sort in place. As in NumPy, NaN comes last. Items with equal keys may change their order."""
    (length,) = line.shape

    def exchange(lower: Any, gap: Any) -> None:
        upper = along(r, lower, gap)
        a = load(r, line, [lower])
        b = load(r, line, [upper])
        swaps = r.either(less(r, key(b), key(a)), is_number(a) and is_nan(r, a))
        store(r, line, [lower], b, swaps)
        store(r, line, [upper], a, swaps)

    if line.plain_items is not None:
        top = bit = reach = gap = 1 << max(length - 1, 1).bit_length() - 1
        side = 0
        while bit:
            for lower in (k for k in range(length - gap) if k & bit == side):
                exchange(lower, gap)
            bit, reach, side, gap = (
                (bit >> 1, top, 0, bit >> 1) if reach == bit else (bit, reach >> 1, bit, reach - bit)
            )
        return
    highest = r(operations.highest_bit, along(r, length, -1))

    def one_pass(_: Any, state: Items) -> Items:
        bit, _, side, gap = state.items

        def one_pair(number: Any, lower: Any) -> Any:
            exchange(lower, gap)
            return r(operations.with_bit_inserted, along(r, number, 1), bit, side)

        def is_beyond(lower: Any) -> Any:
            return compare(r, ast.GtE, along(r, lower, gap), length)

        repeat(r, length, one_pair, side, is_beyond, is_unrolled=False)
        return Items(tuple(r(operations.next_pass, highest, *state.items[:2])))

    start = Items((r.chosen(compare(r, ast.Gt, length, 1), highest, 0, INT64), highest, 0, highest))
    repeat(r, _MOST_PASSES, one_pass, start, lambda x: compare(r, ast.Eq, x.items[0], 0), is_unrolled=False)
