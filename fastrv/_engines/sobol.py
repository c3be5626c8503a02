"""Scrambled Sobol points as 64-bit fractions, from any index and any dimension on.

Point i is the XOR of the direction numbers at the set bits of its Gray code, i ^ (i >> 1). Each dimension
is scrambled by a random lower triangular matrix and a random shift, which come from Philox. The direction
numbers are Joe and Kuo's: see `joe_kuo_licence.txt`.

Joe and Kuo (2008), "Constructing Sobol sequences with better two-dimensional projections", SIAM J. Sci.
    Comput. 30, 2635-2654.
Matousek (1998), "On the L2-discrepancy for anchored boxes", J. Complexity 14, 527-556.
"""

import functools
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend.extension.wrappers import c_function
from .._backend.language.annotations import Word, Words
from .._backend.language.casts import float64, uint64
from .._backend.language.pointers import shift, stack, view
from .._simd.intrinsics import trailing_zeros
from .lanes import inside
from .philox import philox

DIMENSIONS = 21201
MOST_POINTS = 2**62
_BITS = 64
_LONG_ROW = 64
"""Shorter points are made several at a time, so that the loop over them vectorises."""
_BETWEEN_PAUSES = 1 << 24


@functools.cache
def _directions() -> NDArray[np.uint64]:
    """A row for each dimension."""
    with resources.files(__package__).joinpath("joe_kuo.npz").open("rb") as file, np.load(file) as data:
        polynomials = data["polynomials"].astype(np.uint64)
        initial = data["initial"]
    numbers = np.zeros((DIMENSIONS, _BITS), np.uint64)
    numbers[:, : initial.shape[1]] = initial
    c_function(_extend)(polynomials, DIMENSIONS, numbers)
    return numbers


def _extend(polynomials: Words, count: int, numbers: Words) -> None:
    """Go on from the initial numbers by each polynomial's recurrence, and move them to the top of a word."""
    for dimension in range(count):
        own = shift(numbers, dimension * _BITS)
        polynomial = polynomials[dimension]
        degree = 0
        while polynomial >> uint64(degree + 1) != 0:
            degree += 1
        for j in range(degree, _BITS):
            own[j] = own[j - degree] if degree > 0 else uint64(1)
            for k in range(1, degree + 1):
                own[j] ^= (polynomial >> uint64(degree - k) & uint64(1)) * (own[j - k] << uint64(k))
        for j in range(_BITS):
            own[j] <<= uint64(_BITS - 1 - j)


def _scramble(numbers: Words, first: int, width: int, bits: int, key: Word, salt: Word, table: Words) -> None:
    """Write `width` words for each of the first `bits` direction numbers, and after them the shifts."""
    columns = stack(uint64, _BITS)
    for d in range(width):
        for b in range(bits + 1):
            columns[b] = philox(uint64((first + d) * _BITS + b), salt, key)[0]
        for j in range(bits):
            plain = numbers[(first + d) * _BITS + j]
            mixed = uint64(0)
            for b in range(j + 1):
                column = (columns[b + 1] | uint64(2**63)) >> uint64(b)
                mixed ^= column * (plain >> uint64(_BITS - 1 - b) & uint64(1))
            table[j * width + d] = mixed
        table[bits * width + d] = columns[0]


def _walk(
    table: Words, current: Words, width: int, start: int, count: int, out: Words, as_floats: bool
) -> None:
    """Write `count` rows from the current one, which is number `start`. Row j of `table` flips bit j."""
    for i in range(count):
        row = shift(out, i * width)
        step = shift(table, trailing_zeros(uint64(start + i + 1)) * width)
        if as_floats:
            for d in range(width):
                view(row, float64)[d] = inside(current[d])
                current[d] ^= step[d]
        else:
            for d in range(width):
                row[d] = current[d]
                current[d] ^= step[d]


def _points_at(table: NDArray[np.uint64], indices: Any) -> NDArray[np.uint64]:
    codes = np.asarray(indices ^ indices >> 1)[..., None] >> np.arange(len(table) - 1) & 1
    return np.bitwise_xor.reduce(codes.astype(np.uint64)[..., None] * table[:-1], axis=-2) ^ table[-1]


def fill(out: NDArray[Any], start: int, first_dimension: int, key: tuple[int, int]) -> None:
    """Fill a contiguous matrix with the points from `start` on: as words, or as floats in (0, 1)."""
    count, width = out.shape
    if not out.size:
        return
    together = 1 << (_LONG_ROW // width).bit_length() if count >= 4 * _LONG_ROW else 1
    if (skew := -start % together) or count % together:
        whole = (count - skew) // together * together
        for first, last in (0, skew), (skew, skew + whole), (skew + whole, count):
            fill(out[first:last], start + first, first_dimension, key)
        return
    bits = (start + count).bit_length()
    table = np.empty((bits + 1, width), np.uint64)
    c_function(_scramble)(_directions(), first_dimension, width, bits, *key, table)
    current = _points_at(table, np.arange(start, start + together))
    low = together.bit_length() - 1
    # From one run of points to the next, the Gray code also flips the highest bit within a run.
    steps = np.tile(table[low:bits] ^ (table[low - 1] if low else 0), together)
    rows = out.reshape(-1, together * width)
    stride = _BETWEEN_PAUSES // (together * width) + 1
    for first in range(0, len(rows), stride):
        part = rows[first : first + stride]
        c_function(_walk)(
            steps, current, part.shape[1], start // together + first, len(part), part, out.dtype.kind == "f"
        )
