"""log, exp and sincos for float64 and float32, within 2 ulp.

They use only operations that IEEE 754 defines exactly and no branch that LLVM cannot turn into a
select. So they vectorise, and give the same bits on every CPU, which the C library's do not.
"""

import math

from .._backend.language.annotations import Real, Same
from .._backend.language.marks import inline
from . import coefficients as k
from .intrinsics import by_width, flip_if_odd, fma, has_bits, horner, select, signed, split, two_factors

LN2 = 0.6931471805599453
# ln 2 in two parts, for Cody and Waite's range reduction. The first has few significant bits, so that its
# product with an exponent is exact.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = 1.4286068203094173e-06
_LOG2_E = 1.4426950408889634
# Floats near these constants are spaced 1 apart. So adding the constant to x rounds x to an integer, which
# then appears in the low bits of the sum's encoding.
ROUND64 = 1.5 * 2.0**52
_ROUND32 = 1.5 * 2.0**23


@inline
def _minus_log_near_one(g: Real) -> Real:
    """-ln(1 - g) for 1 - g in [sqrt(1/2), sqrt(2)]."""
    if by_width(g, True, False):
        # -ln(1 - g) = 2 atanh(t) = g + t (g + ...), so the rounding of t only affects the small term.
        t = g / (type(g)(2) - g)
        return fma(t, fma(t * t, horner(t * t, k.LOG64), g), g)
    return fma(g * g, horner(g, k.LOG32), g)


@inline
def _ln2(x: Real) -> Real:
    """Return ln 2 / 2**52, or ln 2 / 2**23 for a float32. Its product with `split`'s n is e ln 2."""
    return by_width(x, LN2 * 2.0**-52, LN2 * 2.0**-23)


@inline
def plain_log(x: Real) -> Real:
    """ln x for a positive, finite x that is not subnormal. Cheaper than `log`."""
    mantissa, exponent, _ = split(x)
    return fma(exponent, _ln2(x), -_minus_log_near_one(type(x)(1) - mantissa))


@inline
def log(x: Real) -> Real:
    """ln x for any x."""
    real = type(x)
    small = x < real(1)
    # Scaling by 2**60 makes any subnormal x normal, as `split` requires. The exponent is corrected after.
    mantissa, exponent, _ = split(x * real(2.0**60) if small else x)
    exponent = exponent - by_width(x, 60 * 2.0**52, 60 * 2.0**23) if small else exponent
    value = fma(exponent, _ln2(x), -_minus_log_near_one(real(1) - mantissa))
    special = real(-math.inf) if x == real(0) else (x if x > real(0) else real(math.nan))
    return value if (x > real(0)) & (x < real(math.inf)) else special


@inline
def minus_log1m(s: Real) -> Real:
    """-ln(1 - U) from the signed uniform s, which is U if s >= 0, and else U - 1. Accurate at both ends.

    Passing -s gives -ln U.
    """
    offset = select(s < type(s)(0), type(s)(0), type(s)(1))
    _, exponent, scale = split(offset - s)
    # offset - s is 1 - U, but rounded. So the reduced argument comes from s itself, whose scaling is exact.
    return fma(exponent, -_ln2(s), _minus_log_near_one(fma(s, scale, fma(-offset, scale, 1.0))))


@inline
def log1p(x: Real) -> Real:
    """ln(1 + x) for -1 < x < 2**53."""
    _, exponent, scale = split(type(x)(1) + x)
    return fma(exponent, _ln2(x), -_minus_log_near_one(fma(-x, scale, type(x)(1) - scale)))


@inline
def exp(x: Real) -> Real:
    """e**x for any x, as 2**n e**r with n = round(x / ln 2) and a minimax polynomial for e**r."""
    # Beyond the limit, the result is 0 or infinite: the smallest subnormals are e**-744.4 and e**-103.3.
    limit = by_width(x, 750.0, 105.0)
    # `two_factors` wants n plus twice the exponent bias, which is 1023 or 127.
    rounder = by_width(x, ROUND64 + 2 * 1023, _ROUND32 + 2 * 127)
    x = -limit if x < -limit else x
    x = limit if x > limit else x
    rounded = fma(x, _LOG2_E, rounder)
    n = rounded - rounder
    r = fma(n, -_LN2_LOW, fma(n, -_LN2_HIGH, x))
    near_one = fma(r, fma(r, horner(r, by_width(r, k.EXP64, k.EXP32)), 1.0), 1.0)
    # 2**n in two factors, so that overflow and underflow happen in the last product alone.
    first, second = two_factors(rounded)
    return near_one * first * second


@inline
def expm1(x: Real) -> Real:
    """e**x - 1 for any x."""
    near = fma(x * x, horner(x, by_width(x, k.EXP64, k.EXP32)), x)
    return select(abs(x) < type(x)(LN2 / 2), near, exp(x) - type(x)(1))


@inline
def _sincos_near_zero(x: Real) -> tuple[Real, Real]:
    """The sine and cosine of x pi / 2, for |x| <= 1/2."""
    z = x * x
    sine = fma(x, math.pi / 2, x * z * horner(z, by_width(z, k.SIN64, k.SIN32)))
    return sine, fma(z, horner(z, by_width(z, k.COS64, k.COS32)), 1.0)


@inline
def sincos(turns: Real) -> tuple[Real, Real]:
    """The sine and cosine of 2 pi `turns`, for |turns| < 2**20. In turns, range reduction is exact."""
    rounder = by_width(turns, ROUND64, _ROUND32)
    quadrant = fma(turns, 4.0, rounder)
    return sincos_in_quadrant(quadrant, fma(turns, 4.0, rounder - quadrant))


@inline
def sincos_in_quadrant(quadrant: Real, f: Real) -> tuple[Real, Real]:
    """The sine and cosine of (q + f) pi / 2, for |f| <= 1/2. q is in the low bits of `quadrant`."""
    sine, cosine = _sincos_near_zero(f)
    odd = has_bits(quadrant, 1)
    sine, cosine = select(odd, cosine, sine), select(odd, sine, cosine)
    return select(has_bits(quadrant, 2), -sine, sine), select(
        has_bits(quadrant + type(f)(1), 2), -cosine, cosine
    )


@inline
def on_circle(radius: Real, bits: Same) -> tuple[Real, Real]:
    """Return a uniform point (x, y) on a circle, from random `bits` that are as wide as the type of `radius`.

    The bits give an angle in [-pi/4, pi/4], which needs no range reduction. The last two also pick one of the
    four quarters of the circle.
    """
    sine, cosine = _sincos_near_zero(signed(bits, radius) * by_width(radius, 2.0**-64, 2.0**-32))
    radius = flip_if_odd(radius, bits)
    swap = has_bits(bits, 2)
    return radius * (sine if swap else cosine), radius * (cosine if swap else sine)


@inline
def angle(y: float, x: float) -> float:
    """atan2(y, x) for x, y >= 0, not both 0.

    Symmetry and atan(r) = pi/4 + atan((r - 1) / (r + 1)) reduce the argument to |t| <= tan(pi/8) = sqrt(2) -
    1.
    """
    steep = y > x
    rise = x if steep else y
    run = y if steep else x
    far = rise > (math.sqrt(2.0) - 1) * run
    t = (rise - run if far else rise) / (rise + run if far else run)
    near_zero = fma(t * t * t, horner(t * t, k.ATAN64), t)
    flat = near_zero + math.pi / 4 if far else near_zero
    return math.pi / 2 - flat if steep else flat
