"""The Cauchy distribution, by inversion: -cot(pi U)."""

from typing import Any

from numpy.typing import DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job, float_dtype
from .._simd.compiler import inline
from .._simd.elementary import sincos
from .base import Family
from .checks import pick


@inline
def _invert(s: float) -> float:
    sine, cosine = sincos(0.5 * s)
    return -cosine / sine


def standard(p: Builder) -> Value:
    return p(_invert, p.open())


METHODS = {"auto": standard}


@Entry
def standard_cauchy(dtype: DTypeLike, method: str) -> Job:
    return pick("standard_cauchy", METHODS, method), (), float_dtype(dtype)


class StandardCauchy(Family):
    """The Cauchy distribution with quartiles at -1 and 1."""

    _sampler, _methods = "standard_cauchy", METHODS

    def __init__(self, *, method: str = "auto") -> None:
        super().__init__(standard_cauchy, method=method)

    @staticmethod
    def _scipy(stats: Any) -> Any:
        return stats.cauchy()
