"""Guesses where a density may have a peak that is too narrow for any grid.

The place of such a peak is nearly always a number that the function holds, or follows from two of them.
"""

import warnings

import numpy as np

from ..._introspection.constants import numbers_in
from .user_functions import Array, Batched

_MOST_PAIRED = 32
"""Up to so many numbers are also combined in pairs."""


@np.errstate(all="ignore")
def likely_peaks(pdf: Batched, low: float, high: float) -> Array:
    """Return increasing points inside the domain: the function's numbers, and those between them."""
    held = numbers_in(pdf.function)
    points = [held, held[:-1] / 2 + held[1:] / 2, np.exp(held)]
    if held.size <= _MOST_PAIRED:
        a = held[:, None]
        b = held
        points += [x.ravel() for x in (a + b, a - b, a * b, a / b, a + b / 2, a / 2 + b / 2)]
    x = np.unique(np.concatenate([*points, *(-each for each in points)]))
    return x[(low < x) & (x < high)]


def heights_where_possible(pdf: Batched, x: Array) -> Array:
    """Return the density at points that sampling may never reach, with 0 where it fails or is not finite.

    A failure for a whole array is narrowed down by halves, to about one part in 64.
    """

    def heights(part: Array, splits: int) -> Array:
        try:
            return pdf(part)
        except Exception:
            if not splits or part.size < 2:
                return np.zeros(part.size)
            return np.concatenate([heights(half, splits - 1) for half in np.array_split(part, 2)])

    with warnings.catch_warnings(action="ignore"):
        y = heights(x, 6) if x.size else x
    return np.where((y > 0) & (y < np.inf), y, 0)
