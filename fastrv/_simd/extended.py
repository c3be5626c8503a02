"""A logarithm and an exponential with about 64 significant bits, for functions that are built from them.

In x**y = exp(y ln x), the exponential multiplies the logarithm's rounding error by up to 745. So these
functions pass a number as the unevaluated sum of two floats, `high` and a far smaller `low` (double-double
arithmetic). Like those of `elementary.py`, they vectorise and give the same bits on every CPU.
"""

import math

from .._backend.language.marks import inline
from . import coefficients as k
from .elementary import ROUND64
from .intrinsics import fma, horner, select, split, two_factors

Pair = tuple[float, float]

_EXP_LIMIT = 750.0
"""Beyond this, e**x is 0 or infinite: the smallest subnormal number is e**-744.4."""


@inline
def exact_sum(a: float, b: float) -> Pair:
    """Return a + b rounded, and the error of that rounding (Knuth's two-sum)."""
    total = a + b
    part_of_b = total - a
    return total, (a - (total - part_of_b)) + (b - part_of_b)


@inline
def product(a_high: float, a_low: float, b_high: float, b_low: float) -> Pair:
    """Multiply two pairs. If the product overflows, its low part is not finite."""
    high = a_high * b_high
    return high, fma(a_high, b_high, -high) + fma(a_high, b_low, a_low * b_high)


@inline
def rounded(high: float, low: float) -> float:
    """Return the float nearest to a pair. The low part of an infinity is ignored."""
    return select(abs(high) < math.inf, high + low, high)


@inline
def log_as_pair(x: float) -> Pair:
    """Return ln x for any x, as a pair.

    With x = m 2**e and s = (m - 1) / (m + 1), ln x = e ln 2 + 2 s + 2/3 s**3 + s**5 P(s**2). Since
    |s| < 0.172, the last term is below 2**-12 of the whole, and only that one is computed in plain floats.
    """
    is_small = x < 1.0
    # Scaling by 2**60 makes any subnormal x normal, as `split` requires.
    mantissa, shifted_exponent, _ = split(x * select(is_small, 2.0**60, 1.0))
    exponent = shifted_exponent * 2.0**-52 - select(is_small, 60.0, 0.0)
    numerator = mantissa - 1.0
    denominator, denominator_low = exact_sum(mantissa, 1.0)
    reciprocal = 1.0 / denominator
    s = numerator * reciprocal
    s_low = fma(-s, denominator_low, fma(-s, denominator, numerator)) * reciprocal
    square, square_low = product(s, s_low, s, s_low)
    cube, cube_low = product(square, square_low, s, s_low)
    third_term, low = product(cube, cube_low, k.TWO_THIRDS[0], k.TWO_THIRDS[1])
    low += fma(cube * square, horner(square, k.LOG_EXTENDED), fma(exponent, k.LN2[1], 2.0 * s_low))
    series, series_error = exact_sum(2.0 * s, third_term)
    high, error = exact_sum(exponent * k.LN2[0], series)
    high, low = exact_sum(high, low + series_error + error)
    is_ordinary = (x > 0.0) & (x < math.inf)
    special = select(x == 0.0, -math.inf, select(x > 0.0, x, math.nan))
    return select(is_ordinary, high, special), select(is_ordinary, low, 0.0)


@inline
def exp_of_pair(high: float, low: float) -> float:
    """Return e**(high + low) for any `high`, by the method of `elementary.exp`.

    The error before the last rounding is below half an ulp. So a result that is a float, such as
    10.0**2 or Gamma(5), is exact.
    """
    low = select(abs(high) < _EXP_LIMIT, low, 0.0)
    high = select(high < -_EXP_LIMIT, -_EXP_LIMIT, select(high > _EXP_LIMIT, _EXP_LIMIT, high))
    rounder = ROUND64 + 2 * 1023  # `two_factors` wants n plus twice the exponent bias.
    biased = fma(high, k.LOG2_E[0], rounder)
    n = biased - rounder
    r, r_low = exact_sum(fma(n, -k.LN2[0], high), fma(n, -k.LN2[1], low))
    linear, error = exact_sum(1.0, r)
    near_one = linear + fma(r * r, horner(r, k.EXP64), fma(r_low, linear, error))
    first, second = two_factors(biased)
    return near_one * first * second
