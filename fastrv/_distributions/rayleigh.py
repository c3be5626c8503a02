"""The Rayleigh distribution, by inversion: scale sqrt(-2 ln(1 - U))."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._sampling.graph import Value
from .._sampling.recipe import Builder, native
from .._sampling.request import Job, float_dtype
from .._simd.bits import sqrt
from .._simd.compiler import inline
from .._simd.elementary import minus_log_rest
from .._simd.types import Real
from .base import Family
from .checks import non_negative, pick
from .common import scaled


@inline
def _invert(s: Real) -> Real:
    half_square = minus_log_rest(s)
    return sqrt(half_square + half_square)


@native
def standard(p: Builder) -> Value:
    return p(_invert, p.folded())


METHODS = {"auto": scaled(standard), "inverse": scaled(standard)}


def rayleigh(scale: Any, dtype: DTypeLike, method: str) -> Job:
    return pick("rayleigh", METHODS, method), (non_negative("scale", scale),), float_dtype(dtype)


class Rayleigh(Family):
    """The length of a vector of two normals with standard deviation `scale`."""

    _sampler, _methods = "rayleigh", METHODS

    def __init__(self, scale: ArrayLike = 1.0, *, method: str = "auto") -> None:
        super().__init__(rayleigh, scale=scale, method=method)

    @staticmethod
    def _scipy(stats: Any, scale: Any) -> Any:
        return stats.rayleigh(scale=scale)
