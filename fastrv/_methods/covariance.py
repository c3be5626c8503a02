"""Factorises a covariance matrix, or a batch of them.

An eigenvector's sign, or its direction among equal eigenvalues, depends on the CPU. So only factors that are
unique are used: Cholesky's, or the standard deviations times the symmetric square root of the correlations.
Working on the correlations makes the variables' units irrelevant. Where it magnifies the noise in a matrix,
`jitter.py` takes over.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend.extension.wrappers import c_function
from .._backend.language.annotations import Doubles
from .._backend.language.marks import inline
from .._backend.language.pointers import shift
from .._runtime.checks import Range
from .._simd.intrinsics import at_least, at_most, sqrt
from .jitter import EPSILON, factorise_with_jitter, is_only_noisy

Matrices = NDArray[np.floating[Any]]

_LARGEST_CACHED = 1 << 12
"""The factors of the last few arrays with at most this many entries are cached.

Repeated calls often pass the same covariance, such as that of an MCMC proposal or of a model's noise.
"""
USUAL_TOLERANCE = 1e-8
_LARGEST_CORRELATION = 1e100
"""Correlations are clipped to this size, since dividing by a variance that is only noise could overflow."""
_finite = Range("finite", ends="()", error=np.linalg.LinAlgError)


class Factor(NamedTuple):
    columns: Matrices
    """The transposed factors."""
    is_valid: bool
    """Whether every covariance is symmetric and positive semidefinite, apart from noise."""


@inline
def correlate(cov: Doubles, rows: int, length: int, deviations: Doubles, out: Doubles) -> None:
    """Write the standard deviations and the correlations of a batch of matrices, of `rows` rows in all."""
    for r in range(rows):
        deviations[r] = sqrt(abs(cov[r * length + r % length]))
    for r in range(rows):
        for k in range(length):
            deviation = deviations[r]
            other = deviations[r - r % length + k]
            x = cov[r * length + k] / (deviation if deviation > 0 else 1.0) / (other if other > 0 else 1.0)
            out[r * length + k] = at_least(at_most(x, _LARGEST_CORRELATION), -_LARGEST_CORRELATION)


def _scale_eigenvectors(vectors: Doubles, values: Doubles, rows: int, length: int, out: Doubles) -> None:
    """Write each eigenvector times the square root of its eigenvalue's magnitude.

    An eigenvalue that is within the rounding error of the largest counts as 0. `values` is overwritten.
    """
    for first in range(0, rows, length):
        largest = 0.0
        for k in range(first, first + length):
            largest = at_least(abs(values[k]), largest)
        for k in range(first, first + length):
            values[k] = 0.0 if abs(values[k]) < 4 * length * EPSILON * largest else sqrt(abs(values[k]))
        for r in range(first, first + length):
            for k in range(length):
                out[r * length + k] = vectors[r * length + k] * values[first + k]


@inline
def _misfit(found: Doubles, cov: Doubles, deviations: Doubles, length: int, tol: float) -> float:
    """Return the largest difference between `found` and `cov`, or 0 if every difference is tolerable.

    An entry may differ by `tol` times its two standard deviations, which holds in any units. It may also
    differ by the rounding error of the largest variance: a variance of 0 may have come out as -1e-17.
    """
    largest = 0.0
    worst = 0.0
    agree = True
    for r in range(length):
        largest = at_least(deviations[r], largest)
    rounding = 4 * length * EPSILON * largest * largest
    for r in range(length):
        for k in range(length):
            error = abs(found[r * length + k] - cov[r * length + k])
            agree &= error <= (tol + 1e-14 * length) * deviations[r] * deviations[k] + rounding
            worst = worst if error <= worst else error if error < math.inf else math.inf
    return 0.0 if agree else worst


def _replace_inaccurate(
    columns: Doubles, found: Doubles, cov: Doubles, deviations: Doubles, count: int, length: int, tol: float
) -> bool:
    """Replace each inaccurate factor by one with jitter, and return whether all the matrices are valid.

    `found` holds each factor times its transpose, and is overwritten. A factor is replaced if that product
    misses the covariance by more than 4 times the covariance's noise.
    """
    valid = True
    size = length * length
    for m in range(count):
        scratch = shift(found, m * size)
        given = shift(cov, m * size)
        given_deviations = shift(deviations, m * length)
        if _misfit(scratch, given, given_deviations, length, tol) == 0:
            continue
        error = _misfit(scratch, given, given_deviations, length, at_least(tol, USUAL_TOLERANCE))
        valid = valid and is_only_noisy(given, length, tol, scratch)
        if error > 4 * factorise_with_jitter(given, length, scratch):
            for k in range(size):
                columns[m * size + k] = scratch[k]
    return valid


def _symmetric(cov: Matrices, tol: float) -> Factor:
    """Return the factors that come from the symmetric square root of the correlations."""
    length = cov.shape[-1]
    rows = cov.size // cov.shape[-1]
    deviations = np.empty((*cov.shape[:-1], 1), cov.dtype)
    work = np.empty_like(cov)
    c_function(correlate)(cov, rows, length, deviations, work)
    values, vectors = map(np.ascontiguousarray, np.linalg.eigh(work))
    c_function(_scale_eigenvectors)(vectors, values, rows, length, work)
    factor = deviations * (work @ vectors.mT)
    with np.errstate(all="ignore"):
        columns = factor.mT.copy()
        found = np.matmul(factor, factor.mT, work)
    return Factor(
        columns,
        bool(c_function(_replace_inaccurate)(columns, found, cov, deviations, rows // length, length, tol)),
    )


def _is_symmetric(cov: Doubles, rows: int, length: int, tol: float) -> bool:
    """Return whether each matrix of a batch, which has `rows` rows in all, has symmetric correlations."""
    holds = True
    for first in range(0, rows, length):
        matrix = shift(cov, first * length)
        for r in range(length):
            for k in range(r):
                allowed = tol * sqrt(matrix[r * length + r]) * sqrt(matrix[k * length + k])
                holds &= abs(matrix[r * length + k] - matrix[k * length + r]) <= allowed
    return holds


def _factorise(cov: Matrices, triangular: bool, tol: float) -> Factor:
    _finite("cov", cov)
    if not triangular:
        return _symmetric(cov, tol)
    # Cholesky's method reads only the lower triangle, so it would not notice an asymmetry.
    columns = np.linalg.cholesky(cov).mT.copy()
    is_symmetric = c_function(_is_symmetric, True)(cov, cov.size // cov.shape[-1], cov.shape[-1], tol)
    return Factor(columns, bool(is_symmetric) or _symmetric(cov, tol).is_valid)


@functools.lru_cache(16)
def _cached_factor(items: bytes, shape: tuple[int, ...], triangular: bool, tol: float) -> Factor:
    return _factorise(np.ndarray(shape, buffer=items), triangular, tol)


def factor_of(cov: Matrices, triangular: bool = False, tol: float = USUAL_TOLERANCE) -> Factor:
    """Return the factor of a contiguous matrix, or the factors of a batch. Small results are cached."""
    if cov.size > _LARGEST_CACHED:
        return _factorise(cov, triangular, tol)
    return _cached_factor(cov.tobytes(), cov.shape, triangular, tol)
