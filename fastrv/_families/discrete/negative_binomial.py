"""The negative binomial distribution: the failures before success number n.

For one n and p, `auto` searches outward from the mode. Otherwise it draws a Poisson count whose rate is
a gamma.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods import outward_search
from ..._methods.log_pmf import deviance, gamma_excess, log_poisson
from ..._methods.recurrence import LARGEST_AUTO_VARIANCE, Ratio
from ..._methods.steps import saturated_sum
from ..._runtime.checks import (
    MOST_ROUNDS,
    above_zero,
    chance,
    counts_trials,
    is_single,
    pick,
    require,
    together,
    unless,
    within,
)
from ..._runtime.checks import count as checked_count
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import count_dtype
from ..._simd.elementary import exp, plain_log
from ..._simd.intrinsics import at_least, at_most, floor
from ..continuous import exponential, gamma
from ..examples import Examples
from ..family import CountFamily
from . import geometric, poisson

_LEAST_SEARCHED = 0.02
"""The least p for the outward search.

The tail falls by a factor of about 1 - p for each count, and the search goes on to a mass of 2**-63, or about
e**-44. So it may pass 44 / p counts, however small the variance is.
"""


@inline
def _rate(g: float, chance: float) -> float:
    return 0.0 if chance == 1 else at_most(g * ((1 - chance) / chance), poisson.LARGEST_RATE)


def mixed(p: Builder, n: Value, chance: Value, first: Value) -> Value:
    """Draw a Poisson count whose rate is Gamma(n) * (1 - p) / p, and add `first`."""
    return p(saturated_sum, poisson.any_rate(p, p(_rate, gamma.standard(p, n), chance)), first)


@inline
def _start(n: float, chance: float, first: int) -> outward_search.Start:
    """Return the mode, its probability and the recurrence, for the outward search.

    P(k) is n / (n + k) times the binomial probability of k failures in n + k trials.
    """
    rest = 1 - chance
    mode = floor(at_least(n - 1, 0.0) * rest / chance)
    trials = n + mode
    gap = mode - trials * rest
    log_mass = log_poisson(mode, trials * rest, gap) - deviance(n, trials * chance, -gap)
    peak = n / trials * exp(log_mass + gamma_excess(trials) - gamma_excess(n))
    peak = peak if mode > 0 else exp(n * plain_log(chance))
    ratio = Ratio(scale=rest, u=n, v=1.0, w=1.0, x=0.0, y=1.0, z=0.0)
    return outward_search.Start(first=first, sign=1, mode=mode, peak=peak, ratio=ratio)


def convolution(p: Builder, n: Value, chance: Value, first: Value) -> Value:
    gap = p(geometric.mean_gap, chance)
    return p.repeat(
        n, lambda total: p(saturated_sum, total, p(geometric.failures, exponential.inverse(p), gap, 0)), first
    )


METHODS = {"auto": mixed, "convolution": convolution}


@inline
def _variance(n: float, p: float) -> float:
    return n * (1 - p) / (p * p)


@inline
def _is_searched_outward(n: float, p: float, first: int) -> bool:
    return (p >= _LEAST_SEARCHED) & (_variance(n, p) <= LARGEST_AUTO_VARIANCE)


as_single_calls = outward_search.as_single_calls(_start, mixed, _is_searched_outward)


@Elementwise
def negative_binomial(n: Any, p: Any, dtype: DTypeLike, method: str, count: str) -> Job:
    recipe = pick("negative_binomial", METHODS, method)
    n = above_zero("n", n)
    p = chance("p", p)
    together(n, p)
    with np.errstate(all="ignore"):
        # The Poisson rate for a gamma that is ten standard deviations above its mean.
        rate = (1 - p) / p * (n + 10 * np.sqrt(n))
    require(unless(rate > poisson.LARGEST_RATE), "n and p", "such that the count fits int64", n, p)
    first: Any = 0
    if counts_trials(count):
        require(n == np.floor(n), "n", "a whole number to count trials", n)
        first = checked_count("n", n)
    resolved = count_dtype(
        dtype, lambda: first + (n * (1 - p) + 10 * np.sqrt(n * (1 - p)) + geometric.TAIL_LENGTH) / p
    )
    if recipe is convolution:
        within(method, (n <= MOST_ROUNDS) & (n == np.floor(n)), "n", f"a whole number up to {MOST_ROUNDS}", n)
        return Job(recipe, (checked_count("n", n), p, first), resolved)
    if is_single(n, p) and p >= _LEAST_SEARCHED:
        recipe = outward_search.recipe(_start, recipe, _variance(n, p))
    return Job(recipe, (n, p, first), resolved)


EXAMPLES: Examples = {
    "negative_binomial": [
        *((n, 0.5) for n in (5.0, 50.0, 500.0, 5000.0)),
        (5.0, 0.01),
        (3.0, 0.6, {"count": "trials"}),
    ]
}


class NegativeBinomial(CountFamily):
    """The negative binomial distribution, of the failures before the n-th success.

    Its mean is ``n * (1 - p) / p``, and its variance that over p.

    Parameters
    ----------
    n : float or array_like
        The successes, > 0. It need not be an integer.
    p : float or array_like
        The probability of success in each trial, in (0, 1].
    method : {"auto", "convolution"}, optional
        "auto" is the fastest exact method. "convolution" adds geometric counts, and needs an integer n
        up to 10**7.
    count : {"failures", "trials"}, optional
        What to count. The trials are n more, and need an integer n.

    Examples
    --------
    >>> x = fastrv.default_rng(1).negative_binomial(2, 0.4, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.NegativeBinomial(2, 0.4).mean():.1f}")
    3.0 3.0
    """

    _sampler = "negative_binomial"
    _methods = METHODS

    def __init__(self, n: ArrayLike, p: ArrayLike, *, method: str = "auto", count: str = "failures") -> None:
        super().__init__(negative_binomial, n=n, p=p, method=method, count=count)

    @staticmethod
    def _exact(laws: Any, n: Any, p: Any, count: Any) -> Any:
        return laws.counts.NegativeBinomialLaw(n, p, n if count == "trials" else 0.0)

    @staticmethod
    def _scipy(stats: Any, n: Any, p: Any, count: Any) -> Any:
        return stats.nbinom(n, p, loc=n if count == "trials" else 0)
