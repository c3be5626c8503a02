"""The Laplace distribution, by inversion."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder, native
from .._sampling.request import Job, float_dtype
from .._simd.bits import select
from .._simd.compiler import inline
from .._simd.elementary import plain_log
from .._simd.types import Real
from .base import Family
from .checks import non_negative, pick, real
from .common import located


@inline
def _invert(s: Real) -> Real:
    x = plain_log(abs(s + s))
    return select(s > 0, x, -x)


@native
def standard(p: Builder) -> Value:
    return p(_invert, p.open())


METHODS = {"auto": located(standard)}


@Entry
def laplace(loc: Any, scale: Any, dtype: DTypeLike, method: str) -> Job:
    return (
        pick("laplace", METHODS, method),
        (real("loc", loc), non_negative("scale", scale)),
        float_dtype(dtype),
    )


class Laplace(Family):
    """The Laplace, or double exponential, distribution."""

    _sampler, _methods = "laplace", METHODS

    def __init__(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, *, method: str = "auto") -> None:
        super().__init__(laplace, loc=loc, scale=scale, method=method)

    @staticmethod
    def _scipy(stats: Any, loc: Any, scale: Any) -> Any:
        return stats.laplace(loc, scale)
