"""Sines, cosines and their inverses, in radians, for any float64 and within 4 ulp.

A sine is found in two stages. The angle is first written as (q + f) pi / 2, with an integer q and
|f| <= 1/2. That takes three multiplications for an ordinary angle, but a table for a huge one. So each has
its own step, and `_methods/functions.py` puts them together.
"""

import math

import numpy as np

from .._backend.language.casts import float64, int64, uint64
from .._backend.language.marks import inline, looping
from . import coefficients as k
from .elementary import ROUND64, angle, sincos_in_quadrant
from .intrinsics import as_word, fma, select, sqrt, wide_product

_HUGE = 2.0**40
"""Below this, rounding x * 2 / pi finds a q that leaves |f| below 1/2 + 2**-13."""
_TINY = 2.0**-27
"""Below this, x**3 / 6 is under a quarter of an ulp of x, and so sin x rounds to x."""
_BITS_OF_TWO_OVER_PI = np.array(k.BITS_OF_TWO_OVER_PI, np.uint64)


@inline
def is_huge(x: float) -> bool:
    return (abs(x) >= _HUGE) & (abs(x) < math.inf)


@inline
def quarter_turns(x: float) -> tuple[float, float]:
    """Return q + ROUND64 and f for an angle that is not huge (Cody and Waite's reduction)."""
    first, second, third = k.TWO_OVER_PI
    quadrant = fma(x, first, ROUND64)
    return quadrant, fma(x, third, fma(x, second, fma(x, first, ROUND64 - quadrant)))


@inline
def _word_from(bit: int) -> int:
    """Return the 64 bits of the table that start with this one."""
    shift = uint64(bit & 63)
    following = _BITS_OF_TWO_OVER_PI[(bit >> 6) + 1] >> uint64(1)  # In two shifts, since 64 is too far.
    return (_BITS_OF_TWO_OVER_PI[bit >> 6] << shift) | (following >> (uint64(63) - shift))


@looping
def quarter_turns_of_huge(x: float) -> tuple[float, float]:
    """Return q + ROUND64 and f for a huge angle, where q is right modulo 4 (Payne and Hanek's reduction).

    |x| is m 2**e with an integer m. The bits of 2 / pi that are worth 2**(2 - e) or more add only whole
    turns. The next 192 are multiplied by m, and the product's leading two bits modulo 2**192 are q.
    """
    bits = as_word(abs(x))
    mantissa = (bits & uint64(2**52 - 1)) | uint64(2**52)
    exponent = int64(bits >> uint64(52)) - 1075
    # The table starts with a word of zeros, so its bit number 63 + j is worth 2**-j.
    start = max(63 + (exponent - 1), 0)
    carry, _ = wide_product(mantissa, _word_from(start + 128))
    upper, lower = wide_product(mantissa, _word_from(start + 64))
    lower += carry
    upper += mantissa * _word_from(start) + uint64(lower < carry)
    # Read as a signed number, the fraction is negative just where q is rounded up.
    q = float64((upper + uint64(2**61)) >> uint64(62))
    leading = int64((upper << uint64(2)) | (lower >> uint64(62)))
    # Its leading 53 bits and the rest are converted apart, so that nothing is lost if they cancel.
    middle = float64(leading & 2047) * 2.0**-64
    f = (float64(leading & -2048) * 2.0**-64 + middle) + float64(lower << uint64(2)) * 2.0**-128
    sign = math.copysign(1.0, x)
    return sign * q + ROUND64, sign * f


@inline
def sine_and_cosine(x: float, quadrant: float, f: float) -> tuple[float, float]:
    """Return sin x and cos x, given the reduced form of x."""
    sine, cosine = sincos_in_quadrant(quadrant, f)
    return select(abs(x) < _TINY, x, sine), cosine


@inline
def arctan2(y: float, x: float) -> float:
    rise = abs(y)
    run = abs(x)
    has_infinity = (rise == math.inf) | (run == math.inf)
    scale = select(rise + run == math.inf, 0.5, 1.0)  # `angle` adds the two.
    first_quadrant = angle(
        select(has_infinity, select(rise == math.inf, 1.0, 0.0), rise * scale),
        select(
            has_infinity | (rise == 0.0), select((run == math.inf) | (rise == 0.0), 1.0, 0.0), run * scale
        ),
    )
    size = select(math.copysign(1.0, x) < 0.0, math.pi - first_quadrant, first_quadrant)
    return select((x == x) & (y == y), math.copysign(size, y), math.nan)


@inline
def arctan(x: float) -> float:
    return math.copysign(angle(abs(x), 1.0), x)


@inline
def arcsin(x: float) -> float:
    return math.copysign(angle(abs(x), sqrt(fma(-x, x, 1.0))), x)


@inline
def arccos(x: float) -> float:
    first_quadrant = angle(sqrt(fma(-x, x, 1.0)), abs(x))
    return select(x < 0.0, math.pi - first_quadrant, first_quadrant)
