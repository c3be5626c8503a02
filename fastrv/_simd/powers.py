"""Powers, roots, logarithms to other bases and hyperbolic functions of any float64, within 4 ulp.

At infinities, at NaN and outside its domain, each gives what NumPy's function of the same name gives.
"""

import math

from .._backend.language.marks import inline
from . import coefficients as k
from . import elementary
from .extended import exact_sum, exp_of_pair, log_as_pair, product, rounded
from .intrinsics import floor, fma, horner, select, sqrt

_SQUARE_IS_SAFE = 2.0**500
"""Between the reciprocal of this number and itself, a square neither overflows nor becomes subnormal."""


@inline
def power(x: float, y: float) -> float:
    """Return x**y. It is exact if the true result is a float."""
    log_high, log_low = log_as_pair(abs(x))
    high, low = product(log_high, log_low, y, 0.0)
    magnitude = select((y == 0.0) | (abs(x) == 1.0), 1.0, exp_of_pair(high, low))
    is_integer = floor(y) == y
    is_odd = is_integer & (floor(0.5 * y) != 0.5 * y)
    is_undefined = (x < 0.0) & (not is_integer) & (x > -math.inf)
    return select(is_undefined, math.nan, select(is_odd, math.copysign(magnitude, x), magnitude))


@inline
def exp2(x: float) -> float:
    high, low = product(x, 0.0, k.LN2[0], k.LN2[1])
    return exp_of_pair(high, low)


@inline
def cbrt(x: float) -> float:
    log_high, log_low = log_as_pair(abs(x))
    high, low = product(log_high, log_low, 0.5 * k.TWO_THIRDS[0], 0.5 * k.TWO_THIRDS[1])
    return math.copysign(exp_of_pair(high, low), x)


@inline
def hypot(x: float, y: float) -> float:
    """Return sqrt(x**2 + y**2). Very large or small arguments are first scaled by a power of 2."""
    is_large = (abs(x) > _SQUARE_IS_SAFE) | (abs(y) > _SQUARE_IS_SAFE)
    is_small = (abs(x) < 1 / _SQUARE_IS_SAFE) & (abs(y) < 1 / _SQUARE_IS_SAFE)
    scale = select(is_large, 2.0**-600, select(is_small, 2.0**600, 1.0))
    inverse_scale = select(is_large, 2.0**600, select(is_small, 2.0**-600, 1.0))
    length = sqrt(fma(x * scale, x * scale, (y * scale) * (y * scale))) * inverse_scale
    return select((abs(x) == math.inf) | (abs(y) == math.inf), math.inf, length)


@inline
def log2(x: float) -> float:
    log_high, log_low = log_as_pair(x)
    high, low = product(log_high, log_low, k.LOG2_E[0], k.LOG2_E[1])
    return rounded(high, low)


@inline
def log10(x: float) -> float:
    log_high, log_low = log_as_pair(x)
    high, low = product(log_high, log_low, k.LOG10_E[0], k.LOG10_E[1])
    return rounded(high, low)


@inline
def log1p(x: float) -> float:
    """Return ln(1 + x) for any x, as ln u + d / u, where u is 1 + x rounded and d is the rounding error."""
    total, error = exact_sum(1.0, x)
    return math.copysign(rounded(elementary.log(total), error / total), x)


@inline
def _half_exp(x: float) -> float:
    """Return e**x / 2, which is finite a little further than e**x is."""
    high, low = exact_sum(x, -k.LN2[0])
    return exp_of_pair(high, low - k.LN2[1])


@inline
def sinh(x: float) -> float:
    half = _half_exp(abs(x))
    near_zero = fma(x * x * x, horner(x * x, k.SINH), x)  # There the difference would cancel.
    return math.copysign(select(abs(x) < 1.0, near_zero, half - 0.25 / half), x)


@inline
def cosh(x: float) -> float:
    half = _half_exp(abs(x))
    return half + 0.25 / half


@inline
def tanh(x: float) -> float:
    change = elementary.expm1(-2.0 * abs(x))
    return math.copysign(change / (change + 2.0), x)


@inline
def arcsinh(x: float) -> float:
    """Return ln(x + sqrt(x**2 + 1)), arranged so that nothing cancels. For a huge x it is ln 2x."""
    size = abs(x)
    is_huge = size > _SQUARE_IS_SAFE
    excess = select(is_huge, size, size + x * x / (1.0 + sqrt(fma(x, x, 1.0))))
    return math.copysign(log1p(excess) + select(is_huge, elementary.LN2, 0.0), x)


@inline
def arccosh(x: float) -> float:
    """Return ln(x + sqrt(x**2 - 1)), arranged so that nothing cancels. For a huge x it is ln 2x."""
    is_huge = x > _SQUARE_IS_SAFE
    excess = select(is_huge, x, (x - 1.0) + sqrt(fma(x, x, -1.0)))
    return select(x < 1.0, math.nan, log1p(excess) + select(is_huge, elementary.LN2, 0.0))


@inline
def arctanh(x: float) -> float:
    return math.copysign(0.5 * log1p(2.0 * abs(x) / (1.0 - abs(x))), x)
