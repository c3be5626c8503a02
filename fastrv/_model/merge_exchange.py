"""Sorts a line of an array by Batcher's merge exchange, whose comparisons do not depend on the numbers.

So all outcomes take the same steps, and a short sort needs no computed index.
"""

import ast
from typing import Any

import numpy as np

from .._backend.language.annotations import INT64
from .._compiler.graph import Value
from . import operations
from .arithmetic import along, compare, is_nan
from .loops import repeat
from .recorder import Recorder
from .storage import load, store
from .symbolic import Array, Constants, axes_of, is_known, laid_out


def _passes(length: int) -> list[tuple[int, int, int, int]]:
    """Return (bit, side, gap, count) for each pass over a line of this length.

    A pass compares item i with item i + gap, for the first `count` places i at which ``i & bit == side``.
    """
    top = 1 << max(length - 1, 1).bit_length() - 1
    passes = []
    for bit in (top >> k for k in range(top.bit_length())):
        reach, side, gap = top, 0, bit
        while gap:
            passes.append((bit, side, gap, int(np.count_nonzero(np.arange(length - gap) & bit == side))))
            reach, side, gap = reach >> 1, bit, reach - bit
    return passes


def sort(r: Recorder, line: Array) -> None:
    """Sort numbers in place. As in NumPy, NaN comes last."""
    length, _, bound = line.axes[0]
    passes = _passes(bound)

    def exchange(lower: Any, gap: Any, may_swap: Any = True) -> None:
        upper = along(r, lower, gap)
        a = load(r, line, [lower])
        b = load(r, line, [upper])
        swaps = r.both(may_swap, r.either(compare(r, ast.Lt, b, a), is_nan(r, a)))
        store(r, line, [lower], b, swaps)
        store(r, line, [upper], a, swaps)

    if line.plain_items is not None:
        for bit, side, gap, count in passes:
            for number in range(count):
                exchange(operations.with_bit_inserted(number, bit, side), gap)
        return
    words = np.array(passes, np.int64)
    storage = Constants(Value(INT64, False, words.ravel(), table=True), words.size)
    table = Array(storage, INT64, 0, laid_out(axes_of(words.shape), INT64)[0])

    def one_pass(k: Any, _: None) -> None:
        bit, side, gap, count = (load(r, table, [k, column]) for column in range(4))

        def one_pair(number: Any, _: Any) -> Any:
            lower = r(operations.with_bit_inserted, number, bit, side)
            # A line that is shorter than its bound behaves as if it went on with infinities.
            is_inside = is_known(length) or compare(r, ast.Lt, along(r, lower, gap), length)
            exchange(lower, gap, is_inside)
            return r.negated(is_inside)

        repeat(r, count, one_pair, False, lambda is_beyond: is_beyond, is_unrolled=False)

    repeat(r, len(passes), one_pass, is_unrolled=False)
