"""Exact arithmetic for an LCG, in forms that vectorise: one for each kind of modulus.

Each `step_` function computes (a x + c) mod m. It takes m modulo 2**64, and ``hint = a * 2**64 // m``. From
the hint, a product gives the quotient a x // m without a division, too small by at most one (Shoup's
multiplication).
"""

from typing import NamedTuple

from .._backend.language.annotations import Function, Word
from .._backend.language.casts import float64, int64, uint64
from .._backend.language.marks import inline
from .._simd.intrinsics import fma, high_product, leading_zeros, two_to

_LOW = uint64(0xFFFFFFFF)
_32 = uint64(32)
_ZERO = uint64(0)
_ONE = uint64(1)
_MERSENNE = uint64(2**31 - 1)
_BELOW_ONE = 1 - 2.0**-53


@inline
def _divide_product(x: Word, a: Word, hint: Word, m: Word) -> tuple[Word, Word]:
    """divmod(a * x, m) for a < m < 2**64."""
    quotient = high_product(hint, x)
    product = a * x
    multiple = quotient * m
    # The remainder is below 2 m, so it may have a 65th bit.
    carry = high_product(a, x) - high_product(quotient, m) - uint64(product < multiple)
    remainder = product - multiple
    is_too_small = (carry != _ZERO) | (remainder >= m)
    return quotient + uint64(is_too_small), remainder - m if is_too_small else remainder


@inline
def _reduce_once(x: Word, m: Word) -> Word:
    """x mod m for x < 2 m. If x < m, the subtraction wraps around and gives a larger number."""
    less = x - m
    return less if less < x else x


@inline
def step_binary(x: Word, a: Word, c: Word, hint: Word, m: Word) -> Word:
    """The step for a modulus that is a power of two."""
    return (a * x + c) & (m - _ONE)


@inline
def step_mersenne(x: Word, a: Word, c: Word, hint: Word, m: Word) -> Word:
    """The step for m = 2**31 - 1. As 2**31 = 1 modulo m, the high bits are added to the low 31."""
    total = (a & _LOW) * (x & _LOW) + c
    return _reduce_once((total & _MERSENNE) + (total >> uint64(31)), _MERSENNE)


@inline
def step_narrow(x: Word, a: Word, c: Word, hint: Word, m: Word) -> Word:
    """The step for m < 2**32, by Shoup's multiplication with 32-bit factors."""
    quotient = ((hint >> _32) * (x & _LOW)) >> _32
    return _reduce_once(_reduce_once((a & _LOW) * (x & _LOW) - quotient * (m & _LOW) + c, m), m)


@inline
def step_wide(x: Word, a: Word, c: Word, hint: Word, m: Word) -> Word:
    """The step for any m < 2**64."""
    _, product = _divide_product(x, a, hint, m)
    return product - (m - c) if product >= m - c else product + c


# Each `unit_` function returns x / m, correctly rounded but kept below 1.
# `inverse` is 1 / m, and `scale` is `wide_scale(m)`.


@inline
def unit_binary(x: Word, m: Word, inverse: float, scale: Word) -> float:
    u = float64(x) * inverse
    return u if u < _BELOW_ONE else _BELOW_ONE


@inline
def unit_narrow(x: Word, m: Word, inverse: float, scale: Word) -> float:
    top = float64(int64(x))
    rough = top * inverse
    return fma(fma(-rough, float64(int64(m)), top), inverse, rough)


@inline
def unit_wide(x: Word, m: Word, inverse: float, scale: Word) -> float:
    # Neither x nor m fits a float, so divide as integers. The last bit is a sticky bit for the rounding.
    x_shift = leading_zeros(x | _ONE)
    m_shift = leading_zeros(m)
    quotient, remainder = _divide_product(x << x_shift, uint64(2**62), scale, m << m_shift)
    u = float64(quotient | uint64(remainder != _ZERO)) * two_to(float64(int64(m_shift - x_shift) - 62))
    return u if u < _BELOW_ONE else _BELOW_ONE


def wide_scale(m: int) -> int:
    """Return the hint for `unit_wide`: that of the multiplier 2**62, with m shifted left to fill 64 bits."""
    return 2**126 // (m << max(64 - m.bit_length(), 0))


class Path(NamedTuple):
    """The functions for one kind of modulus: `step` gives the next state, and `unit` makes it a uniform."""

    step: Function
    unit: Function


BINARY, MERSENNE, NARROW, WIDE = range(4)
PATHS = (
    Path(step_binary, unit_binary),
    Path(step_mersenne, unit_narrow),
    Path(step_narrow, unit_narrow),
    Path(step_wide, unit_wide),
)


def path_of(m: int) -> int:
    """Return the index in `PATHS` for the modulus m."""
    if m & (m - 1) == 0:
        return BINARY
    if m == 2**31 - 1:
        return MERSENNE
    return NARROW if m < 2**32 else WIDE


def jump(a: int, c: int, m: int, steps: int) -> tuple[int, int]:
    """The multiplier and increment of `steps` steps at once, in O(log steps)."""
    if a == 1:
        return 1, c * steps % m
    # The increment is c (a**n - 1) / (a - 1). Working modulo m (a - 1) keeps that division exact.
    power = pow(a, steps, m * (a - 1))
    return power % m, (power - 1) // (a - 1) * c % m


def prime_factors(n: int) -> list[int]:
    import flint

    return [int(prime) for prime, _ in flint.fmpz(n).factor()]
