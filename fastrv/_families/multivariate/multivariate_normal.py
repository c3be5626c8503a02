"""The multivariate normal distribution: the mean plus a factor of the covariance times normals."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ..._backend import cpython
from ..._backend.annotations import FLOAT64, Doubles, Ints, Object
from ..._backend.casts import uint8
from ..._backend.cpython import data_of, dimensions_of, ndim_of
from ..._backend.marks import inline
from ..._backend.native_code import c_address
from ..._backend.pointers import address_in, call, shift, stack
from ..._backend.wrappers import c_function
from ..._compiler.recipe import Feed
from ..._methods.covariance import USUAL_TOLERANCE, Factor, factor_of
from ..._methods.examples import Examples
from ..._methods.jitter import tolerance
from ..._methods.vector_family import VectorFamily, precision_of, rows_of
from ..._runtime.checks import pick, real, warn
from ..._runtime.fast_path import unboxing
from ..._runtime.fast_path.dispatch import DECLINED, DONE, FastPath, draw_next, keep, returned
from ..._runtime.fast_path.runner import ARGUMENTS, runner_for
from ..._runtime.job import Job
from ..._runtime.row_output import deliver, members, row_output, workspace
from ..._runtime.sampler import Sampler
from ..._runtime.size_and_dtype import Out, Size, common_shape, float_dtype
from ..._simd.intrinsics import fma
from ..._simd.matrices import multiply, padded, size_in_panels, store_in_panels
from ..continuous import normal

_LONGEST_OWN, _FEWEST_BLOCKED = 48, 8
"""For several longer vectors with one covariance, a blocked matrix product gives the same bits sooner."""
_NORMALS, _MIX, _COLUMNS = range(3)
_CHUNK = 1 << 16
METHODS = {"auto": False, "svd": False, "eigh": False, "cholesky": True}
"""Whether the factor is triangular."""


@inline
def mix(
    rows: Doubles,
    count: int,
    length: int,
    columns: Doubles,
    which: Ints,
    stacked: bool,
    centre: Doubles,
    spare: Doubles,
) -> None:
    """Replace each row z by centre + factor @ z. `columns` has the transposed factors."""
    for r in range(count):
        row, factor = shift(rows, r * length), shift(columns, which[r if stacked else 0] * length * length)
        for k in range(length):
            spare[k] = factor[k] * row[0]
        for j in range(1, length):
            column, z = shift(factor, j * length), row[j]
            for k in range(length):
                spare[k] = fma(column[k], z, spare[k])
        for k in range(length):
            row[k] = spare[k] + centre[k]


def _factor(cov: NDArray[np.float64], given: Any, check_valid: str, tol: float, method: str) -> Factor:
    """`given` is the covariance before it became float64."""
    if pick("multivariate_normal", METHODS, method):
        return factor_of(cov, triangular=True)
    if check_valid not in ("warn", "raise", "ignore"):
        raise ValueError(f"check_valid must be 'warn', 'raise' or 'ignore', got {check_valid!r}")
    allowed = USUAL_TOLERANCE if check_valid == "ignore" else float(tol)
    columns, is_valid = factor_of(cov, False, tolerance(allowed, precision_of(given), cov.shape[-1]))
    return Factor(columns, is_valid or check_valid == "ignore")


def checked_columns(mean: NDArray[np.float64], cov: Any, check_valid: str, tol: float, method: str) -> Any:
    """The transposed factors. It warns or raises if a covariance is not valid."""
    spread, length = rows_of("cov", cov, real), mean.shape[-1]
    if spread.shape[-2:] != (length, length) or not length:
        raise ValueError(
            f"cov must be square and as long as mean, got shapes {spread.shape} and {mean.shape}"
        )
    columns, is_valid = _factor(spread, cov, check_valid, tol, method)
    if not is_valid:
        message = "cov must be symmetric and positive semidefinite, and it is not"
        if check_valid == "raise":
            raise ValueError(message)
        warn(message, RuntimeWarning)
    return columns


def _generally(
    sampler: Sampler,
    size: Size,
    dtype: DTypeLike,
    out: Out,
    mean: Any,
    cov: Any,
    check_valid: str,
    tol: float,
    method: str,
) -> Any:
    centre = rows_of("mean", mean, real).copy()
    columns, length = checked_columns(centre, cov, check_valid, tol, method), centre.shape[-1]
    batch = common_shape(centre.shape[:-1], columns.shape[:-2])
    target = row_output(batch, length, size, float_dtype(dtype), out)
    which, rows = members(columns.shape[:-2], target.shape[:-1]), workspace(target, FLOAT64)
    step, stacked = _CHUNK // length or 1, which.size > 1
    shared, spare = centre if centre.ndim == 1 else np.zeros(length), np.empty(length)
    sampler.draw(Job(normal.standard, (), FLOAT64), None, rows)
    if is_blocked := length > _LONGEST_OWN and not stacked and len(rows) >= _FEWEST_BLOCKED:
        panels, product = np.empty(size_in_panels(length)), np.empty((min(step, len(rows)), padded(length)))
        c_function(store_in_panels)(columns, length, panels)
    for first in range(0, len(rows), step):
        part, own = rows[first : first + step], which[first:] if stacked else which
        if is_blocked:
            c_function(multiply)(part, len(part), panels, length, product)
            np.add(product[: len(part), :length], shared, part)
        else:
            c_function(mix)(part, len(part), length, columns, own, stacked, shared, spare)
    if centre.ndim > 1:
        rows.reshape(target.shape)[...] += centre
    deliver(rows, target)
    return target if out is None else out


def _valid_columns(cov: Any, check_valid: str, tol: float, method: str) -> Any:
    columns, is_valid = _factor(np.ascontiguousarray(cov, FLOAT64), cov, check_valid, tol, method)
    return columns if is_valid else None


def _at_once(own: Ints, stream: Ints, arguments: Ints, _: int, temporaries: Ints) -> Object:
    """For one mean and one covariance, whose factor comes from Python."""
    size, dtype, out, passed = arguments[1], arguments[2], arguments[3], stack(temporaries, 8)
    mean = (
        unboxing.read_rows(arguments[4], temporaries)
        if unboxing.is_usual(dtype, unboxing.DOUBLES(), out)
        else 0
    )
    cov = unboxing.read_rows(arguments[5], temporaries) if mean != 0 and ndim_of(mean) == 1 else 0
    if cov == 0 or ndim_of(cov) != 2:
        return DECLINED
    length = dimensions_of(mean)[0]
    if length > _LONGEST_OWN or dimensions_of(cov)[0] != length or dimensions_of(cov)[1] != length:
        return DECLINED
    passed[0], passed[1], passed[2], passed[3] = cov, arguments[6], arguments[7], arguments[8]
    columns = keep(temporaries, cpython.call_object(own[_COLUMNS], address_in(passed), 4, 0))
    result = unboxing.new_rows(unboxing.DOUBLES(), size, mean, 0, temporaries) if columns != 0 else 0
    if result == 0 or columns == cpython.NONE():
        return DECLINED
    centre, count = (
        unboxing.own_items(mean, temporaries),
        unboxing.count_of(dimensions_of(result), ndim_of(result)),
    )
    passed[ARGUMENTS] = rows = data_of(result)
    state = draw_next(stream, own[_NORMALS], passed, count) if address_in(centre) != 0 else DECLINED
    if state != DONE:
        return state
    passed[0], spare = 0, stack(centre, _LONGEST_OWN)
    call(own[_MIX], None, (rows, count // length, length, data_of(columns), passed, uint8(0), centre, spare))
    return returned(result)


def _parts() -> tuple[Any, ...]:
    return runner_for(Feed.LANES, normal.standard, FLOAT64), c_address(mix), cpython.forever(_valid_columns)


multivariate_normal = FastPath(_at_once, _generally, _parts)


EXAMPLES: Examples = {
    "multivariate_normal": [
        lambda rng, size: [
            rng.multivariate_normal(np.zeros(n), np.eye(n), size) for n in (2, _LONGEST_OWN + 1)
        ]
    ]
}


class MultivariateNormal(VectorFamily):
    """The normal distribution of vectors.

    Parameters
    ----------
    mean : array_like
        The mean, a vector or a stack of them.
    cov : array_like
        The covariance: a symmetric, positive semidefinite matrix, or a stack of them.
    check_valid : {"warn", "raise", "ignore"}, optional
        What to do if `cov` is not that.
    tol : float, optional
        How far an entry or a correlation may be from valid. For a float32 `cov` it is widened to suit.
    method : {"auto", "svd", "eigh", "cholesky"}, optional
        "cholesky" factorises fastest, but needs a positive definite `cov`. The others are one
        algorithm.

    Examples
    --------
    >>> x = fastrv.default_rng(1).multivariate_normal([1, 2], [[2, 1], [1, 3]], size=10**6)
    >>> print(x.mean(axis=0).round(1), fastrv.MultivariateNormal([1, 2], [[2, 1], [1, 3]]).mean())
    [1. 2.] [1. 2.]
    """

    _sampler, _methods = "multivariate_normal", METHODS
    _stackable: ClassVar = {"mean": 1, "cov": 2}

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
        return mean, np.maximum(np.diagonal(cov, axis1=-2, axis2=-1), 0)
