"""The Weibull distribution, by inversion: (-ln(1 - U))**(1/a)."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job, float_dtype
from .._simd.compiler import inline
from .._simd.elementary import exp, plain_log
from . import exponential
from .base import Family
from .checks import non_negative, pick


@inline
def _invert(e: float, a: float) -> float:
    x = exp(plain_log(e) / a)
    return 0.0 if a == 0 else x


def inverse(p: Builder, a: Value) -> Value:
    return p(_invert, exponential.for_inversion(p, p.open), a)


METHODS = {"auto": inverse}


@Entry
def weibull(a: Any, dtype: DTypeLike, method: str) -> Job:
    return pick("weibull", METHODS, method), (non_negative("a", a),), float_dtype(dtype)


class Weibull(Family):
    """The Weibull distribution with shape `a` and scale 1."""

    _sampler, _methods = "weibull", METHODS

    def __init__(self, a: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(weibull, a=a, method=method)

    @staticmethod
    def _scipy(stats: Any, a: Any) -> Any:
        return stats.weibull_min(a)
