"""The negative binomial distribution: the failures before success number n.

For one n and p, `auto` searches outward from the mode. Otherwise it draws a Poisson count whose rate is
a gamma.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job, count_dtype
from .._simd.bits import at_least, at_most, floor
from .._simd.compiler import inline
from .._simd.elementary import exp, plain_log
from . import exponential, gamma, geometric, outward, poisson
from .base import CountFamily
from .checks import MOST_ROUNDS, Range, chance, counts_trials, is_single, pick, require, together, within
from .checks import count as whole
from .common import saturated_sum
from .log_pmf import deviance, gamma_excess, log_poisson

_successes = Range("> 0", low=0, ends="(]")
_LEAST_SEARCHED = 0.02
"""The tail falls by 1 - p a step, so a search may pass 44 / p counts however small the variance is."""


@inline
def _rate(g: float, chance: float) -> float:
    return 0.0 if chance == 1 else at_most(g * ((1 - chance) / chance), poisson.LARGEST_RATE)


def mixed(p: Builder, n: Value, chance: Value, first: Value) -> Value:
    return p(saturated_sum, poisson.any_rate(p, p(_rate, gamma.standard(p, n), chance)), first)


@inline
def _law(n: float, chance: float, first: int) -> outward.Law:
    """P(k) is n / (n + k) times the binomial probability of k failures in n + k trials."""
    rest = 1 - chance
    mode = floor(at_least(n - 1, 0.0) * rest / chance)
    trials = n + mode
    gap = mode - trials * rest
    log_mass = log_poisson(mode, trials * rest, gap) - deviance(n, trials * chance, -gap)
    peak = n / trials * exp(log_mass + gamma_excess(trials) - gamma_excess(n))
    return first, 1, mode, peak if mode > 0 else exp(n * plain_log(chance)), rest, n, 1.0, 1.0, 0.0, 1.0, 0.0


def convolution(p: Builder, n: Value, chance: Value, first: Value) -> Value:
    gap = p(geometric.mean_gap, chance)
    return p.repeat(
        n, lambda total: p(saturated_sum, total, p(geometric.failures, exponential.inverse(p), gap, 0)), first
    )


METHODS = {"auto": mixed, "convolution": convolution}


@Entry
def negative_binomial(n: Any, p: Any, dtype: DTypeLike, method: str, count: str) -> Job:
    recipe, n, p = pick("negative_binomial", METHODS, method), _successes("n", n), chance("p", p)
    together(n, p)
    with np.errstate(all="ignore"):
        rate = (1 - p) / p * (n + 10 * np.sqrt(n))
    require((rate > poisson.LARGEST_RATE) ^ True, "n and p", "such that the count fits int64", n, p)
    first: Any = 0
    if counts_trials(count):
        require(n == np.floor(n), "n", "a whole number to count trials", n)
        first = whole("n", n)
    settled = count_dtype(dtype, lambda: first + (n * (1 - p) + 10 * np.sqrt(n * (1 - p)) + 46) / p)
    if recipe is convolution:
        within(method, (n <= MOST_ROUNDS) & (n == np.floor(n)), "n", f"a whole number up to {MOST_ROUNDS}", n)
        return recipe, (whole("n", n), p, first), settled
    if is_single(n, p) and p >= _LEAST_SEARCHED:
        recipe = outward.recipe(_law, recipe, n * (1 - p) / (p * p))
    return recipe, (n, p, first), settled


class NegativeBinomial(CountFamily):
    """The failures before success number `n`, or with `count="trials"` n more."""

    _sampler, _methods = "negative_binomial", METHODS

    def __init__(self, n: ArrayLike, p: ArrayLike, *, method: str = "auto", count: str = "failures") -> None:
        super().__init__(negative_binomial, n=n, p=p, method=method, count=count)

    @staticmethod
    def _scipy(stats: Any, n: Any, p: Any, count: Any) -> Any:
        return stats.nbinom(n, p, loc=n if count == "trials" else 0)
