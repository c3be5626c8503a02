"""The Wald, or inverse Gaussian, distribution.

A squared normal gives an equation with two roots, mean / r and mean * r, and a uniform picks one.
The usual formula for the small root is a difference, which cancels when mean / scale is large. The formula
for r is a sum, and keeps its digits.

Michael, Schucany and Haas (1976), "Generating random variates using transformations with multiple roots", The
    American Statistician 30, 88-90.
"""

import math
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods.steps import unsigned
from ..._runtime.checks import pick, positive, require, together, unless
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import float_dtype
from ..._simd.intrinsics import at_least, select, sqrt
from ..examples import Examples
from ..family import Family
from . import normal

_LEAST_SQUARE = 1e-300
"""A floor for z**2, so that z = 0 with an infinite mean does not give 0 * inf."""
_LARGEST_Y = 1e150
"""Above this y, y**2 could overflow. The small root is then scale / z**2 to rounding."""


@inline
def _root(z: float, s: float, mean: float, scale: float) -> float:
    """Return the root mean * r with probability 1 / (1 + r), and else the root mean / r."""
    square = at_least(z * z, _LEAST_SQUARE)
    y = 0.5 * square * (mean / scale)
    r = 1 + y + sqrt(y * (2 + y))
    x = select(unsigned(s) * (1 + r) < 1, mean * r, mean / r)
    return scale / square if y > _LARGEST_Y else x


def two_roots(p: Builder, mean: Value, scale: Value) -> Value:
    return p(_root, normal.standard(p), p.open_uniform(), mean, scale)


METHODS = {"auto": two_roots}


@Elementwise
def wald(mean: Any, scale: Any, dtype: DTypeLike, method: str) -> Job:
    together(mean := positive("mean", mean), scale := positive("scale", scale))
    require(unless((mean == math.inf) & (scale == math.inf)), "scale", "finite where mean is infinite", scale)
    return Job(pick("wald", METHODS, method), (mean, scale), float_dtype(dtype))


EXAMPLES: Examples = {"wald": [(2.0, 3.0)]}


class Wald(Family):
    """The Wald, or inverse Gaussian, distribution, of the time at which a Brownian motion with drift
    reaches a level.

    Its density is in proportion to ``x**-1.5 * exp(-scale * (x - mean)**2 / (2 * mean**2 * x))``.

    Parameters
    ----------
    mean : float or array_like
        The mean, > 0.
    scale : float or array_like
        The shape, > 0. The variance is ``mean**3 / scale``.

    Examples
    --------
    >>> x = fastrv.default_rng(1).wald(2, 3, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.Wald(2, 3).mean():.1f}")
    2.0 2.0
    """

    _sampler = "wald"
    _methods = METHODS

    def __init__(self, mean: ArrayLike, scale: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(wald, mean=mean, scale=scale, method=method)

    @staticmethod
    def _exact(laws: Any, mean: Any, scale: Any) -> Any:
        return laws.closed_forms.WaldLaw(mean, scale)

    @staticmethod
    def _scipy(stats: Any, mean: Any, scale: Any) -> Any:
        return stats.invgauss(mean / scale, scale=scale)

    @staticmethod
    def _is_beyond_scipy(mean: Any, scale: Any) -> Any:
        return scale > 1e10 * mean
