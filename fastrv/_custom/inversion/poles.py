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
"""An interval of this many floats is not split again. That is two floats for each point of a fit."""

# Finding a pole.
_SUSPECT_FLOATS = 1024
"""A piece that the fit has split down to fewer floats than this may lie next to a pole."""
_SUSPECT_MASS = 1e-14
"""Such a piece is ignored if it has at most this share of the mass, a ten-thousandth of the u-error."""
_SNAP_FLOATS = 4 * _NARROWEST
"""A peak within this many floats of 0 or of an end of the domain is taken to lie exactly there."""
_ZOOM = np.linspace(0, 1, 17)
"""The points at which `climb` reads a bracket. It keeps 2 of the 16 gaps, so the bracket shrinks 8 times."""
_ZOOMS = 18
"""The most rounds of `climb`. 8**18 = 2**54, which exceeds the 53 bits of a float."""
_LAST_BRACKET_FLOATS = 8
"""`climb` stops at a bracket of this many floats, as the points of `_ZOOM` are then half a float apart."""

# Fitting a power law, density = distance**-exponent, next to it.
_REACH = 2.0**18
"""The power law covers this many floats on each side of a pole.

With a longer reach, rounding disturbs the remaining density less, but the power law must hold further out.
"""
_PROBE_OCTAVES = 4
"""The exponent is measured twice, between three distances that are this many octaves apart."""
_PROBES = np.array([2.0 ** (-2 * _PROBE_OCTAVES), 2.0**-_PROBE_OCTAVES, 1])
"""Those distances, as shares of the reach. The nearest is 2**10 floats from the pole."""
_LEAST_EXPONENT = 0.01
"""With a smaller exponent the density is nearly flat, and is not treated as a pole."""
_EXPONENT_TOLERANCE = 0.05
"""The relative difference allowed between the two measurements. A looser one admits rougher power laws."""
_LEAST_POWER = 1e-4
"""The mass grows as distance**(1 - exponent). Below this power, it counts as divergent, as it is at 0."""


def climb(density: ArrayFunction, left: Array, right: Array) -> Array:
    """Return the highest point in each bracket by a repeated grid search. Each must hold a single peak."""
    rows = np.arange(left.size)
    for _ in range(_ZOOMS):
        x = np.clip(left[:, None] + (right - left)[:, None] * _ZOOM, left[:, None], right[:, None])
        top = density(x).argmax(axis=1)
        if np.all(right - left <= _LAST_BRACKET_FLOATS * ulp(left, right)):
            break
        left = x[rows, np.maximum(top - 1, 0)]
        right = x[rows, np.minimum(top + 1, _ZOOM.size - 1)]
    return x[rows, top]


def _peaks(density: ArrayFunction, pieces: Pieces, low: float, high: float) -> list[float]:
    """Return the candidates for poles: the highest point of each cluster of very narrow pieces with mass."""
    floats = ulp(pieces.left, pieces.right)
    has_mass = pieces.masses > _SUSPECT_MASS * pieces.masses.sum()
    narrow = (pieces.right - pieces.left < _SUSPECT_FLOATS * floats) & has_mass
    left = pieces.left[narrow]
    right = pieces.right[narrow]
    floats = floats[narrow]
    if not left.size:
        return []
    # A new cluster starts where the power laws of two poles would not overlap.
    apart = left[1:] - right[:-1] > 2 * _REACH * floats[1:]
    left = left[np.append(True, apart)]
    right = right[np.append(apart, True)]
    peaks = climb(density, np.maximum(left, low), right)
    for exact in low, high, 0.0:  # A density may well be written to give 0 or NaN at its pole.
        peaks[abs(peaks - exact) <= _SNAP_FLOATS * ulp(peaks, peaks)] = exact
    return peaks.tolist()


def _power_law(density: ArrayFunction, pole: float, reach: float) -> Pieces | None:
    """The pieces between a pole and pole + reach, or None if the density does not grow like a power there."""
    near, middle, far = density(pole + reach * _PROBES)
    if not near > middle > far > 0:
        return None
    inner = math.log2(near / middle) / _PROBE_OCTAVES
    outer = math.log2(middle / far) / _PROBE_OCTAVES
    if outer < _LEAST_EXPONENT or abs(inner - outer) > _EXPONENT_TOLERANCE * outer:
        return None
    if (power := 1 - outer) < _LEAST_POWER:
        raise ValueError(f"the density must have a finite integral, but its pole at {pole} is too strong")
    mass = far * reach / power
    measure = from_cumulative(lambda x: mass * ((x - pole) / reach) ** power, abs(mass))
    return fit(measure, [pole, pole + reach], 1)


def fit_density(density: ArrayFunction, cuts: Array) -> Pieces:
    """Pieces from the least cut to the greatest. `density` may be infinite at a pole."""

    def finite(x: Array) -> Array:
        y = density(x)
        infinite = np.isinf(y)
        # `x` has a row for each interval. More infinite points than rows are not taken for isolated poles.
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
    joined = Pieces.join(
        [fit(from_density(outside), np.append(cuts, edges), _NARROWEST), *(law for *_, law in spans)]
    )
    order = np.argsort(joined.left, kind="stable")
    return Pieces(*(column[order] for column in vars(joined).values()))
