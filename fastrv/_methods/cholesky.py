"""Cholesky's method for a matrix that may be singular, with the same bits on every CPU."""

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
_DONE = -math.inf


@inline
def _residual(
    cov: Doubles, length: int, r: int, units: Doubles, rows: Doubles, known: int, first: int, out: Doubles
) -> None:
    """Row r of the correlations from column `first` on, less what the known rows of their factor explain."""
    for k in range(first, length):
        out[k] = cov[r * length + k] * units[r] * units[k]
    rest = shift(out, first)
    for j in range(0, known & -4, 4):  # In the same order, but with a quarter of the stores.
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
    """Write the factor's rows until no pivot is above `least`, and return their number.

    `scratch` has the units, and then the variances that are left.
    """
    units = scratch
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
        _residual(cov, length, pivot, units, rows, j, 0 if pivoting else j, row)
        root = sqrt(left[pivot])
        for k in range(length):
            row[k] = 0.0 if left[k] == _DONE else row[k] / root
            left[k] -= row[k] * row[k]
        row[pivot] = root
        left[pivot] = _DONE
    return length


@inline
def factorise(cov: Doubles, length: int, tol: float, epsilon: float, rows: Doubles, scratch: Doubles) -> bool:
    """Find `rows` with rows.T @ rows = cov. Returns whether that holds to `tol`, in correlations.

    They are triangular, unless `cov` is so near singular that the largest pivots must go first.
    `epsilon` is the precision of its items, and `scratch` is for three rows.
    """
    units = scratch
    left = shift(scratch, length)
    spare = shift(scratch, 2 * length)
    largest = 0.0
    valid = True
    is_positive = True
    for k in range(length):
        largest = at_least(cov[k * length + k], largest)
        units[k] = 1 / sqrt(cov[k * length + k]) if cov[k * length + k] > 0 else 0.0
        is_positive &= units[k] > 0
    allowed = tolerance(tol, epsilon, length) + 1e-14 * length
    for r in range(length):
        row = shift(cov, r * length)
        differs = uint64(0)
        for k in range(r + 1):  # Most matrices are exactly symmetric, which is quicker to see.
            differs |= as_word(row[k] - cov[k * length + r])
        for k in range(r + 1 if differs != 0 or not is_positive else 0):
            x = row[k]
            # Beside a variance of 0, only rounding passes.
            valid &= (
                abs(x - cov[k * length + r]) * units[r] * units[k] <= allowed
                if (units[r] > 0) & (units[k] > 0)
                else abs(x) + abs(cov[k * length + r]) <= 8 * length * 2.0**-52 * largest
            )
    rank = 0
    attempt = 0
    fits = False
    while attempt < 3 and not fits:  # Only the last takes a pivot that is small for `epsilon` as rounding.
        least = _SAFE_PIVOT if attempt == 0 else 4 * length * (2.0**-52 if attempt == 1 else epsilon)
        rank = _eliminate(cov, length, least, attempt > 0, rows, scratch)
        fits = rank == length or attempt > 0
        attempt = attempt + 1
        for r in range(length):
            if fits and left[r] != _DONE:
                _residual(cov, length, r, units, rows, rank, 0, spare)
                for k in range(length):
                    fits &= (abs(spare[k]) <= allowed + least) | (left[k] == _DONE)
    for r in range(length):
        for k in range(length):
            rows[r * length + k] = rows[r * length + k] / units[k] if (r < rank) & (units[k] > 0) else 0.0
    return valid & fits


def _words(length: int) -> int:
    return size_in_panels(length) + (length + 3) * length


def _into_panels(cov: Doubles, length: int, _: int, out: Doubles, given: Given) -> bool:
    rows = shift(out, size_in_panels(length))
    epsilon = apparent_precision(cov, length * length)
    valid = factorise(cov, length, USUAL_TOLERANCE, epsilon, rows, shift(rows, length * length)) or (
        is_only_noisy(cov, length, tolerance(USUAL_TOLERANCE, epsilon, length), rows)
        and factorise_with_jitter(cov, length, rows) < math.inf
    )
    store_in_panels(rows, length, out)
    return valid


FACTOR = Preparation(_words, _into_panels, "symmetric and positive semidefinite")
"""Rows of independent normals times this factor have the matrix for their covariance."""
