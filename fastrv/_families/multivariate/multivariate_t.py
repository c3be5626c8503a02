"""The multivariate t distribution: correlated normals over sqrt(X / df), for one chi-square X a row."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._backend.language.annotations import Doubles
from ..._backend.language.pointers import shift
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods.cholesky import FACTOR
from ..._runtime.checks import above_zero
from ..._runtime.rows.description import Description, Given, Needs, Parameter, RowDraw
from ..._runtime.rows.row_sampler import RowSampler
from ..._simd.elementary import exp
from ..._simd.intrinsics import at_most, sqrt
from ..._simd.matrices import multiply, padded
from ..continuous import gamma
from ..examples import Examples
from ..vector_family import VectorFamily
from . import dirichlet
from .draws import NORMALS, gamma_quantiles

_BLOCK = 32
"""The number of rows in one matrix product."""


def gammas(p: Builder, df: Value, *_: Value) -> Value:
    """Draw half a chi-square. A very small value is returned as its scaled logarithm: see `dirichlet.py`."""
    return dirichlet.gammas(p, p(gamma.bounded_half, df))


class _StudentGiven(Given):
    loc: Doubles
    factor: Doubles
    df: Doubles


def _layout(length: int, given: Given, needs: Needs) -> None:
    needs.first = length
    needs.second = 1
    needs.scratch = _BLOCK * (padded(length) + 1)


def normal_layout(length: int, given: Given, needs: Needs) -> None:
    """The layout for a `df` that is always infinite, and so needs no gammas."""
    needs.first = length
    needs.scratch = _BLOCK * (padded(length) + 1)


def _finish(
    out: Doubles,
    count: int,
    length: int,
    normals: Doubles,
    gammas: Doubles,
    given: _StudentGiven,
    scratch: Doubles,
) -> None:
    loc = given.loc
    factor = given.factor
    df = given.df[0]
    correlated = shift(scratch, _BLOCK)
    width = padded(length)
    shape = gamma.bounded_half(df)
    for first in range(0, count, _BLOCK):
        rows = at_most(count - first, _BLOCK)
        multiply(shift(normals, first * length), rows, factor, length, correlated)
        for r in range(rows):
            scratch[r] = sqrt(shape / gammas[first + r]) if df < math.inf else 1.0
        for r in range(rows):
            row = shift(out, (first + r) * length)
            scale = scratch[r]
            if df < math.inf and gammas[first + r] < 0:
                scale = sqrt(shape) * exp(-0.5 * dirichlet.LOG_SCALE * gammas[first + r])
            for k in range(length):
                x = correlated[r * width + k]
                row[k] = loc[k] + (scale * x if x != 0 else x)


multivariate_t = RowSampler(
    Description(
        "multivariate_t",
        [
            Parameter("loc", 1),
            Parameter("shape", 2, preparation=FACTOR),
            Parameter("df", 0, above_zero),
        ],
        "loc",
        [NORMALS, RowDraw(gammas, "df", quantiles=gamma_quantiles)],
        _layout,
        _finish,
    )
)


EXAMPLES: Examples = {
    "multivariate_t": [
        lambda rng, size: [
            rng.multivariate_t([0, 0], np.eye(2), df, size) for df in (3, np.full(size or 1, 3))
        ]
    ]
}


class MultivariateT(VectorFamily):
    """Student's t distribution of vectors, whose components tend to be extreme together.

    Parameters
    ----------
    loc : array_like
        The centre, a vector or a batch of them.
    shape : array_like
        A symmetric, positive semidefinite matrix, or a batch of them. For ``df > 2`` the covariance is
        ``shape * df / (df - 2)``.
    df : float or array_like
        The degrees of freedom, > 0. With infinity the vectors are normal.

    Examples
    --------
    >>> x = fastrv.default_rng(1).multivariate_t([1, 2], [[2, 1], [1, 4]], 10, size=10**6)
    >>> print(x.var(axis=0).round(1), fastrv.MultivariateT([1, 2], [[2, 1], [1, 4]], 10).var())
    [2.5 5. ] [2.5 5. ]
    """

    _sampler = "multivariate_t"
    _draw = multivariate_t

    def __init__(self, loc: ArrayLike, shape: ArrayLike, df: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(loc=loc, shape=shape, df=df, method=method)

    @staticmethod
    def _moments(loc: Any, shape: Any, df: Any) -> tuple[Any, Any]:
        df = df[..., None]
        squares = np.diagonal(shape, axis1=-2, axis2=-1)
        spread = np.where(df > 2, squares / (1 - 2 / df), np.where(df > 1, math.inf, math.nan))
        return np.where((df > 1) | (squares == 0), loc, math.nan), np.where(squares == 0, 0, spread)
