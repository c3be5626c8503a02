"""Steps and recipes that several families share."""

import functools
import struct

from .._backend.language.annotations import Real, Same, Short, Word
from .._backend.language.casts import float32, float64, int64, uint64
from .._backend.language.marks import inline
from .._compiler.graph import Value
from .._compiler.recipe import Builder, Recipe, WorksInFloat32
from .._simd.elementary import minus_log1m
from .._simd.intrinsics import at_least, at_most, before, floor, select, split, two_to

TINY: float = struct.unpack("<d", struct.pack("<Q", 1))[0]
"""The least positive float, 5e-324.

Python would parse that literal as 0 on a thread that flushes subnormal numbers.
"""
_COARSE = 2.0**40
"""`refined` redraws the low digits of a count above this, and keeps about its leading 40 bits."""


@inline
def unsigned(s: Real) -> Real:
    """Return U in [0, 1] from its signed form, for an acceptance test. A U near 0 keeps all its digits."""
    return select(s < 0, s + type(s)(1), s)


@inline
def joined(leading: Short, word: Word) -> Word:
    """Return the 64-bit uniform whose first 16 bits are `leading`, followed by the top bits of `word`."""
    return uint64(leading) << uint64(48) | word >> uint64(16)


@inline
def minus_log_complement(p: float) -> float:
    """-ln(1 - p) for 0 <= p < 1."""
    return minus_log1m(select(p < 0.5, p, p - 1))


@inline
def below(s: float, p: float) -> bool:
    """Return whether U < p, from the signed form of U. The test is exact for a p near 0 or near 1."""
    return s < select(s < 0, p - 1, p)


@inline
def minus_log(s: Real) -> Real:
    """Return -ln U, from the signed form of a uniform that is neither 0 nor 1."""
    return minus_log1m(-s)


@inline
def plus(a: Same, b: Same) -> Same:
    return a + b


@inline
def plus_square(total: float, x: float) -> float:
    return total + x * x


@inline
def times(x: float, scale: float) -> float:
    return scale * x


@inline
def affine(x: float, loc: float, scale: float) -> float:
    return loc + scale * x


@inline
def less(a: float, b: float) -> bool:
    return a < b


@inline
def saturated(x: float) -> int:
    """Convert a float that holds an integer >= 0 to int64. Return the largest int64 if it does not fit."""
    fits = x < 2.0**63
    return int64(x if fits else 0.0) + (0 if fits else 2**63 - 1)


@inline
def saturated_sum(a: int, b: int) -> int:
    """Return a + b, clipped to the range of int64."""
    headroom = 2**63 - 1 - a if a >= 0 else -(2**63) - a
    return a + (at_most(b, headroom) if a >= 0 else at_least(b, headroom))


@inline
def single_bounds(low: float, high: float) -> tuple[float, float]:
    """Return the least and the greatest float32 in [low, high], or `low` and `high` if there is none."""
    least = float32(low)
    greatest = float32(high)
    least = -before(-least) if float64(least) < low else least
    greatest = before(greatest) if float64(greatest) > high else greatest
    return (float64(least), float64(greatest)) if least <= greatest else (low, high)


@inline
def _is_coarse(k: int) -> bool:
    return (k > _COARSE) & (k < 2**63 - 1)


@inline
def _refill(k: int, u: float) -> int:
    """Replace the bits of k below its leading 40 or so by random bits from the uniform u."""
    _, exponent, _ = split(float(k))
    step = two_to(exponent * 2.0**-52) / _COARSE
    return (k & -int64(step if step > 1 else 1.0)) + int64(floor(u * step))


def refined(p: Builder, k: Value) -> Value:
    """Redraw the low digits of a huge count, which it has lost by being computed as a float64.

    They are drawn uniformly. Over a relative range of 2**-40, the probabilities of the families that use this
    are constant to 1e-10.
    """
    return p.when(p(_is_coarse, k), lambda k: p(_refill, k, p.uniform()), k)


@functools.cache
def located(standard: Recipe) -> Recipe:
    """The recipe that takes a location and a scale, and then the parameters of `standard`."""

    def recipe(p: Builder, loc: Value, scale: Value, *parameters: Value) -> Value:
        return p.after(standard, parameters, lambda x: p(affine, x, loc, scale))

    return WorksInFloat32(recipe) if isinstance(standard, WorksInFloat32) else recipe


@functools.cache
def scaled(standard: Recipe) -> Recipe:
    """The recipe that takes a scale, and then the parameters of `standard`."""

    def recipe(p: Builder, scale: Value, *parameters: Value) -> Value:
        return p.after(standard, parameters, lambda x: p(times, x, scale))

    return WorksInFloat32(recipe) if isinstance(standard, WorksInFloat32) else recipe


def halves(p: Builder) -> Value:
    """The recipe for 32 random bits."""
    return p.half()


@inline
def add_reals(a: float, b: float) -> float:
    return a + b
