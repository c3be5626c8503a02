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
"""An error of this share of the largest variance is no noise, however small the matrix is."""
_LARGEST_EXPONENT = 2046


@inline
def tolerance(tol: float, epsilon: float, length: int) -> float:
    """`tol`, or more if a covariance that was given with this precision has too few digits for that."""
    return max(tol, epsilon * (8 + 4 * math.sqrt(length))) if epsilon > EPSILON else tol


@inline
def _cholesky(cov: Doubles, length: int, jitter: float, share: float, rows: Doubles) -> bool:
    """The upper triangular factor of the symmetric part. Returns whether there is one.

    A variance v gets `jitter`, but at most ``share * (1 + v)``. One that has no covariances stays exact.
    """
    for j in range(length):
        row = shift(rows, j * length)
        variance = cov[j * length + j]
        is_alone = variance >= 0
        for k in range(length):
            own = cov[j * length + k]
            mirrored = cov[k * length + j]
            row[k] = 0.5 * own + 0.5 * mirrored if k >= j else 0.0
            is_alone &= (k == j) | ((own == 0) & (mirrored == 0))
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
    """Whether it is valid but for noise. `scratch` is for one matrix.

    NumPy accepts an error of ``tol * (1 + abs(c))`` in each entry c. Then `length` times as much on the
    diagonal makes the matrix definite, so all that passes there passes here, up to the most noise.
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
    """Find `rows` with rows.T @ rows = cov + jitter. Returns the size of the noise, or inf if it fails.

    The jitter is the least power of two that will do, by bisection of its exponent.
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
