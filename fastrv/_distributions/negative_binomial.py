"""The negative binomial distribution: the failures before success number n.

`auto` reads a table for one n and p, and else draws a Poisson count whose rate is a gamma.
"""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job, count_dtype
from .._simd.bits import at_most
from .._simd.compiler import inline
from . import gamma, geometric, poisson, recurrence
from .base import CountFamily
from .checks import MOST_ROUNDS, Range, chance, counts_trials, pick, require, together, within
from .checks import count as whole
from .common import saturated_sum

_successes = Range("> 0", low=0, ends="(]")
_LEAST_TABLED = 0.02
"""The tail falls by 1 - p a step, so a table has about 50 / p entries however small the variance is."""


@inline
def _rate(g: float, chance: float) -> float:
    return 0.0 if chance == 1 else at_most(g * ((1 - chance) / chance), poisson.LARGEST_RATE)


def mixed(p: Builder, n: Value, chance: Value, first: Value) -> Value:
    return p(saturated_sum, poisson.any_rate(p, p(_rate, gamma.standard(p, n), chance)), first)


def convolution(p: Builder, n: Value, chance: Value, first: Value) -> Value:
    gap = p(geometric.mean_gap, chance)
    return p.repeat(
        n, lambda total: p(saturated_sum, total, p(geometric.failures, p.folded(), gap, 0)), first
    )


METHODS = {"auto": mixed, "convolution": convolution}


def negative_binomial(n: Any, p: Any, dtype: DTypeLike, method: str, count: str) -> Job:
    recipe, n, p = pick("negative_binomial", METHODS, method), _successes("n", n), chance("p", p)
    together(n, p)
    with np.errstate(all="ignore") if np.ndarray in (type(n), type(p)) else contextlib.nullcontext():
        rate = (1 - p) / p * (n + 10 * n**0.5)
    require((rate > poisson.LARGEST_RATE) ^ True, "n and p", "such that the count fits int64", n, p)
    first: Any = 0
    if counts_trials(count):
        require(n == np.floor(n), "n", "a whole number to count trials", n)
        first = whole("n", n)
    settled = count_dtype(dtype, lambda: first + (n * (1 - p) + 10 * np.sqrt(n * (1 - p)) + 46) / p)
    if recipe is convolution:
        within(method, (n <= MOST_ROUNDS) & (n == np.floor(n)), "n", f"a whole number up to {MOST_ROUNDS}", n)
        return recipe, (whole("n", n), p, first), settled
    if type(n) is type(p) is float and p >= _LEAST_TABLED:
        variance = n * (1 - p) / (p * p)
        if variance <= recurrence.LARGEST_AUTO_VARIANCE:
            mode, ratio = int(max(n - 1, 0) * (1 - p) / p), (1 - p, n, 1.0, 1.0, 0.0, 1.0, 0.0)
            return *recurrence.by_alias(mode, variance, ratio, first), settled
    return recipe, (n, p, first), settled


class NegativeBinomial(CountFamily):
    """The failures before success number `n`, or with `count="trials"` n more."""

    _sampler, _methods = "negative_binomial", METHODS

    def __init__(self, n: ArrayLike, p: ArrayLike, *, method: str = "auto", count: str = "failures") -> None:
        super().__init__(negative_binomial, n=n, p=p, method=method, count=count)

    @staticmethod
    def _scipy(stats: Any, n: Any, p: Any, count: Any) -> Any:
        return stats.nbinom(n, p, loc=n if count == "trials" else 0)
