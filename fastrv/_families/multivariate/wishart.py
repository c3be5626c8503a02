"""The Wishart distribution, by Bartlett's decomposition.

With the identity for its scale, a matrix is A.T @ A for an upper triangular A. A has normals above its
diagonal, and A[i, i] is the square root of a chi-square with df - i degrees of freedom, for i from 0.

Smith and Hocking (1972), "Algorithm AS 53: Wishart variate generator", Applied Statistics 21, 341-345.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._backend.language.annotations import Doubles
from ..._backend.language.marks import inline
from ..._backend.language.pointers import shift
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods.cholesky import FACTOR
from ..._runtime.rows.description import (
    Description,
    Given,
    Needs,
    Parameter,
    Preparation,
    RowDraw,
    one_word,
    unrolled_when_short,
)
from ..._runtime.rows.row_sampler import RowSampler
from ..._simd.intrinsics import sqrt
from ..._simd.matrices import gram, padded
from ..continuous import gamma
from ..examples import Examples
from ..vector_family import VectorFamily
from .draws import NORMALS, gamma_quantiles


@inline
def gamma_shape(df: float, place: int) -> float:
    return gamma.half(df - place)


def gammas(p: Builder, df: Value, place: Value, _: Value) -> Value:
    """Draw half a chi-square with df - place degrees of freedom, for that place on the diagonal."""
    return gamma.standard(p, p(gamma_shape, df, place))


def _has_enough_df(df: Doubles, _: int, length: int, out: Doubles, given: Given) -> bool:
    out[0] = df[0]
    return df[0] > length - 1


class _WishartGiven(Given):
    df: Doubles
    factor: Doubles


def _layout(length: int, given: Given, needs: Needs) -> None:
    needs.first = length * (length - 1) // 2
    needs.second = length
    needs.scratch = 3 * length * padded(length)


@unrolled_when_short
def _finish(
    out: Doubles,
    count: int,
    length: int,
    normals: Doubles,
    gammas: Doubles,
    given: _WishartGiven,
    scratch: Doubles,
) -> None:
    width = padded(length)
    triangle = scratch
    root = shift(scratch, length * width)
    product = shift(scratch, 2 * length * width)
    for k in range(2 * length * width):
        scratch[k] = 0
    for k in range(count * length):
        gammas[k] = sqrt(2 * gammas[k])
    for _ in range(count):
        for i in range(length):
            triangle[i * length + i] = gammas[i]
            for k in range(length - 1 - i):
                triangle[i * length + i + 1 + k] = normals[k]
            normals = shift(normals, length - 1 - i)
        gram(triangle, given.factor, length, root, product)
        for i in range(length):
            for k in range(i + 1):
                out[i * length + k] = out[k * length + i] = product[i * width + k]
        out = shift(out, length * length)
        gammas = shift(gammas, length)


_ENOUGH_DF = Preparation(one_word, _has_enough_df, "above dim - 1, where dim is {length}")
wishart = RowSampler(
    Description(
        "wishart",
        [Parameter("df", preparation=_ENOUGH_DF), Parameter("scale", 2, preparation=FACTOR)],
        "scale",
        [NORMALS, RowDraw(gammas, "df", quantiles=gamma_quantiles)],
        _layout,
        _finish,
        axes=2,
    )
)


EXAMPLES: Examples = {
    "wishart": [lambda rng, size: [rng.wishart(df, np.eye(2), size) for df in (3, np.full(size or 1, 3))]]
}


class Wishart(VectorFamily):
    """The Wishart distribution of symmetric matrices, each of which takes the last two axes of a result.

    For an integer `df` it is that of ``x.T @ x``, where x has `df` normal rows with the covariance `scale`.

    Parameters
    ----------
    df : float or array_like
        The degrees of freedom, finite and above dim - 1.
    scale : array_like
        A symmetric, positive semidefinite matrix with dim rows, or a batch of them.

    Examples
    --------
    >>> x = fastrv.default_rng(1).wishart(3, [[2, 1], [1, 1]], size=10**6)
    >>> print(x.mean(axis=0)[0].round(1), fastrv.Wishart(3, [[2, 1], [1, 1]]).mean()[0])
    [6. 3.] [6. 3.]
    """

    _sampler = "wishart"
    _draw = wishart

    def __init__(self, df: ArrayLike, scale: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(df=df, scale=scale, method=method)

    @staticmethod
    def _moments(df: Any, scale: Any) -> tuple[Any, Any]:
        df = df[..., None, None]
        squares = np.diagonal(scale, axis1=-2, axis2=-1)
        return df * scale, df * (scale * scale + squares[..., None] * squares[..., None, :])
