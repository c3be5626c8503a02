"""The quantiles that intervals need: Student's, the beta's and the binomial's, all from the beta's tails.

SciPy has them, but importing it takes longer than most runs, and its last bits depend on the platform.
"""

import functools
from typing import Any

import numpy as np

from .._backend.extension.wrappers import c_function
from .._backend.language.annotations import Doubles
from .._backend.language.casts import int64, uint64
from .._backend.language.marks import inline
from .._methods.log_pmf import deviance, gamma_excess
from .._simd.elementary import exp, log
from .._simd.intrinsics import as_double, as_word, floor
from .moments import Array

_NEARLY_NORMAL = 1e5
"""From this variance of a count on, a correction for its skew is as good as the series, and far quicker."""
_AS_GOOD_AS_INFINITE = 1e20


@inline
def _log_weight(k: float, mean: float, gap: float) -> float:
    """ln(mean**k e**-mean / k!), for any k > 0."""
    return -(deviance(k, mean, gap) if k >= 0.5 else k * log(k / mean) - gap) - gamma_excess(k)


@inline
def _below(a: float, b: float, x: float, y: float) -> float:
    """P(X <= x) for X from Beta(a, b), where y = 1 - x, by its series of positive terms."""
    n = a + b
    gap = a * y - b * x
    term = b / n * exp(_log_weight(a, n * x, gap) + _log_weight(b, n * y, -gap) + gamma_excess(n))
    if not term > 1e-290:
        return 0.0 if gap > 0 else 1.0
    total = term
    k = 0.0
    while term > 2.0**-60 * total:
        term *= (n + k) * x / (a + 1 + k)
        total = total + term
        k = k + 1
    return total


@inline
def _tail(a: float, b: float, x: float, y: float, upper: bool) -> float:
    """The series runs from the side that x is on, unless it would take too many terms there."""
    from_below = x < 0.01 or (y >= 0.01 and a * y >= b * x)
    share = _below(
        a if from_below else b, b if from_below else a, x if from_below else y, y if from_below else x
    )
    return share if from_below != upper else 1 - share


def _odds(a: Doubles, b: Doubles, count: int, tail: float, upper: bool, out: Doubles) -> None:
    """x / (1 - x) for each x that cuts off this tail, by bisection of its encoding."""
    for k in range(count):
        low = int64(as_word(1e-100))
        high = int64(as_word(1e100))
        while high - low > 16:
            middle = low + (high - low) // 2
            odds = as_double(uint64(middle))
            is_short = _tail(a[k], b[k], odds / (1 + odds), 1 / (1 + odds), upper) < tail
            low, high = (middle, high) if is_short != upper else (low, middle)
        out[k] = as_double(uint64(high))


def _binomial(
    n: float, levels: Doubles, count: int, tail: float, upper: bool, least: Doubles, out: Doubles
) -> None:
    """The least k with P(K <= k) >= tail; or for the upper end, with P(K > k) <= tail.

    Each is found by bisection between `least` and what `out` holds at first.
    """
    for j in range(count):
        p = levels[j]
        low = least[j] - 1
        high = out[j]
        while low < floor(0.5 * (low + high)) < high:
            k = floor(0.5 * (low + high))
            share = _tail(k + 1, n - k, p, 1 - p, not upper)
            low, high = (low, k) if (share <= tail if upper else share >= tail) else (k, high)
        out[j] = high


def _odds_at(a: Any, b: Any, tail: float, upper: bool) -> Array:
    first, second = (np.array(x, np.float64, ndmin=1) for x in np.broadcast_arrays(a, b))
    c_function(_odds)(first, second, first.size, tail, upper, odds := np.empty(first.size))
    return odds


def student_quantile(freedom: Any, tail: float) -> Array:
    """The t that cuts off an upper tail of less than a half. It takes a number or a row."""
    known = np.array(freedom, np.float64, ndmin=1)
    which = slice(None)
    if np.all(known == known[:1]):
        known, which = known[:1], np.zeros(known.size, np.intp)  # type: ignore[assignment]
    return np.sqrt(known * _odds_at(0.5, known / 2, 2 * tail, True))[which]


@functools.lru_cache(16)
def normal_quantile(tail: float) -> float:
    """The z that cuts off an upper tail of less than a half."""
    return student_quantile(_AS_GOOD_AS_INFINITE, tail).item()


def _skewed_normal(mean: Any, variance: Any, lean: Any, tail: float, upper: bool) -> Any:
    """Cornish and Fisher's first correction. `lean` is the third central moment over the variance."""
    z = normal_quantile(tail)
    return mean + (z if upper else -z) * np.sqrt(variance) + lean * (z * z - 1) / 6


def beta_quantile(a: Array, b: Array, tail: float, upper: bool) -> Array:
    n = a + b
    is_exact = np.minimum(a, b) < _NEARLY_NORMAL
    found = _skewed_normal(a / n, a / n * (b / n) / (n + 1), 2 * (b - a) / n / (n + 2), tail, upper)
    odds = _odds_at(a[is_exact], b[is_exact], tail, upper)
    found[is_exact] = odds / (1 + odds)
    return found


def binomial_ranks(n: int, levels: Array, tail: float) -> list[Array]:
    """The counts of n trials that cut off each tail.

    The next term of Cornish and Fisher's expansion is less than (1 + z**3) / 16 over the standard deviation.
    A count is looked for exactly only where an error of twice that could change it, and only that far off.
    """
    variance = n * levels * (1 - levels)
    ends = []
    z = normal_quantile(tail)
    doubt = np.where(variance > 25 + 4 * z * z, (1 + z * z * z) / 8 / np.sqrt(variance), n + z * z)
    for upper in False, True:
        estimate = _skewed_normal(n * levels, variance, 1 - 2 * levels, tail, upper) - 0.5
        least, most = np.clip(np.ceil([estimate - doubt, estimate + doubt]), 0, n)
        is_open = (variance < _NEARLY_NORMAL) & (least < most)
        exact = levels[is_open]
        counts = most[is_open]
        c_function(_binomial)(n, exact, exact.size, tail, upper, least[is_open], counts)
        ends.append(np.ceil(estimate))
        ends[-1][is_open] = counts
    return ends
