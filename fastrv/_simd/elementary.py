"""log, exp and sincos for float64 and float32, within 2 ulp.

They use only operations that IEEE 754 defines exactly and no branch that LLVM cannot turn into a
select. So they vectorise, and give the same bits on every CPU, which the C library's do not.
"""

import math

from . import coefficients as k
from .bits import by_width, fma, has_bits, horner, split, two_to
from .compiler import inline
from .types import Real

LN2 = 0.6931471805599453
# ln 2 in two parts. The first is short, so that its product with an exponent is exact.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = 1.4286068203094173e-06
_LOG2_E = 1.4426950408889634
# Adding one of these rounds to a whole number, which lands in the low bits of the encoding.
_ROUND64, _ROUND32 = 1.5 * 2.0**52, 1.5 * 2.0**23


@inline
def _log_parts(f: Real, exponent: Real) -> Real:
    """ln((1 + f) * 2**exponent) for 1 + f in [sqrt(1/2), sqrt(2)]."""
    real = type(f)
    if by_width(f, True, False):
        # ln(1 + f) = 2 atanh(s) = f - s (f - ...), where the rounding of s only touches the small term.
        s = f / (real(2) + f)
        near_one = fma(s, fma(s * s, horner(s * s, k.LOG64), -f), f)
    else:
        near_one = fma(f * f, horner(f, k.LOG32), f)
    return fma(exponent, LN2, near_one)


@inline
def log_unit(x: Real) -> Real:
    """ln x for 0 < x <= 2**64, subnormals included. Cheaper than `log`."""
    real = type(x)
    mantissa, exponent = split(x * real(2.0**60))
    return _log_parts(mantissa - real(1), exponent - real(60))


@inline
def log(x: Real) -> Real:
    """ln x for any x."""
    real = type(x)
    small = x < real(1)
    mantissa, exponent = split(x * real(2.0**60) if small else x)
    value = _log_parts(mantissa - real(1), exponent - real(60) if small else exponent)
    special = real(-math.inf) if x == real(0) else (x if x > real(0) else real(math.nan))
    return value if (x > real(0)) & (x < real(math.inf)) else special


@inline
def log_folded(s: Real) -> Real:
    """ln U from its folded form: s = U where s > 0, else s = U - 1. Accurate at both ends of (0, 1]."""
    real = type(s)
    mantissa, exponent = split((s if s > real(0) else s + real(1)) * real(2.0**60))
    exponent -= real(60)
    return _log_parts(s if exponent == real(0) else mantissa - real(1), exponent)


@inline
def exp(x: Real) -> Real:
    """e**x for any x."""
    real = type(x)
    limit, rounder = by_width(x, 750.0, 105.0), by_width(x, _ROUND64, _ROUND32)
    x = -limit if x < -limit else x
    x = limit if x > limit else x
    n = fma(x, _LOG2_E, rounder) - rounder
    r = fma(n, -_LN2_LOW, fma(n, -_LN2_HIGH, x))
    near_one = fma(r, fma(r, horner(r, by_width(r, k.EXP64, k.EXP32)), 1.0), 1.0)
    # 2**n in two factors, so that overflow and underflow happen in the last product alone.
    half = fma(n, 0.5, rounder) - rounder
    return near_one * two_to(half) * two_to(n - half)


@inline
def sincos(turns: Real) -> tuple[Real, Real]:
    """The sine and cosine of 2 pi `turns`, for |turns| < 2**20. In turns, the reduction is exact."""
    real = type(turns)
    rounder = by_width(turns, _ROUND64, _ROUND32)
    quadrant = fma(turns, 4.0, rounder)
    x = fma(turns, 4.0, rounder - quadrant)
    z = x * x
    sine = fma(x, math.pi / 2, x * z * horner(z, by_width(z, k.SIN64, k.SIN32)))
    cosine = fma(z, horner(z, by_width(z, k.COS64, k.COS32)), 1.0)
    odd = has_bits(quadrant, 1)
    sine, cosine = (cosine if odd else sine), (sine if odd else cosine)
    return (-sine if has_bits(quadrant, 2) else sine), (
        -cosine if has_bits(quadrant + real(1), 2) else cosine
    )
