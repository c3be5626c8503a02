"""What a stream uses in place of the vector maths: chiefly log and exp for one float64, within 2 ulp.

A vector loop hides the time that each operation waits for the one before it. A single value cannot, so these
look up a nearby point in a table, which leaves a short polynomial. They too give the same bits on every CPU,
but not those of `elementary`, to which they leave float32 and the ends of the range.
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

_POINTS, _CELL_BITS = 128, 45
"""The leading 7 of a fraction's 52 bits pick a point."""
_EXACT = Context(prec=30)  # The C library's last digits differ between platforms.
_EXACT_LN2 = _EXACT.ln(2)

_FIRST = np.float64(181 / 256).view(np.int64).item()
"""The points for logarithms run from here, about sqrt(1/2), to twice that. One of them is 1."""
_INVERSES = 1 / (_FIRST + (np.arange(_POINTS) << _CELL_BITS)).view(np.float64)
_LOGS = np.array([-float(_EXACT.ln(Decimal.from_float(x))) for x in _INVERSES.tolist()])

_POWERS = np.array(
    [float(_EXACT.exp(_EXACT.multiply(_EXACT_LN2, Decimal.from_float(k / _POINTS)))) for k in range(_POINTS)]
)
# ln 2 / 128 in two parts. The first is short, so that its product with a number of steps is exact.
_STEP_HIGH = round(LN2 * 2**32) / 2**32 / _POINTS
_STEP_LOW = float(_EXACT.subtract(_EXACT.divide(_EXACT_LN2, _POINTS), Decimal.from_float(_STEP_HIGH)))


@inline
def _nearby(x: float) -> tuple[float, float]:
    """1 / c and ln c, for a c within a part in 256 of x."""
    moved = int64(as_word(x)) - (_FIRST - (1 << _CELL_BITS - 1))
    point = (moved >> _CELL_BITS) & (_POINTS - 1)
    exponent = moved >> 52
    inverse = as_double(as_word(_INVERSES[point]) - uint64(exponent << 52))
    return inverse, fma(float(exponent), LN2, _LOGS[point])


@inline
def _log1p_near_zero(r: float) -> float:
    """Taylor's series, in pairs of terms that need not wait for each other."""
    square = r * r
    rest = fma(square, fma(r, 1 / 7, -1 / 6), fma(r, 1 / 5, -1 / 4))
    return fma(square, fma(square, rest, fma(r, 1 / 3, -1 / 2)), r)


@inline
def plain_log(x: Real) -> Real:
    if by_width(x, False, True) or not 2.0**-1020 < x < 2.0**1020:
        return elementary.plain_log(x)
    inverse, known = _nearby(float(x))
    return type(x)(known + _log1p_near_zero(fma(inverse, x, -1.0)))


@inline
def minus_log1m(s: Real) -> Real:
    if by_width(s, False, True):
        return elementary.minus_log1m(s)
    whole = select(s < 0, 0.0, 1.0)
    inverse, known = _nearby(whole - s)
    # That difference has been rounded. Scaling s itself keeps its last digits.
    return type(s)(0.0 - known - _log1p_near_zero(fma(-inverse, s, fma(whole, inverse, -1.0))))


@inline
def log1p(x: Real) -> Real:
    if by_width(x, False, True):
        return elementary.log1p(x)
    inverse, known = _nearby(1.0 + x)
    return type(x)(known + _log1p_near_zero(fma(inverse, x, inverse - 1)))


@inline
def exp(x: Real) -> Real:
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
    """The same value as `intrinsics.signed`, without its detour for AVX2's vectors."""
    return like(bits, like), lambda _c, builder, _s, args: builder.sitofp(args[0], args[1].type)


INSTEAD_OF = {
    elementary.plain_log: plain_log,
    elementary.minus_log1m: minus_log1m,
    elementary.log1p: log1p,
    elementary.exp: exp,
    intrinsics.signed: signed,
}
