"""The power distribution, by inversion: U**(1/a)."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job, float_dtype
from .._simd.compiler import inline
from .._simd.elementary import exp
from .base import Family
from .checks import pick, positive
from .common import minus_log


@inline
def _invert(s: float, a: float) -> float:
    return exp(-minus_log(s) / a)


def inverse(p: Builder, a: Value) -> Value:
    return p(_invert, p.open(), a)


METHODS = {"auto": inverse}


@Entry
def power(a: Any, dtype: DTypeLike, method: str) -> Job:
    return pick("power", METHODS, method), (positive("a", a),), float_dtype(dtype)


class Power(Family):
    """The distribution on [0, 1] with cdf x**a."""

    _sampler, _methods = "power", METHODS

    def __init__(self, a: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(power, a=a, method=method)

    @staticmethod
    def _scipy(stats: Any, a: Any) -> Any:
        return stats.powerlaw(a)
