"""The Rayleigh distribution: scale sqrt(2 E) for an exponential E."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder, Then, as_is, fusing, native
from .._sampling.request import Job, float_dtype
from . import exponential
from .base import Family
from .checks import non_negative, pick
from .common import scaled
from .normal import radius_from_exponential


@native
@fusing
def standard(p: Builder, then: Then = as_is) -> Any:
    return exponential.standard(p, lambda e: then(p(radius_from_exponential, e)))


@native
def inverse(p: Builder) -> Value:
    return p(radius_from_exponential, exponential.inverse(p))


METHODS = {"auto": scaled(standard), "inverse": scaled(inverse)}


@Entry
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
