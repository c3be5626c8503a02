"""The lognormal distribution: e**Y, or 10**(Y/10) for a normal Y in decibels."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.annotations import Function
from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder, Recipe
from ..._runtime.checks import location_and_scale
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._simd.elementary import exp
from ..examples import IN_FLOAT32, Examples
from ..family import Family
from . import normal

_LOG_PER_DECIBEL = 0.23025850929940458
"""ln(10) / 10, so that 10**(y / 10) is exp(y * _LOG_PER_DECIBEL)."""


@inline
def _from_natural_log(z: float, mean: float, sigma: float) -> float:
    return exp(mean + sigma * z)


@inline
def _from_decibels(z: float, mean: float, sigma: float) -> float:
    return exp((mean + sigma * z) * _LOG_PER_DECIBEL)


@functools.cache
def _transformed(standard: Recipe, step: Function) -> Recipe:
    """Return the recipe that draws z by the normal recipe `standard`, and gives step(z, mean, sigma)."""

    def recipe(p: Builder, mean: Value, sigma: Value, *parameters: Value) -> Value:
        return p.after(standard, parameters, lambda z: p(step, z, mean, sigma))

    return recipe


def _job(
    sampler: str, step: Function, mean: Any, sigma: Any, dtype: DTypeLike, method: str, terms: int
) -> Job:
    recipe, arguments, resolved = normal.standard_job(sampler, dtype, method, terms)
    return Job(
        _transformed(recipe, step),
        (*location_and_scale(mean, sigma, ("mean", "sigma")), *arguments),
        resolved,
    )


@Elementwise
def lognormal(mean: Any, sigma: Any, dtype: DTypeLike, method: str, terms: int) -> Job:
    return _job("lognormal", _from_natural_log, mean, sigma, dtype, method, terms)


@Elementwise
def lognormal_db(mean: Any, sigma: Any, dtype: DTypeLike, method: str, terms: int) -> Job:
    return _job("lognormal_db", _from_decibels, mean, sigma, dtype, method, terms)


EXAMPLES: Examples = {"lognormal": [(1.0, 2.0), (1.0, 2.0, IN_FLOAT32)], "lognormal_db": [(1.0, 2.0)]}


class LogNormal(Family):
    """The lognormal distribution: that of ``exp(Y)`` for a normal Y.

    Its median is ``exp(mean)``, and its own mean is ``exp(mean + sigma**2 / 2)``.

    Parameters
    ----------
    mean : float or array_like
        The mean of Y.
    sigma : float or array_like
        The standard deviation of Y, >= 0.
    method : {"auto", "box_muller", "polar", "inverse", "rejection", "rational", "clt"}, optional
        "auto" is the fastest exact method. "box_muller", "polar", "inverse" and "rejection" are exact
        textbook methods. "rational" and "clt" are approximate.

    Examples
    --------
    >>> x = fastrv.default_rng(1).lognormal(0, 1, size=10**6)
    >>> print(f"{np.median(x):.1f}", f"{fastrv.LogNormal(0, 1).ppf(0.5):.1f}")
    1.0 1.0
    """

    _sampler = "lognormal"
    _methods = normal.METHODS

    def __init__(
        self, mean: ArrayLike = 0.0, sigma: ArrayLike = 1.0, *, method: str = "auto", terms: int = 12
    ) -> None:
        super().__init__(lognormal, mean=mean, sigma=sigma, method=method, terms=terms)

    @staticmethod
    def _exact(laws: Any, mean: Any, sigma: Any) -> Any:
        return laws.closed_forms.LogNormalLaw(mean, sigma)

    @staticmethod
    def _scipy(stats: Any, mean: Any, sigma: Any) -> Any:
        return stats.lognorm(sigma, scale=np.exp(mean))


class LogNormalDB(Family):
    """The lognormal distribution in decibels: that of ``10**(Y / 10)`` for a normal Y.

    Parameters
    ----------
    mean : float or array_like
        The mean of Y, in decibels.
    sigma : float or array_like
        The standard deviation of Y, >= 0.
    method : {"auto", "box_muller", "polar", "inverse", "rejection", "rational", "clt"}, optional
        "auto" is the fastest exact method. "box_muller", "polar", "inverse" and "rejection" are exact
        textbook methods. "rational" and "clt" are approximate.

    Examples
    --------
    >>> x = fastrv.default_rng(1).lognormal_db(3, 2, size=10**6)
    >>> print(f"{np.median(x):.1f}", f"{fastrv.LogNormalDB(3, 2).ppf(0.5):.1f}")
    2.0 2.0
    """

    _sampler = "lognormal_db"
    _methods = normal.METHODS

    def __init__(
        self, mean: ArrayLike = 0.0, sigma: ArrayLike = 1.0, *, method: str = "auto", terms: int = 12
    ) -> None:
        super().__init__(lognormal_db, mean=mean, sigma=sigma, method=method, terms=terms)

    @staticmethod
    def _exact(laws: Any, mean: Any, sigma: Any) -> Any:
        return laws.closed_forms.LogNormalLaw(mean * _LOG_PER_DECIBEL, sigma * _LOG_PER_DECIBEL)

    @staticmethod
    def _scipy(stats: Any, mean: Any, sigma: Any) -> Any:
        return stats.lognorm(sigma * _LOG_PER_DECIBEL, scale=10 ** (mean / 10))
