"""Finds a model that passes state from one outcome to the next, on Sobol or antithetic points.

Each such point is uniform, but neighbouring points are far from independent. If they drive the successive
customers of a queue, the delays have another distribution, and no wider error could allow for that bias.
"""

import contextlib
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .moments import Array

Alteration = Callable[[NDArray[np.uint64]], NDArray[np.uint64]]
"""A function that changes the 64-bit words of a draw, which have a row for each point."""

_MOST_ROWS = 8192
"""The test for correlation reads at most this many outcomes, which bounds its cost."""
_MOST_COLUMNS = 64
"""The test for correlation reads at most this many components."""
_FEWEST_ROWS = 64
"""A shorter batch is not tested, since its correlations are too noisy."""
_AMONG_SOBOL_POINTS = 0.3
"""The threshold for the lag-1 correlation of outcomes. Sobol points themselves seldom cause more."""
_DEVIATIONS = 6
"""The threshold for the correlation of neighbouring antithetic pairs, in standard errors.

The pairs of points are independent, so the true correlation is 0 unless the model couples them.
"""
_ROUNDING = 1e-6
"""Two outcomes count as equal if they differ by at most this share of their column's range."""
_EVERY_OTHER_BIT = np.uint64(0x5555555555555555)


def neighbours_are_alike(outcomes: NDArray[np.generic], paired: bool) -> bool:
    """Return whether neighbouring outcomes are correlated enough to be worth more calls of the model."""
    x = outcomes[:_MOST_ROWS, :_MOST_COLUMNS].astype(np.float64)
    if len(x) < _FEWEST_ROWS:
        return False
    if not paired:
        return bool(np.any(_correlations(x[:-1], x[1:]) > _AMONG_SOBOL_POINTS))
    # What one pair carries over to the next may show in either outcome, or only in their sum.
    parts = x[:-2:2], x[1:-2:2], x[:-2:2] + x[1:-2:2]
    following = x[2::2], x[3::2], x[2::2] + x[3::2]
    largest = np.fmax.reduce([abs(_correlations(a, b)) for a in parts for b in following])
    return bool(np.any(largest * np.sqrt(len(x) / 2) > _DEVIATIONS))


def _correlations(before: Array, after: Array) -> Array:
    """Return the correlation of each column of one matrix with the same column of the other."""
    before, after = ((x - x.mean(axis=0)) / x.std(axis=0) for x in (before, after))
    return (before * after).mean(axis=0)


def _in_another_order(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Return the same points in another order: the even rows, and then the odd rows."""
    return np.concatenate([words[::2], words[1::2]])


def _with_other_even_rows(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Change the points in the even rows, and leave those in the odd rows as they are."""
    words[::2] ^= _EVERY_OTHER_BIT
    return words


def is_coupled(outcomes_for: Callable[[Alteration], Array]) -> bool:
    """Return whether an outcome depends both on the points of other outcomes and on their order.

    `outcomes_for` runs the batch again on altered points. Either dependence alone is harmless. A model that
    only sorts or standardises its outcomes ignores the order, and a model whose outcomes depend on their
    index ignores the other points. A model that fails, or gives other outcomes in each call, cannot be
    judged, and the result is then False.
    """

    def differs(x: Array, y: Array) -> NDArray[np.bool_]:
        return np.any(abs(x - y) > _ROUNDING * np.ptp(y, axis=0), axis=0)

    with contextlib.suppress(Exception):
        usual = outcomes_for(np.copy)
        if not (on_others := differs(outcomes_for(_with_other_even_rows)[1::2], usual[1::2])).any():
            return False
        on_order = differs(np.sort(outcomes_for(_in_another_order), axis=0), np.sort(usual, axis=0))
        return bool(np.any(on_others & on_order)) and not differs(outcomes_for(np.copy), usual).any()
    return False
