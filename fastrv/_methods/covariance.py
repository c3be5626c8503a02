"""The factor of a covariance matrix, or of a stack of them.

An eigenvector's sign, or its direction among equal eigenvalues, depends on the CPU. So the factor is
one that is unique: Cholesky's, or the deviations times the symmetric root of the correlations.
That root suits any units. Where it magnifies a matrix's noise, `jitter.py` takes over.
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

_LARGEST_KEPT = 1 << 12
"""The last few factors of up to this many items are kept: a proposal or a noise often has one covariance."""
USUAL_TOLERANCE = 1e-8
_LARGEST_CORRELATION = 1e100
"""Beside a variance that is only noise, one could overflow."""
_finite = Range("finite", ends="()", error=np.linalg.LinAlgError)


class Factor(NamedTuple):
    columns: Matrices
    """The transposed factors."""
    is_valid: bool
    """Whether each covariance is symmetric and semidefinite, but for noise."""


@inline
def correlate(cov: Doubles, rows: int, length: int, deviations: Doubles, out: Doubles) -> None:
    """Write the deviations and the correlations of a stack of matrices, which has `rows` rows in all."""
    for r in range(rows):
        deviations[r] = sqrt(abs(cov[r * length + r % length]))
    for r in range(rows):
        for k in range(length):
            own = deviations[r]
            other = deviations[r - r % length + k]
            x = cov[r * length + k] / (own if own > 0 else 1.0) / (other if other > 0 else 1.0)
            out[r * length + k] = at_least(at_most(x, _LARGEST_CORRELATION), -_LARGEST_CORRELATION)


def _weigh(vectors: Doubles, values: Doubles, rows: int, length: int, out: Doubles) -> None:
    """Each eigenvector times the root of its eigenvalue. One that is only rounding counts as 0."""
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
    """The largest error in `found`; or 0 if each is within `tol` as a correlation, so in any units.

    What is only rounding beside the largest variance passes too: a variance of 0 may have come out as -1e-17.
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


def _mend(
    columns: Doubles, found: Doubles, cov: Doubles, deviations: Doubles, count: int, length: int, tol: float
) -> bool:
    """Replace each factor whose square, in `found`, is off by more than the noise. Says if all are valid."""
    valid = True
    size = length * length
    for m in range(count):
        scratch = shift(found, m * size)
        given = shift(cov, m * size)
        own = shift(deviations, m * length)
        if _misfit(scratch, given, own, length, tol) == 0:
            continue
        error = _misfit(scratch, given, own, length, at_least(tol, USUAL_TOLERANCE))
        valid = valid and is_only_noisy(given, length, tol, scratch)
        if error > 4 * factorise_with_jitter(given, length, scratch):
            for k in range(size):
                columns[m * size + k] = scratch[k]
    return valid


def _symmetric(cov: Matrices, tol: float) -> Factor:
    length = cov.shape[-1]
    rows = cov.size // cov.shape[-1]
    deviations = np.empty((*cov.shape[:-1], 1), cov.dtype)
    work = np.empty_like(cov)
    c_function(correlate)(cov, rows, length, deviations, work)
    values, vectors = map(np.ascontiguousarray, np.linalg.eigh(work))
    c_function(_weigh)(vectors, values, rows, length, work)
    factor = deviations * (work @ vectors.mT)
    with np.errstate(all="ignore"):
        columns = factor.mT.copy()
        found = np.matmul(factor, factor.mT, work)
    return Factor(
        columns, bool(c_function(_mend)(columns, found, cov, deviations, rows // length, length, tol))
    )


def _is_symmetric(cov: Doubles, rows: int, length: int, tol: float) -> bool:
    """Return whether each matrix of a stack, which has `rows` rows in all, has symmetric correlations."""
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
def _kept(items: bytes, shape: tuple[int, ...], triangular: bool, tol: float) -> Factor:
    return _factorise(np.ndarray(shape, buffer=items), triangular, tol)


def factor_of(cov: Matrices, triangular: bool = False, tol: float = USUAL_TOLERANCE) -> Factor:
    """The factor of a contiguous matrix, or of a stack. Small ones are cached."""
    if cov.size > _LARGEST_KEPT:
        return _factorise(cov, triangular, tol)
    return _kept(cov.tobytes(), cov.shape, triangular, tol)
