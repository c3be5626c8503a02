"""The exponential distribution, by a ziggurat or by inversion: -scale ln(1 - U)."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from ..._compiler.graph import Value
from ..._compiler.recipe import Builder, Then, WorksInFloat32, as_is
from ..._methods import ziggurat
from ..._methods.steps import scaled
from ..._runtime.checks import non_negative, pick
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import float_dtype
from ..._simd.elementary import minus_log1m
from ..examples import IN_FLOAT32, Examples
from ..family import Family


@WorksInFloat32
def inverse(p: Builder) -> Value:
    return p(minus_log1m, p.signed_uniform())


@WorksInFloat32
def standard(p: Builder, then: Then = as_is) -> Any:
    return ziggurat.draw(p, ziggurat.EXPONENTIAL, then) if p.in_bulk else then(inverse(p))


def for_inversion(p: Builder, draw: Callable[[], Value]) -> Value:
    """Draw the exponential -ln(1 - U) for a family whose quantile function is a function of it.

    `draw` gives U as a signed uniform. A stream of `fastrv.jit` uses the ziggurat instead, which is quicker.
    """
    return standard(p) if p.streamed else p(minus_log1m, draw())


METHODS = {"auto": standard, "inverse": inverse}
_BY_ANY_NAME = METHODS | {"zig": standard, "inv": inverse}  # NumPy's names.


@Elementwise
def standard_exponential(dtype: DTypeLike, method: str) -> Job:
    known = _BY_ANY_NAME if type(method) is str and method in _BY_ANY_NAME else METHODS
    return Job(pick("standard_exponential", known, method), (), float_dtype(dtype))


@Elementwise
def exponential(scale: Any, dtype: DTypeLike, method: str) -> Job:
    recipe = pick("exponential", METHODS, method)
    return Job(scaled(recipe), (non_negative("scale", scale),), float_dtype(dtype))


EXAMPLES: Examples = {
    "standard_exponential": [(), (IN_FLOAT32,), ({"method": "inv"},)],
    "exponential": [(2.0,), (2.0, IN_FLOAT32)],
}


class Exponential(Family):
    """The exponential distribution, of the waits between independent events.

    Its density is ``exp(-x / scale) / scale`` for x >= 0.

    Parameters
    ----------
    scale : float or array_like
        The mean, >= 0. It is 1 over the rate.
    method : {"auto", "inverse"}, optional
        "auto" is the fastest exact method. "inverse" is ``-scale * log(1 - U)`` for a uniform U.

    Examples
    --------
    >>> x = fastrv.default_rng(1).exponential(2, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.Exponential(2).mean():.1f}")
    2.0 2.0
    """

    _sampler = "exponential"
    _methods = METHODS

    def __init__(self, scale: ArrayLike = 1.0, *, method: str = "auto") -> None:
        super().__init__(exponential, scale=scale, method=method)

    @staticmethod
    def _exact(laws: Any, scale: Any) -> Any:
        return laws.closed_forms.ExponentialLaw(scale)

    @staticmethod
    def _scipy(stats: Any, scale: Any) -> Any:
        return stats.expon(scale=scale)


class StandardExponential(Family):
    """The exponential distribution with mean 1.

    Its density is ``exp(-x)`` for x >= 0.

    Parameters
    ----------
    method : {"auto", "inverse"}, optional
        "auto" is the fastest exact method. "inverse" is ``-log(1 - U)`` for a uniform U. NumPy's names
        "zig" and "inv" stand for these two.

    Examples
    --------
    >>> x = fastrv.default_rng(1).standard_exponential(size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.StandardExponential().mean():.1f}")
    1.0 1.0
    """

    _sampler = "standard_exponential"
    _methods = METHODS

    def __init__(self, *, method: str = "auto") -> None:
        super().__init__(standard_exponential, method=method)

    @staticmethod
    def _exact(laws: Any) -> Any:
        return laws.closed_forms.ExponentialLaw()

    @staticmethod
    def _scipy(stats: Any) -> Any:
        return stats.expon()
