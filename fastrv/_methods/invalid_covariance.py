"""Judges and repairs a covariance matrix that is not valid, even allowing for noise."""

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.float64]

_ROUNDING = 2.0**-10
"""An asymmetry of less than this share of the largest entry may be rounding."""
_NOISE = 2.0**-46
"""The absolute rounding error of numbers of up to about 100: floats from 64 to 128 are this far apart."""


def _last_digits(cov: Matrix) -> Matrix:
    """Return for each entry the largest power of 2 that divides it. That is infinite for 0."""
    fractions, exponents = np.frexp(cov)
    integers = np.ldexp(fractions, 53).astype(np.int64)
    return np.where(cov == 0, np.inf, np.ldexp((integers & -integers).astype(np.float64), exponents - 53))


def _is_symmetric_to_rounding(cov: Matrix) -> bool:
    """Return whether rounding can explain the difference between each entry and its transposed entry.

    An entry that is a difference of much larger numbers has few significant bits, and the last of those are
    rounding error. The later steps of a filter hide that pattern. So a matrix also passes if its asymmetry is
    at most `_NOISE` and it is not clearly positive definite.
    """
    gaps = abs(cov - cov.T)
    units = _last_digits(cov)
    if np.all((gaps <= _ROUNDING * abs(cov).max()) | (_ROUNDING * gaps <= np.minimum(units, units.T))):
        return True
    return bool(gaps.max() <= _NOISE and np.linalg.eigvalsh(cov + cov.T)[0] <= _ROUNDING * abs(cov).max())


def passes_numpy_check(cov: Matrix, tol: float) -> bool:
    """Return whether the matrix is symmetric to rounding and passes NumPy's test, whose `tol` is absolute."""
    _, values, vectors = np.linalg.svd(cov)
    return _is_symmetric_to_rounding(cov) and np.allclose((vectors.T * values) @ vectors, cov, tol, tol)


def fault_of(cov: Matrix) -> str:
    """Return the part of an error message that says whether the matrix is asymmetric or indefinite."""
    gaps = abs(cov - cov.T)
    values = np.linalg.eigvalsh(cov / 2 + cov.T / 2)
    if gaps.max() > -values[0]:
        row, column = map(int, np.unravel_index(gaps.argmax(), gaps.shape))
        entry = cov[row, column]
        mirrored = cov[column, row]
        return f"it is not symmetric: entry {row, column} is {entry}, and entry {column, row} is {mirrored}"
    return f"it is indefinite: its least eigenvalue is {values[0]:.3g}, and its greatest is {values[-1]:.3g}"


def _correlations_after_clipping(matrix: Matrix) -> Matrix:
    """Set the negative eigenvalues to 0, and return the correlations of what results."""
    values, vectors = np.linalg.eigh(matrix)
    rows = vectors * np.sqrt(np.maximum(values, 0))
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    rows /= np.where(lengths > 0, lengths, 1)
    correlations = rows @ rows.T
    np.fill_diagonal(correlations, 1)
    return correlations


def repaired(cov: Matrix) -> Matrix:
    """Return a valid matrix near `cov` with the same variances, except that a negative variance becomes 0.

    The repair is made in the correlations, so that the variables' units do not matter. But if a variance is
    only noise, its correlations may lie far outside [-1, 1] and mean nothing. A repair in the given units is
    then tried too, and is chosen if it is more than 4 times nearer to `cov`.
    """
    symmetric = cov / 2 + cov.T / 2
    deviations = np.sqrt(np.maximum(cov.diagonal(), 0))
    products = np.outer(deviations, deviations)
    with np.errstate(all="ignore"):
        correlations = np.where(products > 0, symmetric / products, 0)
    found = products * _correlations_after_clipping(correlations.clip(-1, 1))
    if abs(correlations).max() > 1.01:
        other = products * _correlations_after_clipping(symmetric / abs(symmetric).max())
        if 4 * abs(other - symmetric).max() < abs(found - symmetric).max():
            return other
    return found
