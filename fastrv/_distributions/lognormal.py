"""The lognormal distribution: e**Y, or 10**(Y/10) for a normal Y in decibels."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder, Recipe
from .._sampling.request import Job
from .._simd.compiler import inline
from .._simd.elementary import exp
from .._simd.types import Function
from . import normal
from .base import Family
from .checks import non_negative, real

_NEPERS = 0.23025850929940458  # ln(10) / 10


@inline
def _from_nepers(z: float, mean: float, sigma: float) -> float:
    return exp(mean + sigma * z)


@inline
def _from_decibels(z: float, mean: float, sigma: float) -> float:
    return exp((mean + sigma * z) * _NEPERS)


@functools.cache
def _from(standard: Recipe, step: Function) -> Recipe:
    def recipe(p: Builder, mean: Value, sigma: Value, *parameters: Value) -> Value:
        return p.after(standard, parameters, lambda z: p(step, z, mean, sigma))

    return recipe


def _job(
    sampler: str, step: Function, mean: Any, sigma: Any, dtype: DTypeLike, method: str, terms: int
) -> Job:
    recipe, arguments, settled = normal.standard_job(sampler, dtype, method, terms)
    return _from(recipe, step), (real("mean", mean), non_negative("sigma", sigma), *arguments), settled


@Entry
def lognormal(mean: Any, sigma: Any, dtype: DTypeLike, method: str, terms: int) -> Job:
    return _job("lognormal", _from_nepers, mean, sigma, dtype, method, terms)


@Entry
def lognormal_db(mean: Any, sigma: Any, dtype: DTypeLike, method: str, terms: int) -> Job:
    return _job("lognormal_db", _from_decibels, mean, sigma, dtype, method, terms)


class LogNormal(Family):
    """e**Y for a normal Y with this mean and standard deviation."""

    _sampler, _methods = "lognormal", normal.METHODS

    def __init__(
        self, mean: ArrayLike = 0.0, sigma: ArrayLike = 1.0, *, method: str = "auto", terms: int = 12
    ) -> None:
        super().__init__(lognormal, mean=mean, sigma=sigma, method=method, terms=terms)

    @staticmethod
    def _scipy(stats: Any, mean: Any, sigma: Any) -> Any:
        return stats.lognorm(sigma, scale=np.exp(mean))


class LogNormalDB(Family):
    """10**(Y/10) for a normal Y with this mean and standard deviation."""

    _sampler, _methods = "lognormal_db", normal.METHODS

    def __init__(
        self, mean: ArrayLike = 0.0, sigma: ArrayLike = 1.0, *, method: str = "auto", terms: int = 12
    ) -> None:
        super().__init__(lognormal_db, mean=mean, sigma=sigma, method=method, terms=terms)

    @staticmethod
    def _scipy(stats: Any, mean: Any, sigma: Any) -> Any:
        return stats.lognorm(sigma * _NEPERS, scale=10 ** (mean / 10))
