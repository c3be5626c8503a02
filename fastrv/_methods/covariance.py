"""The factor of a covariance matrix, or of a stack of them.

An eigenvector's sign, or its direction among equal eigenvalues, depends on the CPU. So the factor is
one that is unique: Cholesky's, or the deviations times the symmetric root of the correlations.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend.annotations import Doubles
from .._backend.native_code import inline
from .._backend.wrappers import c_function
from .._runtime.checks import Range
from .._simd.intrinsics import at_least, sqrt

Matrices = NDArray[np.floating[Any]]

_LARGEST_KEPT = 1 << 12
"""The last few factors of up to this many items are kept: a proposal or a noise often has one covariance."""
_EPSILON = 2.0**-52
_finite = Range("finite", ends="()", error=np.linalg.LinAlgError)


class Factor(NamedTuple):
    columns: Matrices
    """The transposed factors."""
    is_valid: bool
    """Whether each times its transpose is the covariance, which must then be symmetric and semidefinite."""


@inline
def correlate(cov: Doubles, rows: int, length: int, deviations: Doubles, out: Doubles) -> None:
    """`rows` counts those of all the matrices."""
    for r in range(rows):
        deviations[r] = sqrt(abs(cov[r * length + r % length]))
    for r in range(rows):
        for k in range(length):
            own, other = deviations[r], deviations[r - r % length + k]
            out[r * length + k] = (
                cov[r * length + k] / (own if own > 0 else 1.0) / (other if other > 0 else 1.0)
            )


def _weigh(vectors: Doubles, values: Doubles, rows: int, length: int, out: Doubles) -> None:
    """Each eigenvector times the root of its eigenvalue. One that is only rounding counts as 0."""
    for first in range(0, rows, length):
        largest = 0.0
        for k in range(first, first + length):
            largest = at_least(abs(values[k]), largest)
        for k in range(first, first + length):
            values[k] = 0.0 if abs(values[k]) < 4 * length * _EPSILON * largest else sqrt(abs(values[k]))
        for r in range(first, first + length):
            for k in range(length):
                out[r * length + k] = vectors[r * length + k] * values[first + k]


def _agree(found: Doubles, cov: Doubles, deviations: Doubles, rows: int, length: int, tol: float) -> bool:
    """Entries are compared as correlations, so that the units do not count.

    What is only rounding beside the largest variance passes too: a variance of 0 may have come out as -1e-17.
    """
    agree = True
    for first in range(0, rows, length):
        largest = 0.0
        for r in range(first, first + length):
            largest = at_least(deviations[r], largest)
        rounding = 4 * length * _EPSILON * largest * largest
        for r in range(first, first + length):
            for k in range(length):
                allowed = (tol + 1e-14 * length) * deviations[r] * deviations[first + k] + rounding
                agree &= abs(found[r * length + k] - cov[r * length + k]) <= allowed
    return agree


@inline
def tolerance(tol: float, epsilon: float, length: int) -> float:
    """`tol`, or more if a covariance that was given with this precision has too few digits for that."""
    return max(tol, epsilon * (8 + 4 * math.sqrt(length))) if epsilon > _EPSILON else tol


def _symmetric(cov: Matrices, tol: float | None) -> Factor:
    length, rows = cov.shape[-1], cov.size // cov.shape[-1]
    deviations, work = np.empty((*cov.shape[:-1], 1), cov.dtype), np.empty_like(cov)
    c_function(correlate)(cov, rows, length, deviations, work)
    values, vectors = map(np.ascontiguousarray, np.linalg.eigh(work))
    c_function(_weigh)(vectors, values, rows, length, work)
    factor = deviations * (work @ vectors.mT)
    valid = tol is None or c_function(_agree)(
        np.matmul(factor, factor.mT, work), cov, deviations, rows, length, tol
    )
    return Factor(factor.mT.copy(), bool(valid))


def _factorise(cov: Matrices, triangular: bool, tol: float | None) -> Factor:
    _finite("cov", cov)
    return Factor(np.linalg.cholesky(cov).mT.copy(), True) if triangular else _symmetric(cov, tol)


@functools.lru_cache(16)
def _kept(items: bytes, shape: tuple[int, ...], triangular: bool, tol: float | None) -> Factor:
    return _factorise(np.ndarray(shape, buffer=items), triangular, tol)


def factor_of(cov: Matrices, triangular: bool, tol: float | None) -> Factor:
    """`cov` is contiguous. Without a tolerance, every factor counts as valid."""
    if cov.size > _LARGEST_KEPT:
        return _factorise(cov, triangular, tol)
    return _kept(cov.tobytes(), cov.shape, triangular, tol)
