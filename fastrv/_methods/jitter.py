"""Factorises a covariance that noise has left slightly indefinite, by adding a little to its diagonal.

A Kalman filter's or a Gaussian process's covariance is a difference of larger numbers. Its noise has one
size in all entries, so a variance near 0 may be nothing but noise, and correlations then mean nothing.
The least *jitter* that makes the matrix definite is as large as that noise, and moves no other entry.
"""

import math

from .._backend.language.annotations import Doubles
from .._backend.language.casts import int64, uint64
from .._backend.language.marks import inline
from .._backend.language.pointers import shift
from .._simd.intrinsics import as_double, as_word, at_least, at_most, sqrt

EPSILON = 2.0**-52
_MOST_NOISE = 2.0**-10
"""The largest error that counts as noise, as a share of the largest variance, however small that is."""
_LARGEST_EXPONENT = 2046
"""The largest biased exponent of a finite float64."""


@inline
def tolerance(tol: float, epsilon: float, length: int) -> float:
    """Return `tol`, raised if need be to the rounding error of a covariance with this machine epsilon."""
    return max(tol, epsilon * (8 + 4 * math.sqrt(length))) if epsilon > EPSILON else tol


@inline
def _cholesky(cov: Doubles, length: int, jitter: float, share: float, rows: Doubles) -> bool:
    """Write the upper Cholesky factor of the symmetric part of `cov`, with jitter. Return whether it exists.

    Each variance v is raised by ``min(jitter, share * (1 + abs(v)))``, and by its own rounding error. A
    variance v >= 0 whose covariances are all 0 is not raised.
    """
    for j in range(length):
        row = shift(rows, j * length)
        variance = cov[j * length + j]
        is_alone = variance >= 0
        for k in range(length):
            entry = cov[j * length + k]
            mirrored = cov[k * length + j]
            row[k] = 0.5 * entry + 0.5 * mirrored if k >= j else 0.0
            is_alone &= (k == j) | ((entry == 0) & (mirrored == 0))
        if is_alone:
            row[j] = sqrt(variance)
            continue
        row[j] += 4 * length * EPSILON * abs(variance) + at_most(jitter, share * (1 + abs(variance)))
        rest = shift(row, j)
        for i in range(j):
            above = shift(rows, i * length + j)
            part = above[0]
            for k in range(length - j):
                rest[k] -= part * above[k]
        if not 0 < rest[0] < math.inf:
            return False
        root = sqrt(rest[0])
        for k in range(length - j):
            rest[k] /= root
    return True


@inline
def is_only_noisy(cov: Doubles, length: int, tol: float, scratch: Doubles) -> bool:
    """Return whether `cov` is a valid covariance apart from noise. `scratch` must hold one matrix.

    NumPy accepts an error of ``tol * (1 + abs(c))`` in each entry c. Adding `length` times as much to the
    diagonal then makes the matrix definite. So every matrix that NumPy accepts passes here, unless its errors
    exceed `_MOST_NOISE`.
    """
    most = 0.0
    valid = True
    for k in range(length):
        most = at_least(_MOST_NOISE * cov[k * length + k], most)
    for r in range(length):
        for k in range(r):
            c = cov[r * length + k]
            valid &= abs(c - cov[k * length + r]) <= at_most(2 * tol * (1 + abs(c)), most)
    return valid and _cholesky(cov, length, most, length * tol, scratch)


@inline
def _exponent(x: float) -> int:
    return int64(as_word(x) >> uint64(52))


@inline
def factorise_with_jitter(cov: Doubles, length: int, rows: Doubles) -> float:
    """Write `rows` with ``rows.T @ rows = cov + jitter * I``, and return the size of the noise in `cov`.

    The jitter is the least power of two that makes the matrix definite, found by bisection of its exponent.
    The noise is the larger of the jitter and the asymmetry, or inf if the factorisation fails.
    """
    largest = 0.0
    least = math.inf
    asymmetry = 0.0
    for r in range(length):
        for k in range(length):
            c = cov[r * length + k]
            largest = at_least(abs(c), largest)
            asymmetry = at_least(abs(c - cov[k * length + r]), asymmetry)
            least = at_most(abs(c), least) if (k == r) & (c != 0) else least
    low = at_least(_exponent(EPSILON * at_most(least, largest)), 1)
    high = at_most(_exponent(length * largest) + 1, _LARGEST_EXPONENT)
    while True:
        middle = (low + high) // 2
        jitter = as_double(uint64(middle) << uint64(52))
        is_enough = _cholesky(cov, length, jitter, math.inf, rows)
        if low >= high:
            return at_least(jitter, asymmetry) if is_enough else math.inf
        low, high = (low, middle) if is_enough else (middle + 1, high)
