"""Guesses where a density may have a peak that is too narrow for any grid.

The place of such a peak is nearly always a constant in the function's code or data, or follows from two such
constants.
"""

import warnings

import numpy as np

from ..._introspection.constants import numbers_in
from .user_functions import Array, Vectorised

_MOST_PAIRED = 32
"""If a function has at most this many constants, they are also combined in pairs.

The number of guesses then grows with the square: n constants give 12 n**2 more.
"""
_MOST_HALVINGS = 6
"""How often an array for which the density raises is halved.

The parts are then 1/64 of it, after at most 127 calls.
"""


@np.errstate(all="ignore")
def likely_peaks(pdf: Vectorised, low: float, high: float) -> Array:
    """Return the guesses that lie inside the domain, in increasing order.

    They are the function's constants, the midpoints of neighbouring constants, their exponentials, simple
    combinations of two constants, and the negatives of all these.
    """
    held = numbers_in(pdf.function)
    points = [held, held[:-1] / 2 + held[1:] / 2, np.exp(held)]
    if held.size <= _MOST_PAIRED:
        a = held[:, None]
        b = held
        points += [x.ravel() for x in (a + b, a - b, a * b, a / b, a + b / 2, a / 2 + b / 2)]
    x = np.unique(np.concatenate([*points, *(-each for each in points)]))
    return x[(low < x) & (x < high)]


def heights_where_possible(pdf: Vectorised, x: Array) -> Array:
    """Return the density at points that sampling may never reach, with 0 where it fails or is not finite.

    If the density raises for an array, each half is tried again, so that few good points are lost.
    """

    def heights(part: Array, splits: int) -> Array:
        try:
            return pdf(part)
        except Exception:
            if not splits or part.size < 2:
                return np.zeros(part.size)
            return np.concatenate([heights(half, splits - 1) for half in np.array_split(part, 2)])

    with warnings.catch_warnings(action="ignore"):
        y = heights(x, _MOST_HALVINGS) if x.size else x
    return np.where((y > 0) & (y < np.inf), y, 0)
