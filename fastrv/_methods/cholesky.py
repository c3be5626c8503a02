"""Cholesky's factorisation of a matrix that may be singular, with the same result on every CPU.

The work is done on the correlations, so that the variables' units do not matter. `scales` holds the
reciprocal of each standard deviation, or 0 for a variance that is not positive.
"""

import math

from .._backend.language.annotations import Doubles
from .._backend.language.casts import uint64
from .._backend.language.marks import inline
from .._backend.language.pointers import shift
from .._runtime.rows.description import Given, Preparation
from .._simd.intrinsics import as_word, at_least, sqrt
from .._simd.matrices import size_in_panels, store_in_panels
from .covariance import USUAL_TOLERANCE
from .jitter import factorise_with_jitter, is_only_noisy, tolerance
from .precision import apparent_precision

_SAFE_PIVOT = 1e-6
"""A pivot this small, as a share of its variable's variance, restarts the factorisation with pivoting.

A larger value would give up the triangular form sooner, and a smaller one would magnify more rounding.
"""
_ELIMINATED = -math.inf
"""Stands for the remaining variance of a variable that has already been a pivot."""


@inline
def _residual(
    cov: Doubles, length: int, r: int, scales: Doubles, rows: Doubles, known: int, first: int, out: Doubles
) -> None:
    """Write row r of the Schur complement into `out`, from column `first` on.

    That is row r of the correlations, minus the part that the first `known` rows of their factor explain.
    """
    for k in range(first, length):
        out[k] = cov[r * length + k] * scales[r] * scales[k]
    rest = shift(out, first)
    # Subtract four rows at a time. The order of operations is the same, with a quarter of the stores.
    for j in range(0, known & -4, 4):
        a = shift(rows, j * length + first)
        parts = shift(rows, j * length + r)
        b = shift(a, length)
        c = shift(a, 2 * length)
        d = shift(a, 3 * length)
        w = parts[0]
        x = parts[length]
        y = parts[2 * length]
        z = parts[3 * length]
        for k in range(length - first):
            rest[k] = rest[k] - w * a[k] - x * b[k] - y * c[k] - z * d[k]
    for j in range(known & -4, known):
        row = shift(rows, j * length + first)
        part = rows[j * length + r]
        for k in range(length - first):
            rest[k] -= part * row[k]


@inline
def _eliminate(
    cov: Doubles, length: int, least: float, pivoting: bool, rows: Doubles, scratch: Doubles
) -> int:
    """Write the factor's rows until the next pivot is not above `least`, and return their number.

    `scratch` starts with the scales. After those, this function keeps each variable's remaining variance.
    """
    scales = scratch
    left = shift(scratch, length)
    for k in range(length):
        left[k] = 1.0 if cov[k * length + k] > 0 else 0.0
    for j in range(length):
        row = shift(rows, j * length)
        pivot = j
        for k in range(length if pivoting else 0):
            pivot = k if left[k] > left[pivot] else pivot
        if not left[pivot] > least:
            return j
        _residual(cov, length, pivot, scales, rows, j, 0 if pivoting else j, row)
        root = sqrt(left[pivot])
        for k in range(length):
            row[k] = 0.0 if left[k] == _ELIMINATED else row[k] / root
            left[k] -= row[k] * row[k]
        row[pivot] = root
        left[pivot] = _ELIMINATED
    return length


@inline
def factorise(cov: Doubles, length: int, tol: float, epsilon: float, rows: Doubles, scratch: Doubles) -> bool:
    """Write `rows` with ``rows.T @ rows = cov``, and return whether that holds to `tol` as correlations.

    `rows` is triangular, unless `cov` is so nearly singular that the largest pivots must go first. `epsilon`
    is the machine epsilon of the entries of `cov`. `scratch` must hold ``3 * length`` numbers.
    """
    scales = scratch
    left = shift(scratch, length)
    spare = shift(scratch, 2 * length)
    largest = 0.0
    valid = True
    is_positive = True
    for k in range(length):
        largest = at_least(cov[k * length + k], largest)
        scales[k] = 1 / sqrt(cov[k * length + k]) if cov[k * length + k] > 0 else 0.0
        is_positive &= scales[k] > 0
    allowed = tolerance(tol, epsilon, length) + 1e-14 * length
    for r in range(length):
        row = shift(cov, r * length)
        differs = uint64(0)
        for k in range(r + 1):  # Most matrices are exactly symmetric, which is quicker to see.
            differs |= as_word(row[k] - cov[k * length + r])
        for k in range(r + 1 if differs != 0 or not is_positive else 0):
            x = row[k]
            # A variable without variance may have covariances only of the size of rounding errors.
            valid &= (
                abs(x - cov[k * length + r]) * scales[r] * scales[k] <= allowed
                if (scales[r] > 0) & (scales[k] > 0)
                else abs(x) + abs(cov[k * length + r]) <= 8 * length * 2.0**-52 * largest
            )
    rank = 0
    attempt = 0
    fits = False
    # The first attempt does not pivot. The second pivots, and stops at the rounding error of float64. The
    # third stops at the rounding error that `epsilon` implies.
    while attempt < 3 and not fits:
        least = _SAFE_PIVOT if attempt == 0 else 4 * length * (2.0**-52 if attempt == 1 else epsilon)
        rank = _eliminate(cov, length, least, attempt > 0, rows, scratch)
        fits = rank == length or attempt > 0
        attempt = attempt + 1
        for r in range(length):
            if fits and left[r] != _ELIMINATED:
                _residual(cov, length, r, scales, rows, rank, 0, spare)
                for k in range(length):
                    fits &= (abs(spare[k]) <= allowed + least) | (left[k] == _ELIMINATED)
    for r in range(length):
        for k in range(length):
            rows[r * length + k] = rows[r * length + k] / scales[k] if (r < rank) & (scales[k] > 0) else 0.0
    return valid & fits


def _words(length: int) -> int:
    """Return the words that `_into_panels` needs: for the panels, the plain factor and three scratch rows."""
    return size_in_panels(length) + (length + 3) * length


def _into_panels(cov: Doubles, length: int, _: int, out: Doubles, given: Given) -> bool:
    """Factorise `cov`, with jitter if need be, and store the factor in panels. Return whether it is valid."""
    rows = shift(out, size_in_panels(length))
    epsilon = apparent_precision(cov, length * length)
    valid = factorise(cov, length, USUAL_TOLERANCE, epsilon, rows, shift(rows, length * length)) or (
        is_only_noisy(cov, length, tolerance(USUAL_TOLERANCE, epsilon, length), rows)
        and factorise_with_jitter(cov, length, rows) < math.inf
    )
    store_in_panels(rows, length, out)
    return valid


FACTOR = Preparation(_words, _into_panels, "symmetric and positive semidefinite")
"""Prepares a covariance parameter by factorising it.

A row of independent standard normals times the factor has that covariance.
"""
