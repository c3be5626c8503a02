"""The exponential distribution, by inversion: -scale ln(1 - U)."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._sampling.graph import Value
from .._sampling.recipe import Builder, native
from .._sampling.request import Job, float_dtype
from .._simd.elementary import (
    minus_log_rest,
)
from .base import Family
from .checks import (
    non_negative,
    pick,
)
from .common import (
    scaled,
)


@native
def standard(p: Builder) -> Value:
    return p(minus_log_rest, p.folded())


METHODS = {"auto": standard, "inverse": standard}
_BY_ANY_NAME = METHODS | {"zig": standard, "inv": standard}  # NumPy's names.
_SCALED = scaled(standard)


def standard_exponential(dtype: DTypeLike, method: str) -> Job:
    known = _BY_ANY_NAME if type(method) is str and method in _BY_ANY_NAME else METHODS
    return pick("standard_exponential", known, method), (), float_dtype(dtype)


def exponential(scale: Any, dtype: DTypeLike, method: str) -> Job:
    recipe = pick("exponential", METHODS, method)
    if type(scale) is float and scale == 1:
        return recipe, (), float_dtype(dtype)
    return _SCALED, (non_negative("scale", scale),), float_dtype(dtype)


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
