"""The Rice distribution: the length of (nu, 0) plus two normals with standard deviation sigma."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods.steps import plus
from ..._runtime.checks import non_negative, not_infinite, pick, together, unless, within
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import float_dtype
from ..._simd.intrinsics import at_least, sqrt
from ..discrete import poisson
from ..examples import Examples
from ..family import Family
from . import gamma, normal


@inline
def _units(nu: float, sigma: float) -> tuple[float, float, float]:
    """Return nu and sigma in units of the larger of them, and that unit.

    In these units the squared length neither overflows nor underflows.
    """
    larger = at_least(nu, sigma)
    unit = 1.0 if larger == 0 else larger
    return nu / unit, sigma / unit, unit


@inline
def _length(z1: float, z2: float, nu: float, sigma: float, unit: float) -> float:
    x = nu + sigma * z1
    y = sigma * z2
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
    """Draw sigma sqrt(X), for a chi-square X with 2 + 2 N degrees of freedom.

    N is a Poisson count with the mean (nu / sigma)**2 / 2.
    """
    shape = p(plus, poisson.as_float(p, p(_rate, nu, sigma)), 1.0)
    return p(_root, gamma.at_least_one(p, shape), sigma)


METHODS = {"auto": two_normals, "poisson_chisquare": poisson_chisquare}


@Elementwise
def rice(nu: Any, sigma: Any, dtype: DTypeLike, method: str) -> Job:
    nu = not_infinite("nu", non_negative("nu", nu))
    sigma = not_infinite("sigma", non_negative("sigma", sigma))
    if method == "poisson_chisquare":
        together(nu, sigma)
        # The bound keeps the Poisson mean, (nu / sigma)**2 / 2, finite.
        within(method, unless(nu * 1e-150 >= sigma), "nu", "below 1e150 sigma", nu, sigma)
    return Job(pick("rice", METHODS, method), (nu, sigma), float_dtype(dtype))


EXAMPLES: Examples = {"rice": [(2.0, 3.0)]}


class Rice(Family):
    """The Rice distribution: that of the length of the vector (nu, 0) plus two normals.

    Parameters
    ----------
    nu : float or array_like
        The length without noise, >= 0.
    sigma : float or array_like
        The standard deviation of each normal, >= 0.
    method : {"auto", "poisson_chisquare"}, optional
        "auto" is the fastest exact method. "poisson_chisquare" mixes chi-squares by a Poisson count.

    Examples
    --------
    >>> x = fastrv.default_rng(1).rice(2, 1, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.Rice(2, 1).mean():.1f}")
    2.3 2.3
    """

    _sampler = "rice"
    _methods = METHODS

    def __init__(self, nu: ArrayLike, sigma: ArrayLike = 1.0, *, method: str = "auto") -> None:
        super().__init__(rice, nu=nu, sigma=sigma, method=method)

    @staticmethod
    def _exact(laws: Any, nu: Any, sigma: Any) -> Any:
        return laws.gamma_beta.RiceLaw(nu, sigma)

    @staticmethod
    def _scipy(stats: Any, nu: Any, sigma: Any) -> Any:
        return stats.rice(nu / sigma, scale=sigma)

    @staticmethod
    def _is_beyond_scipy(nu: Any, sigma: Any) -> Any:
        return nu > 3e3 * sigma
