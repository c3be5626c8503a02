"""Functions whose rare arguments need a slow step, written as parts of a recipe.

The usual step runs on every element, in vectors. The slow one then runs only on the elements that need it.
"""

import math

from .._backend.language.marks import inline, looping
from .._compiler.graph import Value
from .._compiler.recipe import Builder
from .._simd import trigonometry
from .._simd.intrinsics import floor, fma, select

_LARGEST_QUOTIENT = 2.0**50
"""Below this, the floor of a rounded quotient is the true floor or one more."""


def sine_and_cosine(p: Builder, x: Value) -> tuple[Value, Value]:
    """Record the sine and the cosine of any angle in radians."""
    reduced = p.when(
        p(trigonometry.is_huge, x),
        lambda *_: p(trigonometry.quarter_turns_of_huge, x),
        *p(trigonometry.quarter_turns, x),
    )
    return p(trigonometry.sine_and_cosine, x, *reduced)


@inline
def _short_fmod(x: float, y: float) -> tuple[float, bool]:
    """Return the remainder of x / y with the sign of x, and whether the quotient is too large for this."""
    dividend = abs(x)
    divisor = abs(y)
    quotient = floor(dividend / divisor)
    left = fma(-quotient, divisor, dividend)
    left = select(dividend < divisor, dividend, select(left < 0.0, left + divisor, left))
    is_defined = (dividend < math.inf) & (divisor > 0.0)
    remainder = select(is_defined, math.copysign(left, x), math.nan)
    return remainder, is_defined & (quotient > _LARGEST_QUOTIENT)


@looping
def _long_fmod(x: float, y: float) -> float:
    """Return the remainder for any quotient, by long division with digits of 50 bits."""
    multiple = abs(y)
    digits = 1
    while multiple * _LARGEST_QUOTIENT < abs(x):
        multiple *= _LARGEST_QUOTIENT
        digits += 1
    for _ in range(digits):
        x = _short_fmod(x, multiple)[0]
        multiple /= _LARGEST_QUOTIENT
    return x


def fmod(p: Builder, x: Value, y: Value) -> Value:
    """Record the exact remainder of x / y that has the sign of x, as `np.fmod` gives it."""
    remainder, is_long = p(_short_fmod, x, y)
    return p.when(is_long, lambda _: p(_long_fmod, x, y), remainder)


@inline
def _floored(x: float, y: float, remainder: float) -> tuple[float, float]:
    """Return x // y and x % y, given the remainder that has the sign of x."""
    signs_differ = (remainder != 0.0) & ((remainder < 0.0) != (y < 0.0))
    # This is an integer but for the rounding of the division, so the nearest integer is the one wanted.
    nearly = (x - remainder) / y - select(signs_differ, 1.0, 0.0)
    quotient = floor(nearly) + select(nearly - floor(nearly) > 0.5, 1.0, 0.0)
    return (
        select(y == 0.0, x / y, math.copysign(quotient, x / y)),
        math.copysign(select(signs_differ, remainder + y, remainder), y),
    )


def floored_division(p: Builder, x: Value, y: Value) -> tuple[Value, Value]:
    """Record x // y and x % y as Python defines them for floats. A divisor of 0 gives what NumPy gives."""
    return p(_floored, x, y, fmod(p, x, y))
