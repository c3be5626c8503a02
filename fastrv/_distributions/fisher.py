"""The F distribution: a ratio of two chi-squares, each over its degrees of freedom.

A noncentral chi-square is a central one with twice a Poisson count of further degrees of freedom.
"""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job, float_dtype
from .._simd.compiler import inline
from .._simd.elementary import exp, log
from . import gamma, poisson
from .base import Family
from .checks import non_negative, pick, positive
from .common import plus, times


@inline
def _ratio(x: float, y: float, a: float, b: float) -> float:
    return (x / a) / (y / b)


@inline
def _lowered_ratio(
    x: float, y: float, depth_x: float, depth_y: float, top: float, a: float, b: float
) -> float:
    return exp(gamma.log_ratio(depth_x, top, depth_y, b) + (log(x) - log(a)) - (log(y) - log(b)))


def _ratio_of_gammas(p: Builder, top: Value, a: Value, b: Value) -> Value:
    """(X / a) / (Y / b) for gammas of shapes `top` and `b`, where top >= a."""
    x, y = gamma.main_part(p, top), gamma.main_part(p, b)
    return p.choose(
        p(gamma.either_small, a, b),
        lambda: p(_lowered_ratio, x, y, gamma.depth(p, top), gamma.depth(p, b), top, a, b),
        lambda: p(_ratio, x, y, a, b),
    )


def central(p: Builder, dfnum: Value, dfden: Value) -> Value:
    a = p(gamma.half, dfnum)
    return _ratio_of_gammas(p, a, a, p(gamma.half, dfden))


def noncentral(p: Builder, dfnum: Value, dfden: Value, nonc: Value) -> Value:
    a = p(gamma.half, dfnum)
    return _ratio_of_gammas(p, p(plus, a, poisson.as_float(p, p(times, nonc, 0.5))), a, p(gamma.half, dfden))


METHODS, NONCENTRAL_METHODS = {"auto": central}, {"auto": noncentral}


@Entry
def f(dfnum: Any, dfden: Any, dtype: DTypeLike, method: str) -> Job:
    return (
        pick("f", METHODS, method),
        (positive("dfnum", dfnum), positive("dfden", dfden)),
        float_dtype(dtype),
    )


@Entry
def noncentral_f(dfnum: Any, dfden: Any, nonc: Any, dtype: DTypeLike, method: str) -> Job:
    arguments = positive("dfnum", dfnum), positive("dfden", dfden), non_negative("nonc", nonc)
    return pick("noncentral_f", NONCENTRAL_METHODS, method), arguments, float_dtype(dtype)


class F(Family):
    """The F distribution."""

    _sampler, _methods = "f", METHODS

    def __init__(self, dfnum: ArrayLike, dfden: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(f, dfnum=dfnum, dfden=dfden, method=method)

    @staticmethod
    def _scipy(stats: Any, dfnum: Any, dfden: Any) -> Any:
        return stats.f(dfnum, dfden)


class NoncentralF(Family):
    """The F distribution with noncentrality `nonc`."""

    _sampler, _methods = "noncentral_f", NONCENTRAL_METHODS

    def __init__(self, dfnum: ArrayLike, dfden: ArrayLike, nonc: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(noncentral_f, dfnum=dfnum, dfden=dfden, nonc=nonc, method=method)

    @staticmethod
    def _scipy(stats: Any, dfnum: Any, dfden: Any, nonc: Any) -> Any:
        return stats.ncf(dfnum, dfden, nonc)
