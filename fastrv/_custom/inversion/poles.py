"""Pieces for a density that may have poles.

Next to a pole too few floats are left to integrate over: beta(0.5, 0.5) has 7e-9 of its mass within
one float of 1. There the density is taken to follow the power law that it has just further out.
"""

import math

import numpy as np

from .fitting import fit, from_cumulative, from_density, ulp
from .piecewise import Pieces
from .user_functions import Array, ArrayFunction

_NARROWEST = 32
_REACH = 2.0**18
"""The power law covers this many floats."""
_ZOOM = np.linspace(0, 1, 17)
_ZOOMS = 18


def climb(density: ArrayFunction, left: Array, right: Array) -> Array:
    """The highest point in each bracket, if the density has one peak there."""
    rows = np.arange(left.size)
    for _ in range(_ZOOMS):
        x = np.clip(left[:, None] + (right - left)[:, None] * _ZOOM, left[:, None], right[:, None])
        top = density(x).argmax(axis=1)
        if np.all(right - left <= 8 * ulp(left, right)):
            break
        left = x[rows, np.maximum(top - 1, 0)]
        right = x[rows, np.minimum(top + 1, _ZOOM.size - 1)]
    return x[rows, top]


def _peaks(density: ArrayFunction, pieces: Pieces, low: float, high: float) -> list[float]:
    """The highest point of each cluster of pieces that are only a few floats wide and yet have mass."""
    floats = ulp(pieces.left, pieces.right)
    narrow = (pieces.right - pieces.left < 1024 * floats) & (pieces.masses > 1e-14 * pieces.masses.sum())
    left = pieces.left[narrow]
    right = pieces.right[narrow]
    floats = floats[narrow]
    if not left.size:
        return []
    apart = left[1:] - right[:-1] > 2 * _REACH * floats[1:]
    left = left[np.append(True, apart)]
    right = right[np.append(apart, True)]
    peaks = climb(density, np.maximum(left, low), right)
    for exact in low, high, 0.0:  # A density may well be written to give 0 or NaN at its pole.
        peaks[abs(peaks - exact) <= 4 * _NARROWEST * ulp(peaks, peaks)] = exact
    return peaks.tolist()


def _power_law(density: ArrayFunction, pole: float, reach: float) -> Pieces | None:
    """The pieces between a pole and pole + reach, or None if the density does not grow like a power there."""
    near, middle, far = density(pole + reach * np.array([2.0**-8, 2.0**-4, 1]))
    if not near > middle > far > 0:
        return None
    inner = math.log2(near / middle) / 4
    outer = math.log2(middle / far) / 4
    if outer < 0.01 or abs(inner - outer) > 0.05 * outer:
        return None
    if (power := 1 - outer) < 1e-4:
        raise ValueError(f"the density must have a finite integral, but its pole at {pole} is too strong")
    mass = far * reach / power
    measure = from_cumulative(lambda x: mass * ((x - pole) / reach) ** power, abs(mass))
    return fit(measure, [pole, pole + reach], 1)


def fit_density(density: ArrayFunction, cuts: Array) -> Pieces:
    """Pieces from the least cut to the greatest. `density` may be infinite at a pole."""

    def finite(x: Array) -> Array:
        y = density(x)
        infinite = np.isinf(y)
        if np.unique(x[infinite]).size > max(len(x), 2):
            raise ValueError(
                f"the density must have a finite integral, but is infinite around {x[infinite][0]}"
            )
        return np.where(infinite, 0, y)

    low = float(cuts.min())
    high = float(cuts.max())
    pieces = fit(from_density(finite), cuts, _NARROWEST)
    spans = []
    for pole in _peaks(density, pieces, low, high):
        reach = _REACH * float(ulp(np.array(pole), np.array(pole)))
        for side in -reach, reach:
            if low <= pole + side <= high and (law := _power_law(density, pole, side)):
                spans.append((min(pole, pole + side), max(pole, pole + side), law))
    if not spans:
        return pieces

    def outside(x: Array) -> Array:
        covered = np.any([(start <= x) & (x <= end) for start, end, _ in spans], axis=0)
        return np.where(covered, 0, finite(x))

    edges = [edge for start, end, _ in spans for edge in (start, end)]
    whole = Pieces.join(
        [fit(from_density(outside), np.append(cuts, edges), _NARROWEST), *(law for *_, law in spans)]
    )
    order = np.argsort(whole.left, kind="stable")
    return Pieces(*(column[order] for column in vars(whole).values()))
