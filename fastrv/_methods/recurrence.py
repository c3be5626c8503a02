"""Inversion for the distributions of counts whose probabilities obey a recurrence.

The Poisson, binomial, negative binomial and hypergeometric families all have

    P(k + 1) / P(k) = scale (u + v k) (w + x k) / ((k + 1) (y + z k))

for their own seven numbers, called the *ratio* here. Working outward from the mode needs no special
function, cannot underflow, and stops where the terms become negligible.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend.extension.wrappers import c_function
from .._backend.language.annotations import Doubles
from .._backend.language.casts import int32
from .._backend.language.marks import inline, unrolled
from .._runtime.checks import Reals, is_single, within
from .._runtime.job import BoundRecipe
from .._simd.intrinsics import fma
from . import cdf_tables
from .steps import unsigned


class Ratio(NamedTuple):
    scale: float
    u: float
    v: float
    w: float
    x: float
    y: float
    z: float


LARGEST_AUTO_VARIANCE = 2500.0
"""The largest variance for which the method "auto" searches outward from the mode.

That search takes time in proportion to the standard deviation.
"""
_LARGEST_TABLED = 1e10
"""The largest variance that the method "inverse" accepts with scalar parameters, which share one table."""
LARGEST_SEARCHED = 1e5
"""The largest variance for "inverse" with arrays of parameters, where each value needs a search."""
SMALL_MEAN = 10.0
"""`quick_search` is for means below this, at which few values need more than `_FIXED_STEPS` terms."""
_NEGLIGIBLE = 2.0**-72
"""A count is left out if its probability is at most this share of the mode's."""
_FIXED_STEPS = 24
"""The number of terms that `quick_search` sums. More would slow every value, and leave fewer to `search`."""


def require_invertible(variance: Reals) -> None:
    """Raise an error if the variance is too large for the method "inverse".

    The method takes time in proportion to the standard deviation: once for a table if the parameters are
    scalars, and otherwise for each value.
    """
    most, form = (_LARGEST_TABLED, "") if is_single(variance) else (LARGEST_SEARCHED, " with arrays")
    within("inverse", variance <= most, "the variance", f"at most {most:g}{form}", variance)


@inline
def _parts(k: float, ratio: Ratio) -> tuple[float, float]:
    """Return the numerator and the denominator of P(k + 1) / P(k)."""
    scale, u, v, w, x, y, z = ratio
    return scale * fma(v, k, u) * fma(x, k, w), (k + 1) * fma(z, k, y)


@inline
def step(k: float, upward: bool, ratio: Ratio) -> float:
    """Return P(k + 1) / P(k) if `upward`, and otherwise P(k - 1) / P(k)."""
    top, bottom = _parts(k if upward else k - 1, ratio)
    return (top if upward else bottom) / (bottom if upward else top)


@inline
def _reach(mode: float, upward: bool, ratio: Ratio) -> tuple[float, float, float]:
    """Walk from the mode in one direction, as far as the last count that is not negligible.

    Return that count, its weight, and the sum of the weights on that side without the mode's. A weight is
    P(k) / P(mode).
    """
    k = mode
    weight = 1.0
    total = 0.0
    while upward or k > 0:
        following = weight * step(k, upward, ratio)
        if not following > _NEGLIGIBLE:
            break
        k = k + 1 if upward else k - 1
        weight = following
        total = total + following
    return k, weight, total


@inline
def search(s: float, mode: float, ratio: Ratio) -> float:
    """Return the least k with U < F(k), for the signed uniform `s` and the cdf F.

    The sum starts from the tail that U is in, so both tails keep their digits.
    """
    low, low_weight, under = _reach(mode, False, ratio)
    high, high_weight, over = _reach(mode, True, ratio)
    upward = s >= 0
    k, end, weight = (low, high, low_weight) if upward else (high, low, high_weight)
    left = abs(s) * (under + 1 + over) - weight
    while k != end and (left >= 0 if upward else left > 0):
        weight *= step(k, upward, ratio)
        k = k + 1 if upward else k - 1
        left = left - weight
    return k


@inline
def _next_term(left: float, term: float, k: float, ratio: Ratio) -> tuple[float, float]:
    """Subtract P(k + 1) from what is left of U, and return the difference and P(k + 1).

    `term` is P(k). To save a division, both results are multiplied by the ratio's denominator.
    """
    top, bottom = _parts(k, ratio)
    return fma(left, bottom, -term * top), term * top


@inline
def _is_unsure(s: float, k: float) -> bool:
    """Return whether the terms ran out, or U is so near 1 that a sum from 0 has too few digits."""
    return (k == _FIXED_STEPS) | ((s < 0) & (s > -(2.0**-20)))


@unrolled
def quick_search(s: float, first: float, ratio: Ratio) -> tuple[float, bool]:
    """Search upward from P(0) = `first` in a fixed number of steps, for a mean below `SMALL_MEAN`.

    Return the count, and whether it is in doubt, in which case the caller must use `search`.
    """
    left = unsigned(s) - first
    term = first
    passed = 0
    for j in range(_FIXED_STEPS):
        passed += left >= 0
        left, term = _next_term(left, term, float(j), ratio)
    k = float(int32(passed))
    return k, _is_unsure(s, k)


@inline
def short_search(s: float, first: float, ratio: Ratio) -> tuple[float, bool]:
    """Return what `quick_search` does, by a loop that stops early. This suits one value at a time."""
    left = unsigned(s) - first
    term = first
    k = 0.0
    while left >= 0 and k < _FIXED_STEPS:
        left, term = _next_term(left, term, k, ratio)
        k += 1
    return k, _is_unsure(s, k)


def _fill_weights(
    mode: float,
    scale: float,
    u: float,
    v: float,
    w: float,
    x: float,
    y: float,
    z: float,
    reach: int,
    out: Doubles,
) -> int:
    """Write P(k) / P(mode) into `out`, with the mode at the index `reach`.

    Return 1, or 0 if the weights are not yet negligible at a distance of `reach` from the mode.
    """
    ratio = Ratio(scale, u, v, w, x, y, z)
    for direction in range(-1, 2, 2):
        k = mode
        at = reach
        weight = 1.0
        while weight > _NEGLIGIBLE and k >= 0:
            if at < 0 or at > 2 * reach:
                return 0
            out[at] = weight
            weight *= step(k, direction > 0, ratio)
            k = k + direction
            at = at + direction
    return 1


def _weights(mode: int, variance: float, ratio: Ratio) -> tuple[NDArray[np.float64], int]:
    """Return the weights of all the counts that are not negligible, and the least of those counts."""
    # A normal density becomes negligible at 10 standard deviations. A longer tail makes the loop try again.
    reach = int(12 * math.sqrt(variance)) + 32
    while not c_function(_fill_weights)(mode, *ratio, reach, out := np.zeros(2 * reach + 1)):
        reach *= 4
    kept = out.nonzero()[0]
    return out[kept[0] : kept[-1] + 1], mode - reach + int(kept[0])


@functools.lru_cache(8)
def by_guide(mode: int, variance: float, ratio: Ratio, first: int = 0, sign: int = 1) -> BoundRecipe:
    """Return the recipe and the guide table of the method "inverse". The variate is first + sign * count."""
    weights, low = _weights(mode, variance, ratio)
    if sign < 0:
        weights = weights[::-1].copy()
        low = -(low + weights.size - 1)
    return cdf_tables.by_guide, cdf_tables.guide_table(weights, first + low)
