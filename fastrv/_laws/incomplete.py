"""Poisson and binomial probabilities, and the tails of the gamma and beta distributions, at any size.

The textbook formulas subtract logarithms of the size of ``a * log(a)``, and so lose all their digits when a
parameter is huge. These functions work from the *excess* instead, which is how far the point is from the
centre of the distribution. The caller knows the excess with more digits than a subtraction here would leave.
"""

import functools
import math
from typing import Any

import numpy as np
from scipy import special

from .numerics import GAUSS_NODES, GAUSS_WEIGHTS, column, log1p_minus, product_minus, reach, replaced

_STIRLING_FROM = 20
"""From here on, four terms of Stirling's series give the logarithm of a factorial to 15 digits."""
FAR_TAIL = 1e-100
"""A beta tail below this comes from `beta_fraction`, since SciPy's intermediate results may underflow."""
_BELL_FROM = 1e4
"""From this shape on, a tail is integrated by Gauss-Legendre quadrature.

The density is then so nearly normal that a fixed rule is enough. SciPy's series and continued fractions stop
too early at larger shapes.
"""


def log_poisson(k: Any, mean: Any, excess: Any) -> Any:
    """Return the logarithm of ``mean**k * exp(-mean) / k!`` for a real k >= 0. `excess` is ``mean - k``."""
    direct = special.xlogy(k, mean) - mean - special.gammaln(k + 1)
    return replaced(direct, k >= _STIRLING_FROM, _by_stirling, mean, k, excess, at_once=1 << 14)


def _by_stirling(mean: Any, k: Any, excess: Any) -> Any:
    """Return `log_poisson` for a large k, with Stirling's series for the factorial."""
    w = 1 / (k * k)
    correction = (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w / 1680))) / k
    # Take two logarithms where the quotient could underflow.
    log_ratio = np.where(mean > 1e-290 * k, np.log(mean / k), np.log(mean) - np.log(k))
    exponent = np.where(excess > -k / 2, k * log1p_minus(excess / k), k * log_ratio - excess)
    return exponent - correction - (np.log(k) + math.log(2 * math.pi)) / 2


def log_binomial(successes: Any, failures: Any, p: Any, q: Any, excess: Any) -> Any:
    """Return the logarithm of a binomial probability for real counts. `excess` is ``n * p - successes``.

    It is computed as the probability of two Poisson counts, given that their sum is n.
    """
    n = successes + failures
    return (
        log_poisson(successes, n * p, excess) + log_poisson(failures, n * q, -excess) - log_poisson(n, n, 0)
    )


def beta_excess(a: Any, b: Any, x: Any) -> Any:
    """Return ``(a + b) * x - a`` with all its digits."""
    total = a + b
    lost_in_total = np.minimum(a, b) - (total - np.maximum(a, b))
    return product_minus(total, x, a) + lost_in_total * x


def log_gamma_kernel(a: Any, x: Any, excess: Any) -> Any:
    """Return the logarithm of x times the gamma density. `excess` is ``x - a``."""
    return np.log(a) + log_poisson(a, x, excess)


def log_beta_kernel(a: Any, b: Any, x: Any, y: Any, excess: Any) -> Any:
    """Return the logarithm of ``x * y`` times the beta density. `y` is 1 - x. See `beta_excess`."""
    return np.log(a) + np.log(b) - np.log(a + b) + log_binomial(a, b, x, y, excess)


def gamma_tail(upper: bool, a: Any, x: Any, excess: Any) -> Any:
    """Return the probability that a gamma variate with shape a is below x, or with `upper` above it."""
    is_bell = a >= _BELL_FROM
    usual = (special.gammaincc if upper else special.gammainc)(np.where(is_bell, math.nan, a), x)
    return replaced(np.minimum(usual, 1), is_bell, functools.partial(_gamma_bell, upper), excess, a, x)


def _gamma_bell(upper: bool, excess: Any, a: Any, x: Any) -> Any:
    tail = _bell_tail(log_gamma_kernel(a, x, excess), excess, a, 0.0, 0.0)
    return np.where((excess > 0) == upper, tail, 1 - tail)


def beta_tail(upper: bool, a: Any, b: Any, x: Any, y: Any, excess: Any) -> Any:
    """Return the probability that a beta variate is below x, or with `upper` above it."""
    if upper:
        a, b, x, y, excess = b, a, y, x, -excess
    is_bell = np.minimum(a, b) >= _BELL_FROM
    # Near 1, x has lost the digits that y has. SciPy's complement keeps them, but takes ten times as long.
    is_near_one = y < 1e-2
    first = np.where(is_near_one, b, a)
    second = np.where(is_near_one, a, b)
    found = special.betainc(np.where(is_bell, math.nan, first), second, np.where(is_near_one, y, x))
    found = np.where(is_near_one, 1 - found, found)
    found = replaced(found, is_near_one & (found < 1e-3), special.betaincc, b, a, y)
    found = replaced(found, (found < FAR_TAIL) & (excess < 0), _far_beta_tail, excess, a, b, x, y)
    found = replaced(found, is_bell, _beta_bell, excess, a, b, x, y)
    return np.where((a == b) & (excess == 0), 0.5, found)


def _far_beta_tail(excess: Any, a: Any, b: Any, x: Any, y: Any) -> Any:
    return np.nan_to_num(
        np.exp(log_beta_kernel(a, b, x, y, excess) - np.log(beta_fraction(a, b, x, y, excess)))
    )


def beta_fraction(a: Any, b: Any, x: Any, y: Any, excess: Any) -> Any:
    """Return ``exp(log_beta_kernel(...))`` divided by the lower tail, for a tail below `FAR_TAIL`.

    This is the even part of the incomplete beta function's continued fraction. So far out in the tail, 12
    terms are enough.
    """
    rest = 0
    for m in range(12, 0, -1):
        shared = m * (b - m) * x / (a + 2 * m - 1)
        numerator = (a + m - 1) / (a + 2 * m - 1) * ((a + b + m - 1) * x) * shared
        denominator = m + shared + (a + m) / (a + 2 * m + 1) * (1 - excess + m * (1 + y))
        rest = numerator / (denominator + rest)
    return a / (a + 1) * (1 - excess) + rest


def _beta_bell(excess: Any, a: Any, b: Any, x: Any, y: Any) -> Any:
    # The integral keeps its digits when it is written in the smaller of x and y.
    kept = x < 0.5
    log_kernel = log_beta_kernel(a, b, x, y, excess)
    tail = _bell_tail(
        log_kernel, np.where(kept, excess, -excess), np.where(kept, a, b), a + b, np.minimum(x, y)
    )
    return np.where(np.where(kept, excess > 0, excess >= 0), 1 - tail, tail)


def _bell_tail(log_kernel: Any, excess: Any, a: Any, total: Any, x: Any) -> Any:
    """Return the tail of a beta distribution beyond x, on the side away from its centre, by quadrature.

    `total` is a + b. With `total` and `x` both 0, the result is the tail of a gamma distribution. The
    variable of integration, t, is the relative change in the odds x / (1 - x), or in the gamma variate.
    """
    length = reach(abs(excess), a - total * x * x)
    length = np.where(excess > 0, length, -length)
    t = column(length) * GAUSS_NODES
    logs = column(a) * log1p_minus(t) - column(excess) * t - column(total) * log1p_minus(column(x) * t)
    integral = (np.exp(logs) / (1 + t)) @ GAUSS_WEIGHTS * abs(length)
    # Below exp(-1000), the tail underflows to 0.
    return np.where(log_kernel > -1000, np.exp(log_kernel + np.log(integral)), 0)
