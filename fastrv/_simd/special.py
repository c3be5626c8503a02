"""The error function, the normal cdf and the gamma function of any float64.

Each is within 5 ulp, except that the log of the gamma function is only within 1e-15 beside its zeros.
"""

import math

from .._backend.language.marks import inline, unrolled
from . import coefficients as k
from .elementary import sincos
from .extended import Pair, exact_sum, exp_of_pair, log_as_pair, product, rounded
from .intrinsics import at_most, floor, fma, horner, select

_STIRLING_FROM = 10.0
"""From here on, Stirling's series is used. Below, the recurrence Gamma(x + 1) = x Gamma(x) is."""
_FACTORS = 8
"""The most steps of the recurrence that it takes to get from below `_STIRLING_FROM` to below 2.5."""


@inline
def _scaled_erfc(x: float) -> float:
    """Return erfc(x) e**(x**2) for x >= 0.

    Times 1 + 2 x, that stays between 1 and 1.3, and is smooth in t = (x - 4) / (x + 4). So one polynomial
    serves up to x = 28, beyond which erfc underflows.
    """
    x = at_most(x, 28.0)
    reciprocal = 1.0 / (x + 4.0)
    t = (x - 4.0) * reciprocal
    t = fma(fma(-t, x, fma(t + 1.0, -4.0, x)), reciprocal, t)  # A Newton step removes the roundings.
    return (1.0 + horner(t, k.ERFC)) / fma(2.0, x, 1.0)


@inline
def _upper_tail(x: float) -> float:
    """Return erfc |x|."""
    high, low = product(x, 0.0, -x, 0.0)
    return exp_of_pair(high, low) * _scaled_erfc(abs(x))


@inline
def erfc(x: float) -> float:
    tail = _upper_tail(x)
    return select(x == 0.0, 1.0, select(x < 0.0, 2.0 - tail, tail))


@inline
def erf(x: float) -> float:
    near_zero = fma(x, horner(x * x, k.ERF), x)
    return math.copysign(select(abs(x) < 1.0, near_zero, 1.0 - _upper_tail(x)), x)


@inline
def normal_cdf(x: float) -> float:
    """Return erfc(-x / sqrt(2)) / 2. The exponent comes from x itself, which is not rounded."""
    high, low = product(x, 0.0, -0.5 * x, 0.0)
    tail = exp_of_pair(high, low) * (0.5 * _scaled_erfc(abs(x) * math.sqrt(0.5)))
    return select(x == 0.0, 0.5, select(x > 0.0, 1.0 - tail, tail))


@unrolled
def _by_recurrence(x: float) -> Pair:
    """Return Gamma(x) for 1.5 <= x < 10, x Gamma(x) from 0.5 to 1.5, and x (x + 1) Gamma(x) below 0.5.

    Each is Gamma(2 + t) with |t| <= 1/2, times the factors x - 1, x - 2, ... down to 2 + t.
    """
    nearest = select(x < 0.5, 0.0, floor(x + 0.5))
    t = x - nearest
    high, low = exact_sum(1.0, t * horner(t, k.GAMMA))
    for j in range(_FACTORS):
        high, low = product(high, low, select(nearest > j + 2.0, t + (j + 2.0), 1.0), 0.0)
    return high, low


@inline
def _by_stirling(x: float, log_high: float, log_low: float) -> Pair:
    """Return ln Gamma(x) = (x - 1/2)(ln x - 1) + (ln 2 pi - 1) / 2 + P(1 / x**2) / x, for x >= 10."""
    high, low = product(x - 0.5, 0.0, log_high - 1.0, log_low)
    reciprocal = 1.0 / x
    high, error = exact_sum(high, k.STIRLING_CONSTANT[0])
    series = fma(reciprocal, horner(reciprocal * reciprocal, k.STIRLING), k.STIRLING_CONSTANT[1])
    return high, low + error + series


@inline
def _log_gamma(x: float) -> tuple[float, float, float]:
    """Return ln |Gamma(x)| as a pair, and sin(pi |x|).

    For a = |x|, Gamma(a) is written G / d, with the divisor d that `_by_recurrence` leaves out. A negative x
    is reflected: |Gamma(-a)| = pi d / (a |sin(pi a)| G).
    """
    size = abs(x)
    is_small = size < _STIRLING_FROM
    value, value_low = _by_recurrence(size)
    log_high, log_low = log_as_pair(select(is_small, value, size))
    large_high, large_low = _by_stirling(size, log_high, log_low)
    high = select(is_small, log_high, large_high)
    low = select(is_small, log_low + value_low / value, large_low)
    divisor = select(size < 0.5, fma(size, size, size), select(size < 1.5, size, 1.0))

    sine, _ = sincos(0.5 * size - floor(0.5 * size))
    is_reflected = x < -(2.0**-60)  # Nearer to 0, |Gamma(x)| is 1 / |x| on both sides.
    divisor = select(is_reflected, size / divisor * abs(sine) / math.pi, divisor)
    sign = select(is_reflected, -1.0, 1.0)
    divisor_high, divisor_low = log_as_pair(divisor)
    high, error = exact_sum(sign * high, -divisor_high)
    is_pole = (x <= 0.0) & (floor(x) == x)
    return select(is_pole, math.inf, high), fma(sign, low, error - divisor_low), sine


@inline
def log_gamma(x: float) -> float:
    """Return ln |Gamma(x)|, which is infinite at the poles."""
    high, low, _ = _log_gamma(x)
    return rounded(high, low)


@inline
def gamma(x: float) -> float:
    """Return Gamma(x). At the poles it is NaN, except that a zero gives the infinity of its own sign."""
    high, low, sine = _log_gamma(x)
    size = exp_of_pair(high, low)
    value = math.copysign(size, select(x < -0.5, -sine, x))
    return select((x < 0.0) & (floor(x) == x), math.nan, value)
