"""Student's t distribution: a normal over the root of a chi-square's mean."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job, float_dtype
from .._simd.bits import sqrt
from .._simd.compiler import inline
from .._simd.elementary import exp, log, plain_log
from . import gamma, normal
from .base import Family
from .checks import pick, positive
from .common import less, minus_log


@inline
def _ratio(z: float, g: float, shape: float) -> float:
    return z * sqrt(shape / g)


@inline
def _raised(z: float, g: float, s: float, shape: float) -> float:
    x = z * exp(0.5 * (minus_log(s) / shape + log(shape) - plain_log(g)))
    return 0.0 if z == 0 else x


def ratio(p: Builder, df: Value) -> Value:
    shape = p(gamma.half, df)
    z, g = normal.standard(p), gamma.main_part(p, shape)
    return p.choose(
        p(less, shape, 1.0), lambda: p(_raised, z, g, p.open(), shape), lambda: p(_ratio, z, g, shape)
    )


METHODS = {"auto": ratio}


@Entry
def standard_t(df: Any, dtype: DTypeLike, method: str) -> Job:
    return pick("standard_t", METHODS, method), (positive("df", df),), float_dtype(dtype)


class StandardT(Family):
    """Student's t distribution with `df` degrees of freedom."""

    _sampler, _methods = "standard_t", METHODS

    def __init__(self, df: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(standard_t, df=df, method=method)

    @staticmethod
    def _scipy(stats: Any, df: Any) -> Any:
        return stats.t(df)
