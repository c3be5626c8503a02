"""The Rice distribution: the length of (nu, 0) plus two normals with standard deviation sigma."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job, float_dtype
from .._simd.bits import at_least, sqrt
from .._simd.compiler import inline
from . import gamma, normal, poisson
from .base import Family
from .checks import non_negative, pick, together, within
from .common import TINY, plus


@inline
def _units(nu: float, sigma: float) -> tuple[float, float, float]:
    """The parameters in a unit in which their squares neither overflow nor vanish."""
    unit = at_least(at_least(nu, sigma), TINY)
    return nu / unit, sigma / unit, unit


@inline
def _length(z1: float, z2: float, nu: float, sigma: float, unit: float) -> float:
    x, y = nu + sigma * z1, sigma * z2
    return unit * sqrt(x * x + y * y)


def two_normals(p: Builder, nu: Value, sigma: Value) -> Value:
    if not p.in_bulk:
        return p(_length, *normal.pair(p), *p(_units, nu, sigma))
    first = normal.standard(p)
    return normal.standard(p, lambda second: p(_length, first, second, *p(_units, nu, sigma)))


@inline
def _rate(nu: float, sigma: float) -> float:
    return 0.5 * (nu / sigma) * (nu / sigma)


@inline
def _root(g: float, sigma: float) -> float:
    return sigma * sqrt(2 * g)


def poisson_chisquare(p: Builder, nu: Value, sigma: Value) -> Value:
    shape = p(plus, poisson.as_float(p, p(_rate, nu, sigma)), 1.0)
    return p(_root, gamma.main_part(p, shape), sigma)


METHODS = {"auto": two_normals, "poisson_chisquare": poisson_chisquare}


@Entry
def rice(nu: Any, sigma: Any, dtype: DTypeLike, method: str) -> Job:
    nu, sigma = non_negative("nu", nu), non_negative("sigma", sigma)
    if method == "poisson_chisquare":
        together(nu, sigma)
        within(method, (nu * 1e-150 >= sigma) ^ True, "nu", "below 1e150 sigma", nu, sigma)
    return pick("rice", METHODS, method), (nu, sigma), float_dtype(dtype)


class Rice(Family):
    """The length of (nu, 0) plus two normals with standard deviation `sigma`."""

    _sampler, _methods = "rice", METHODS

    def __init__(self, nu: ArrayLike, sigma: ArrayLike = 1.0, *, method: str = "auto") -> None:
        super().__init__(rice, nu=nu, sigma=sigma, method=method)

    @staticmethod
    def _scipy(stats: Any, nu: Any, sigma: Any) -> Any:
        return stats.rice(nu / sigma, scale=sigma)
