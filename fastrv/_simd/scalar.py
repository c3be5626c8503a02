"""Replacements for the vector maths in a stream of `fastrv.jit`: chiefly log and exp of one float64.

A vector loop hides the latency of a long polynomial, but a single value cannot. So these functions look up a
nearby point in a table, which leaves only a short polynomial. They are within 2 ulp, and give the same bits
on every CPU, though not the same bits as `elementary`. They fall back on `elementary` for float32 and at the
ends of the range.
"""

from decimal import Context, Decimal
from typing import Any

import numpy as np

from .._backend.language.annotations import Real
from .._backend.language.casts import int64, uint64
from .._backend.language.deferred import intrinsic
from .._backend.language.marks import inline
from . import elementary, intrinsics
from .elementary import LN2, ROUND64
from .intrinsics import as_double, as_word, by_width, fma, select

_POINTS = 128
"""The number of entries in each table."""
_BUCKET_BITS = 45
"""The number of low fraction bits that a table lookup ignores. The other 52 - 45 = 7 bits pick the entry."""
_EXACT = Context(prec=30)  # The C library's log and exp would give tables that differ between platforms.
_EXACT_LN2 = _EXACT.ln(2)

_FIRST = np.float64(181 / 256).view(np.int64).item()
"""The encoding of the first point of the log table, 181/256, which is about sqrt(1/2).

The points are evenly spaced in their encoding, up to twice that value. One of them is exactly 1.
"""
_INVERSES = 1 / (_FIRST + (np.arange(_POINTS) << _BUCKET_BITS)).view(np.float64)
_LOGS = np.array([-float(_EXACT.ln(Decimal.from_float(x))) for x in _INVERSES.tolist()])

_POWERS = np.array(
    [float(_EXACT.exp(_EXACT.multiply(_EXACT_LN2, Decimal.from_float(k / _POINTS)))) for k in range(_POINTS)]
)
"""2**(k / 128) for each k below 128."""
# ln 2 / 128 in two parts, for Cody and Waite's range reduction. The first has 32 significant bits, so that
# its product with a number of steps is exact.
_STEP_HIGH = round(LN2 * 2**32) / 2**32 / _POINTS
_STEP_LOW = float(_EXACT.subtract(_EXACT.divide(_EXACT_LN2, _POINTS), Decimal.from_float(_STEP_HIGH)))


@inline
def _nearest_point(x: float) -> tuple[float, float]:
    """Return (1 / c, ln c) for a table point times a power of two, c, with |x / c - 1| <= 1/256."""
    moved = int64(as_word(x)) - (_FIRST - (1 << _BUCKET_BITS - 1))
    point = (moved >> _BUCKET_BITS) & (_POINTS - 1)
    exponent = moved >> 52
    inverse = as_double(as_word(_INVERSES[point]) - uint64(exponent << 52))
    return inverse, fma(float(exponent), LN2, _LOGS[point])


@inline
def _log1p_near_zero(r: float) -> float:
    """ln(1 + r) for |r| <= 1/256, by the Taylor series to r**7.

    The terms are evaluated in independent pairs, which shortens the chain of dependent operations.
    """
    square = r * r
    rest = fma(square, fma(r, 1 / 7, -1 / 6), fma(r, 1 / 5, -1 / 4))
    return fma(square, fma(square, rest, fma(r, 1 / 3, -1 / 2)), r)


@inline
def plain_log(x: Real) -> Real:
    # In this range, 1 / x is a normal float, as `_nearest_point` requires.
    if by_width(x, False, True) or not 2.0**-1020 < x < 2.0**1020:
        return elementary.plain_log(x)
    inverse, log_point = _nearest_point(float(x))
    return type(x)(log_point + _log1p_near_zero(fma(inverse, x, -1.0)))


@inline
def minus_log1m(s: Real) -> Real:
    if by_width(s, False, True):
        return elementary.minus_log1m(s)
    offset = select(s < 0, 0.0, 1.0)
    inverse, log_point = _nearest_point(offset - s)
    # offset - s is 1 - U, but rounded. So the reduced argument comes from s itself, with all its digits.
    return type(s)(0.0 - log_point - _log1p_near_zero(fma(-inverse, s, fma(offset, inverse, -1.0))))


@inline
def log1p(x: Real) -> Real:
    if by_width(x, False, True):
        return elementary.log1p(x)
    inverse, log_point = _nearest_point(1.0 + x)
    return type(x)(log_point + _log1p_near_zero(fma(inverse, x, inverse - 1)))


@inline
def exp(x: Real) -> Real:
    # For |x| < 700, e**x is a normal float, so the power of two can be added to the exponent field.
    if by_width(x, False, True) or not abs(x) < 700:
        return elementary.exp(x)
    rounded = fma(float(x), _POINTS / LN2, ROUND64)
    steps = rounded - ROUND64
    bits = as_word(rounded)
    r = fma(steps, -_STEP_LOW, fma(steps, -_STEP_HIGH, x))
    power = as_double(as_word(_POWERS[bits & uint64(_POINTS - 1)]) + (bits >> uint64(7) << uint64(52)))
    square = r * r
    rest = fma(square, fma(r, 1 / 120, 1 / 24), fma(r, 1 / 6, 1 / 2))
    return type(x)(fma(power, fma(square, rest, r), power))


@intrinsic
def signed(_: Any, bits: Any, like: Any) -> Any:
    """Return the same value as `intrinsics.signed`, by a plain conversion without the workaround for AVX2."""
    return like(bits, like), lambda _c, builder, _s, args: builder.sitofp(args[0], args[1].type)


INSTEAD_OF = {
    elementary.plain_log: plain_log,
    elementary.minus_log1m: minus_log1m,
    elementary.log1p: log1p,
    elementary.exp: exp,
    intrinsics.signed: signed,
}
"""Maps each vector function to its replacement in this module."""
