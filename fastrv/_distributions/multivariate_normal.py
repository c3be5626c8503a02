"""The multivariate normal distribution: the mean plus a factor of the covariance times normals.

An eigenvector's sign, or its direction among equal eigenvalues, depends on the CPU. So the factor is
one that is unique: Cholesky's, or the deviations times the symmetric root of the correlations.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._sampling.request import Out, Size, common_shape, float_dtype
from .._sampling.rows import as_rows, members, row_output
from .._sampling.sampler import Sampler
from .._simd.compiler import c_function
from .._simd.memory import address, shift
from .._simd.types import FLOAT64, Doubles, Ints
from . import normal
from .checks import Range, pick, require
from .vector import VectorFamily, rows_of

_LONGEST_OWN = 48
"""Longer vectors go through BLAS, which is faster there but rounds as the CPU and the batch make it."""
_CHUNK = 1 << 16
_any = Range("real", nan=True)


def _symmetric_factor(cov: NDArray[np.float64]) -> NDArray[np.float64]:
    deviations = np.sqrt(abs(np.diagonal(cov, axis1=-2, axis2=-1)))[..., None]
    units = np.where(deviations > 0, deviations, 1)
    values, vectors = np.linalg.eigh(cov / units / units.mT)
    values = abs(values)
    values[values < 4 * cov.shape[-1] * np.finfo(float).eps * values.max(axis=-1, keepdims=True)] = 0
    return deviations * ((vectors * np.sqrt(values)[..., None, :]) @ vectors.mT)


METHODS: dict[str, Callable[[NDArray[np.float64]], Any]] = {
    "auto": _symmetric_factor,
    "svd": _symmetric_factor,
    "eigh": _symmetric_factor,
    "cholesky": np.linalg.cholesky,
}


def _check_covariance(
    cov: NDArray[np.float64], factor: NDArray[np.float64], check_valid: str, tol: float
) -> None:
    if check_valid not in ("warn", "raise", "ignore"):
        raise ValueError(f"check_valid must be 'warn', 'raise' or 'ignore', got {check_valid!r}")
    if check_valid != "ignore":
        deviations = np.sqrt(abs(np.diagonal(cov, axis1=-2, axis2=-1)))[..., None]
        rounding = 1e-14 * cov.shape[-1] * deviations * deviations.mT
        if not np.all(abs(factor @ factor.mT - cov) <= tol + tol * abs(cov) + rounding):
            message = "cov must be symmetric and positive semidefinite, and it is not"
            if check_valid == "raise":
                raise ValueError(message)
            warnings.warn(message, RuntimeWarning, stacklevel=4)


def _mix(
    rows: Doubles, count: int, length: int, columns: Doubles, which: Ints, stacked: bool, spare: Doubles
) -> None:
    """Replace each row z by factor @ z. `columns` has the transposed factors."""
    for r in range(count):
        row, factor = shift(rows, r * length), shift(columns, which[r if stacked else 0] * length * length)
        for k in range(length):
            spare[k] = factor[k] * row[0]
        for j in range(1, length):
            column, z = shift(factor, j * length), row[j]
            for k in range(length):
                spare[k] += column[k] * z
        for k in range(length):
            row[k] = spare[k]


def multivariate_normal(
    sampler: Sampler,
    mean: Any,
    cov: Any,
    size: Size,
    check_valid: str,
    tol: float,
    dtype: DTypeLike,
    out: Out,
    method: str,
) -> Any:
    factorise = pick("multivariate_normal", METHODS, method)
    centre, spread = rows_of("mean", mean, _any).copy(), rows_of("cov", cov, _any)
    length = centre.shape[-1]
    if spread.shape[-2:] != (length, length) or not length:
        raise ValueError(
            f"cov must be square and as long as mean, got shapes {spread.shape} and {centre.shape}"
        )
    require(np.isfinite(spread), "cov", "finite", spread, error=np.linalg.LinAlgError)
    target = row_output(
        common_shape(centre.shape[:-1], spread.shape[:-2]), length, size, float_dtype(dtype), out
    )
    factor = factorise(spread)
    if method != "cholesky":
        _check_covariance(spread, factor, check_valid, tol)
    columns, which, spare = factor.mT.copy(), members(spread.shape[:-2], target.shape[:-1]), np.empty(length)
    with as_rows(target, FLOAT64) as rows:
        sampler.draw((normal.standard, (), FLOAT64), None, rows)
        step, stacked = max(_CHUNK // length, 1), which.size > 1
        for first in range(0, len(rows), step):
            part = rows[first : first + step]
            if length > _LONGEST_OWN and not stacked:
                part[...] = part @ columns.reshape(length, length)
            else:
                where = address(which[first:] if stacked else which)
                c_function(_mix)(address(part), *part.shape, address(columns), where, stacked, address(spare))
        if centre.any():
            rows.reshape(target.shape)[...] += centre
    return target if out is None else out


class MultivariateNormal(VectorFamily):
    """The normal distribution of vectors with this mean and covariance."""

    _sampler, _methods = "multivariate_normal", METHODS

    def __init__(
        self,
        mean: ArrayLike,
        cov: ArrayLike,
        check_valid: str = "warn",
        tol: float = 1e-8,
        *,
        method: str = "auto",
    ) -> None:
        super().__init__(
            multivariate_normal, mean=mean, cov=cov, check_valid=check_valid, tol=tol, method=method
        )

    @staticmethod
    def _moments(mean: Any, cov: Any, **_: Any) -> tuple[Any, Any]:
        return mean, np.diagonal(cov, axis1=-2, axis2=-1)
