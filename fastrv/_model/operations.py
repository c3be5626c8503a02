"""The steps for Python's operators. Each is defined for all arguments, since it also runs on unused paths."""

import math
from typing import Any

from .._backend.language.annotations import Doubles, Ints, Same
from .._backend.language.casts import int64, uint64
from .._backend.language.deferred import intrinsic, types
from .._backend.language.marks import inline, looping, serial
from .._simd.intrinsics import floor, fma, leading_zeros, select, signed, sqrt

_LEAST = -(2**63)


@inline
def both(a: bool, b: bool) -> bool:
    return a & b


@inline
def either(a: bool, b: bool) -> bool:
    return a | b


@inline
def negated(a: bool) -> bool:
    return not a


@inline
def implies(a: bool, b: bool) -> bool:
    return (not a) | b


@inline
def chosen(flag: bool, yes: Same, no: Same) -> Same:
    return select(flag, yes, no)


@inline
def less(a: Same, b: Same) -> bool:
    return a < b


@inline
def less_equal(a: Same, b: Same) -> bool:
    return a <= b


@inline
def equal(a: Same, b: Same) -> bool:
    return a == b


@inline
def not_equal(a: Same, b: Same) -> bool:
    return a != b


@inline
def add(a: float, b: float) -> float:
    return a + b


@inline
def subtract(a: float, b: float) -> float:
    return a - b


@inline
def multiply(a: float, b: float) -> float:
    return a * b


@inline
def divide(a: float, b: float) -> float:
    return a / b


@inline
def negative(a: float) -> float:
    return -a


@inline
def absolute(a: float) -> float:
    return abs(a)


@inline
def square_root(a: float) -> float:
    return sqrt(a)


@inline
def copy_sign(a: float, b: float) -> float:
    return math.copysign(a, b)


@inline
def rounded_down(a: float) -> float:
    return floor(a)


@inline
def rounded_up(a: float) -> float:
    return -floor(-a)


@inline
def truncated(a: float) -> float:
    return math.copysign(floor(abs(a)), a)


@inline
def rounded_to_even(a: float) -> float:
    """Floats from 2**52 on are integers, so adding that number rounds as the CPU does."""
    return select(abs(a) < 2.0**52, math.copysign((abs(a) + 2.0**52) - 2.0**52, a), a)


@inline
def is_finite(a: float) -> bool:
    return abs(a) < math.inf


@inline
def is_infinite(a: float) -> bool:
    return abs(a) == math.inf


@inline
def as_float(a: int) -> float:
    return signed(uint64(a), 0.0)


@inline
def as_integer(a: int) -> int:
    """Convert a flag, or what a sampler of counts returns. The reading of the argument does that."""
    return a


@inline
def integer_part(a: float) -> tuple[int, bool]:
    """Return a float rounded toward zero, and whether that fits 64 bits."""
    fits = (a >= -(2.0**63)) & (a < 2.0**63)
    return int64(select(fits, a, 0.0)), fits


# These return the result modulo 2**64, and whether it is exact. They compute without a sign, because the
# compiler may assume that signed numbers never overflow.


@inline
def add_integers(a: int, b: int) -> tuple[int, bool]:
    total = int64(uint64(a) + uint64(b))
    return total, (a ^ total) & (b ^ total) >= 0


@inline
def subtract_integers(a: int, b: int) -> tuple[int, bool]:
    difference = int64(uint64(a) - uint64(b))
    return difference, (a ^ b) & (a ^ difference) >= 0


@inline
def multiply_integers(a: int, b: int) -> tuple[int, bool]:
    """A product that has wrapped is at least 2**64 away from the true one, which floats can tell."""
    product = int64(uint64(a) * uint64(b))
    return product, abs(as_float(product) - as_float(a) * as_float(b)) < 2.0**62


@serial
def integer_power(base: int, exponent: int) -> tuple[int, bool]:
    """Return base**exponent by repeated squaring, or 1 if the exponent is negative."""
    result = 1
    fits = True
    base_fits = True
    while exponent > 0:
        if exponent & 1:
            result, product_fits = multiply_integers(result, base)
            fits &= product_fits & base_fits
        base, square_fits = multiply_integers(base, base)
        base_fits &= square_fits
        exponent >>= 1
    return result, fits


@intrinsic
def _truncated_quotient(_: Any, a: Any, b: Any) -> Any:
    """Divide as the CPU does. Numba's own `//` has branches, which can keep a loop from being vectorised."""
    return types.int64(types.int64, types.int64), lambda _c, builder, _s, args: builder.sdiv(*args)


@inline
def divide_integers(a: int, b: int) -> tuple[int, int, bool]:
    """Return a // b, a % b, and whether the quotient fits. The CPU would trap for a divisor of 0 or -1."""
    divisor = select((b == 0) | (b == -1), 1, b)
    quotient = _truncated_quotient(a, divisor)
    quotient -= int64((a != quotient * divisor) & ((a < 0) != (divisor < 0)))
    remainder = int64(uint64(a) - uint64(quotient) * uint64(divisor))
    return select(b == -1, int64(uint64(0) - uint64(a)), quotient), remainder, (b != -1) | (a != _LEAST)


@inline
def shift_left(a: int, count: int) -> tuple[int, bool]:
    shifted = int64(uint64(a) << uint64(count & 63))
    return shifted, (a == 0) | ((count < 64) & (shifted >> (count & 63) == a))


@inline
def shift_right(a: int, count: int) -> int:
    return a >> select(uint64(count) < uint64(63), count, 63)


@inline
def bitwise_and(a: int, b: int) -> int:
    return a & b


@inline
def bitwise_or(a: int, b: int) -> int:
    return a | b


@inline
def bitwise_xor(a: int, b: int) -> int:
    return a ^ b


@inline
def along(start: int, index: int, step: int) -> int:
    """Return start + index * step, for an item that is known to exist."""
    return int64(uint64(start) + uint64(index) * uint64(step))


@inline
def distance(start: int, stop: int) -> int:
    """Return the length of range(start, stop), or the largest integer if it is longer than that."""
    length = int64(uint64(stop) - uint64(start))
    return select(stop <= start, 0, select(length < 0, 2**63 - 1, length))


@inline
def valid_index(index: int, length: int) -> tuple[int, bool]:
    """Return an index counted from the start, and whether it is in range. If it is not, return 0 for it."""
    index += select(index < 0, length, 0)
    is_valid = (index >= 0) & (index < length)
    return select(is_valid, index, 0), is_valid


@inline
def read_real(table: Doubles, size: int, index: int) -> float:
    return table[select(uint64(index) < uint64(size), index, 0)]


@inline
def read_integer(table: Ints, size: int, index: int) -> int:
    return table[select(uint64(index) < uint64(size), index, 0)]


@inline
def with_bit_inserted(number: int, bit: int, side: int) -> int:
    """Move the bits of `number` from `bit` on up by one, and put `side`, which is 0 or `bit`, in the gap."""
    return (number & -bit) << 1 | side | number & (bit - 1)


@inline
def highest_bit(number: int) -> int:
    """Return the greatest power of two that is at most a positive number."""
    return int64(uint64(2**63) >> uint64(leading_zeros(uint64(number | 1))))


@inline
def next_pass(top: int, bit: int, reach: int) -> tuple[int, int, int, int]:
    """Return the bit, the reach, the side and the gap of the next pass of a merge exchange."""
    is_last = reach == bit
    following = select(is_last, bit >> 1, bit)
    return (
        following,
        select(is_last, top, reach >> 1),
        select(is_last, 0, bit),
        select(is_last, following, reach - bit),
    )


@inline
def mixed_in(hashed: int, word: int) -> int:
    """Add a word to a hash, whose leading bits then depend on all the words. This is Fibonacci hashing."""
    return int64((uint64(hashed) + uint64(word)) * uint64(0x9E3779B97F4A7C15))


@inline
def leading_bits(word: int, count: int) -> int:
    return int64(uint64(word) >> uint64(1) >> uint64(63 - count))


@inline
def rounded_to_digits(a: float, scale: float) -> float:
    """Return round(a, digits) as Python does, where `scale` is 10**digits and is exact.

    If the scaled number lies half way between two integers, the error of its own rounding decides.
    """
    scaled = a * scale
    error = fma(a, scale, -scaled)
    nearest = rounded_to_even(scaled)
    is_false_tie = (abs(scaled - nearest) == 0.5) & (error != 0.0)
    whole = select(is_false_tie, scaled + math.copysign(0.5, error), nearest)
    return select(abs(scaled) < 2.0**53, math.copysign(whole / scale, a), a)


@inline
def divide_complex(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """Return the parts of (a + bi) / (c + di). Dividing through by the larger of c and d avoids overflow."""
    is_wide = abs(c) >= abs(d)
    larger = select(is_wide, c, d)
    smaller = select(is_wide, d, c)
    ratio = select(smaller == 0.0, 0.0, smaller / larger)
    divisor = larger + smaller * ratio
    real = select(is_wide, a + b * ratio, a * ratio + b)
    return real / divisor, select(is_wide, b - a * ratio, b * ratio - a) / divisor


@inline
def between(x: float, x0: float, x1: float, y0: float, y1: float) -> float:
    """Interpolate linearly, with the roundings of `np.interp`."""
    return select(x == x0, y0, (y1 - y0) / (x1 - x0) * (x - x0) + y0)


@inline
def as_flag(a: bool) -> bool:
    return a


@inline
def copied(a: float) -> float:
    return a


@looping
def combinations(n: int, k: int) -> tuple[int, bool]:
    """Return n choose k, and whether it fits. The result at least doubles in each round."""
    k = min(k, n - k)
    result = int64(k >= 0)
    fits = True
    j = 1
    while j <= k and fits:  # result * (n - k + j) is a multiple of j, but may overflow before the division.
        whole, fits = multiply_integers(result // j, n - k + j)
        rest = result % j * ((n - k + j) // j) + result % j * ((n - k + j) % j) // j
        result, sum_fits = add_integers(whole, rest)
        fits &= sum_fits
        j += 1
    return result, fits


@inline
def less_product(a: float, b: float, c: float) -> float:
    return a - b * c


@inline
def cholesky_item(
    is_pivot: bool, rest: float, root: float, lower: float, upper: float, row_variance: float, variance: float
) -> tuple[float, bool]:
    """Return an item of a Cholesky factor, and whether the matrix is valid as far as this item shows.

    `rest` is the matrix's item less the earlier columns' share, and `root` is the factor's item on the
    diagonal above. `lower` and `upper` are the matrix's item and its mirror image.
    """
    unit = sqrt(row_variance) * sqrt(variance)
    is_symmetric = (abs(lower - upper) <= 1e-8 * unit) & (unit < math.inf)
    # A pivot of up to 1e-14 of the variance is rounding. Dropping it may leave its square root in the column.
    pivot = select(rest > 1e-14 * variance, sqrt(rest), 0.0)
    below = select(root > 0.0, rest / root, 0.0)
    holds = select(is_pivot, rest >= -1e-8 * unit, (root > 0.0) | (abs(rest) <= 1e-6 * unit))
    return select(is_pivot, pivot, below), is_symmetric & holds
