"""The Pareto distribution of the second kind (Lomax), by inversion: (1 - U)**(-1/a) - 1."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job, float_dtype
from .._simd.compiler import inline
from .._simd.elementary import expm1
from . import exponential
from .base import Family
from .checks import pick, positive


@inline
def _invert(e: float, a: float) -> float:
    return expm1(e / a)


def inverse(p: Builder, a: Value) -> Value:
    return p(_invert, exponential.for_inversion(p, p.folded), a)


METHODS = {"auto": inverse}


@Entry
def pareto(a: Any, dtype: DTypeLike, method: str) -> Job:
    return pick("pareto", METHODS, method), (positive("a", a),), float_dtype(dtype)


class Pareto(Family):
    """The Pareto distribution of the second kind, which starts at 0."""

    _sampler, _methods = "pareto", METHODS

    def __init__(self, a: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(pareto, a=a, method=method)

    @staticmethod
    def _scipy(stats: Any, a: Any) -> Any:
        return stats.lomax(a)
