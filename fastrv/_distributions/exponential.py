"""The exponential distribution, by a ziggurat or by inversion: -scale ln(1 - U)."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder, Then, as_is, fusing, native
from .._sampling.request import Job, float_dtype
from .._simd.elementary import minus_log_rest
from . import ziggurat
from .base import Family
from .checks import non_negative, pick
from .common import scaled


@native
def inverse(p: Builder) -> Value:
    return p(minus_log_rest, p.folded())


@native
@fusing
def standard(p: Builder, then: Then = as_is) -> Any:
    return ziggurat.draw(p, ziggurat.EXPONENTIAL, then) if p.in_bulk else then(inverse(p))


def for_inversion(p: Builder, draw: Callable[[], Value]) -> Value:
    """-ln(1 - U) from a folded draw, for a family that inverts. In a stream the ziggurat is quicker."""
    return standard(p) if p.streamed else p(minus_log_rest, draw())


METHODS = {"auto": standard, "inverse": inverse}
_BY_ANY_NAME = METHODS | {"zig": standard, "inv": inverse}  # NumPy's names.


@Entry
def standard_exponential(dtype: DTypeLike, method: str) -> Job:
    known = _BY_ANY_NAME if type(method) is str and method in _BY_ANY_NAME else METHODS
    return pick("standard_exponential", known, method), (), float_dtype(dtype)


@Entry
def exponential(scale: Any, dtype: DTypeLike, method: str) -> Job:
    recipe = pick("exponential", METHODS, method)
    return scaled(recipe), (non_negative("scale", scale),), float_dtype(dtype)


class Exponential(Family):
    """The exponential distribution with mean `scale`."""

    _sampler, _methods = "exponential", METHODS

    def __init__(self, scale: ArrayLike = 1.0, *, method: str = "auto") -> None:
        super().__init__(exponential, scale=scale, method=method)

    @staticmethod
    def _scipy(stats: Any, scale: Any) -> Any:
        return stats.expon(scale=scale)


class StandardExponential(Family):
    """The exponential distribution with mean 1."""

    _sampler, _methods = "standard_exponential", METHODS

    def __init__(self, *, method: str = "auto") -> None:
        super().__init__(standard_exponential, method=method)

    @staticmethod
    def _scipy(stats: Any) -> Any:
        return stats.expon()
