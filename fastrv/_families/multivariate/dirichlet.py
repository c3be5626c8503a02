"""The Dirichlet distribution: independent gammas, divided by their sum.

If `alpha` is a single vector of ones, the gammas are drawn as exponentials.

With tiny shapes, all the gammas of a row could underflow. So a very small gamma is passed as its logarithm,
which its negative sign identifies. Even the logarithm overflows for a subnormal shape, so it is divided by
LOG_SCALE.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._backend.language.annotations import Doubles
from ..._backend.language.marks import inline
from ..._backend.language.pointers import shift
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods.steps import less, minus_log
from ..._runtime.checks import Range, all_between, rows_of
from ..._runtime.rows.description import Description, Drawing, Given, Needs, Parameter, RowDraw
from ..._runtime.rows.row_sampler import RowSampler
from ..._simd.elementary import exp, log, plain_log
from ..._simd.intrinsics import at_least, at_most
from ..continuous import gamma
from ..examples import Examples
from ..vector_family import VectorFamily, sum_of_others

LOG_SCALE = 2.0**60
"""The divisor of a logarithm. It is large enough to keep E / shape finite for the least subnormal shape."""
_LEAST_PLAIN = 2.0**-500
"""The least gamma that is passed as itself, and not as its logarithm. It is far above underflow."""


@inline
def _reduce_shape_or_log(g: float, s: float, shape: float) -> float:
    """Return the gamma g U**(1 / shape), or its logarithm over LOG_SCALE if it is below _LEAST_PLAIN."""
    e = minus_log(s)
    plain = gamma.reduce_shape(g, e, shape)
    return plain if plain >= _LEAST_PLAIN else plain_log(g) / LOG_SCALE - e / (abs(shape) * LOG_SCALE)


def gammas(p: Builder, shape: Value) -> Value:
    """Draw a gamma. A very small one is returned as its logarithm over LOG_SCALE."""
    return p.when(
        p(less, shape, 1.0),
        lambda g: p(_reduce_shape_or_log, g, p.open_uniform(), shape),
        gamma.at_least_one(p, shape),
    )


def _exponentials(p: Builder) -> Value:
    """Draw the Gamma(1) variates of a flat Dirichlet."""
    # A stream of `fastrv.jit` uses the gamma method for every alpha, even one of all ones.
    return gamma.at_least_one(p, 1.0) if p.streamed else gamma.positive_exponential(p)


class _DirichletGiven(Given):
    alpha: Doubles


def _layout(length: int, given: _DirichletGiven, needs: Needs) -> None:
    if given.step == 0 and all_between(given.alpha, length, 1.0, 1.0):
        needs.second = length
    else:
        needs.first = length


@inline
def _divide_by_largest(row: Doubles, length: int) -> float:
    """Divide a row of gammas, some of which may be scaled logarithms, by its largest. Return the new sum."""
    top = -1e308
    total = 0.0
    for k in range(length):
        row[k] = log(row[k]) / LOG_SCALE if row[k] >= 0 else row[k]
        top = at_least(top, row[k])
    for k in range(length):
        row[k] = exp((row[k] - top) * LOG_SCALE)
        total += row[k]
    return at_least(total, 1.0)  # The sum is 0 only if every alpha is 0.


def _finish(
    out: Doubles, count: int, length: int, _: Doubles, __: Doubles, given: Given, scratch: Doubles
) -> None:
    for r in range(count):
        row = shift(out, r * length)
        total = 0.0
        least = 1.0
        for k in range(length):
            total = total + row[k]
            least = at_most(row[k], least)
        # Rescale a row that holds a logarithm or a 0, or whose sum is near overflow.
        factor = 1 / (total if least > 0 and total < 1e300 else _divide_by_largest(row, length))
        for k in range(length):
            row[k] *= factor


_alpha = Range("finite and >= 0", low=0, ends="[)", nan=True)  # It takes -0.0, as NumPy does here.
dirichlet = RowSampler(
    Description(
        "dirichlet",
        [Parameter("alpha", 1, _alpha, by_row=True)],
        "alpha",
        [RowDraw(gammas, "alpha"), RowDraw(_exponentials)],
        _layout,
        _finish,
        drawing=Drawing.IN_PLACE,
        checked=lambda alpha, _: [rows_of("alpha", alpha, _alpha, TypeError)],
    )
)


EXAMPLES: Examples = {
    "dirichlet": [
        lambda rng, size: [rng.dirichlet(alpha, size) for alpha in ([2, 3], [1, 1], np.ones((size or 1, 2)))]
    ]
}


class Dirichlet(VectorFamily):
    """The Dirichlet distribution, of vectors of proportions that sum to 1.

    Its density is in proportion to ``prod(x**(alpha - 1))``, and its mean is ``alpha / sum(alpha)``.

    Parameters
    ----------
    alpha : array_like
        The shapes, >= 0. It may be a batch of vectors along the last axis.

    Examples
    --------
    >>> x = fastrv.default_rng(1).dirichlet([1, 2, 7], size=10**6)
    >>> print(x.mean(axis=0).round(1), fastrv.Dirichlet([1, 2, 7]).mean())
    [0.1 0.2 0.7] [0.1 0.2 0.7]
    """

    _sampler = "dirichlet"
    _draw = dirichlet

    def __init__(self, alpha: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(alpha=alpha, method=method)

    @staticmethod
    def _moments(alpha: Any) -> tuple[Any, Any]:
        total = alpha.sum(axis=-1, keepdims=True)
        return alpha / total, alpha / total * (sum_of_others(alpha) / total) / (total + 1)
