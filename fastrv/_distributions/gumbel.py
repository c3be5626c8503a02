"""The Gumbel distribution, by inversion: -ln(-ln U)."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job, float_dtype
from .._simd.compiler import inline
from .._simd.elementary import plain_log
from .base import Family
from .checks import non_negative, pick, real
from .common import located, minus_log


@inline
def _invert(s: float) -> float:
    return -plain_log(minus_log(s))


def standard(p: Builder) -> Value:
    return p(_invert, p.open())


METHODS = {"auto": located(standard)}


@Entry
def gumbel(loc: Any, scale: Any, dtype: DTypeLike, method: str) -> Job:
    return (
        pick("gumbel", METHODS, method),
        (real("loc", loc), non_negative("scale", scale)),
        float_dtype(dtype),
    )


class Gumbel(Family):
    """The Gumbel distribution of largest values."""

    _sampler, _methods = "gumbel", METHODS

    def __init__(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, *, method: str = "auto") -> None:
        super().__init__(gumbel, loc=loc, scale=scale, method=method)

    @staticmethod
    def _scipy(stats: Any, loc: Any, scale: Any) -> Any:
        return stats.gumbel_r(loc, scale)
