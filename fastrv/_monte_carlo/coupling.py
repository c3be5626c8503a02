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
"""Turns the words of a draw, with a row for each point, into others."""

_MOST_ROWS = 8192
_MOST_COLUMNS = 64
_FEWEST_ROWS = 64
_AMONG_SOBOL_POINTS = 0.3
"""A correlation between neighbouring outcomes that Sobol points themselves seldom cause."""
_DEVIATIONS = 6
"""Antithetic pairs are independent, so their correlation stays within so many standard errors of 0."""
_ROUNDING = 1e-6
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
    return np.concatenate([words[::2], words[1::2]])


def _with_other_even_rows(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    words[::2] ^= _EVERY_OTHER_BIT
    return words


def is_coupled(outcomes_for: Callable[[Alteration], Array]) -> bool:
    """Return whether an outcome depends on the points of other outcomes, and on their order.

    A model that only sorts or standardises its outcomes ignores the order. One whose outcomes depend on their
    place ignores the other points. One that fails, or gives other outcomes in each call, cannot be judged.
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
