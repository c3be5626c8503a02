"""The Wald, or inverse Gaussian, distribution.

A squared normal gives an equation with two roots, mean / r and mean * r, and a uniform picks one.
Computing r, not the small root as a difference, keeps the digits when mean / scale is large.
"""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job, float_dtype
from .._simd.bits import at_least, sqrt
from .._simd.compiler import inline
from . import normal
from .base import Family
from .checks import pick, positive
from .common import unfolded


@inline
def _root(z: float, s: float, mean: float, scale: float) -> float:
    square = at_least(z * z, 1e-300)
    y = 0.5 * square * (mean / scale)
    r = 1 + y + sqrt(y * (2 + y))
    x = mean * r if unfolded(s) * (1 + r) < 1 else mean / r
    return scale / square if y > 1e150 else x


def two_roots(p: Builder, mean: Value, scale: Value) -> Value:
    return p(_root, normal.standard(p), p.open(), mean, scale)


METHODS = {"auto": two_roots}


@Entry
def wald(mean: Any, scale: Any, dtype: DTypeLike, method: str) -> Job:
    return (
        pick("wald", METHODS, method),
        (positive("mean", mean), positive("scale", scale)),
        float_dtype(dtype),
    )


class Wald(Family):
    """The Wald, or inverse Gaussian, distribution."""

    _sampler, _methods = "wald", METHODS

    def __init__(self, mean: ArrayLike, scale: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(wald, mean=mean, scale=scale, method=method)

    @staticmethod
    def _scipy(stats: Any, mean: Any, scale: Any) -> Any:
        return stats.invgauss(mean / scale, scale=scale)
