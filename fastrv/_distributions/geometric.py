"""The geometric distribution. Each recipe gives the failures before a success, plus `first`.

A count beyond int64 comes out as the largest int64, as in NumPy.
"""

from typing import Any

from numba import int64
from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job, count_dtype
from .._simd.bits import at_most, floor
from .._simd.compiler import inline
from . import exponential, outward
from .base import CountFamily
from .checks import chance, counts_trials, is_single, pick, within
from .common import below, less, minus_log_complement, refined, saturated

_LEAST_SEARCHED = 0.05
"""From here on, a search is short and its table quicker than a logarithm."""
_LEAST_FOR_TRIALS = 1e-4
"""Then MOST_ATTEMPTS failures in a row have a probability of e**-100, and mean a stuck engine."""


@inline
def mean_gap(chance: float) -> float:
    """-1 / ln(1 - p): the mean of the exponential whose whole part counts the failures."""
    rate = minus_log_complement(chance)
    return 0.0 if chance == 1 else at_most(1 / rate, 1e308)


@inline
def failures(e: float, gap: float, first: int) -> int:
    return saturated(floor(e * gap) + first)


def inverse(p: Builder, chance: Value, first: Value) -> Value:
    return p(failures, exponential.inverse(p), p(mean_gap, chance), first)


def inverse_with_all_digits(p: Builder, chance: Value, first: Value) -> Value:
    k = p(failures, exponential.for_inversion(p, p.folded), p(mean_gap, chance), first)
    return p.when(p(less, chance, 2.0**-34), lambda k: refined(p, k), k)


@inline
def _law(chance: float, first: int) -> outward.Law:
    return first, 1, 0.0, chance, 1 - chance, 1.0, 1.0, 1.0, 0.0, 1.0, 0.0


@inline
def _try(k: int, s: float, chance: float) -> tuple[int, bool]:
    failed = not below(s, chance)
    return k + failed, failed


@inline
def _busy_rounds(chance: float) -> int:
    return int64(2 / chance) - 2


def trials(p: Builder, chance: Value, first: Value) -> Value:
    k, failed = p(_try, first, p.folded(), chance)
    return p.loop(failed, lambda k: p(_try, k, p.folded(), chance), k, busy=p(_busy_rounds, chance))


METHODS = {"auto": inverse_with_all_digits, "inverse": inverse, "trials": trials}


@Entry
def geometric(p: Any, dtype: DTypeLike, method: str, count: str) -> Job:
    recipe, p = pick("geometric", METHODS, method), chance("p", p)
    if recipe is trials:
        within(method, p >= _LEAST_FOR_TRIALS, "p", f"at least {_LEAST_FOR_TRIALS}", p)
    first, settled = int(counts_trials(count)), count_dtype(dtype, lambda: 46 / p)
    if method == "auto" and is_single(p) and p >= _LEAST_SEARCHED:
        recipe = outward.recipe(_law, recipe, (1 - p) / (p * p))
    return recipe, (p, first), settled


class Geometric(CountFamily):
    """The trials up to and with the first success, or with `count="failures"` one less."""

    _sampler, _methods = "geometric", METHODS

    def __init__(self, p: ArrayLike, *, method: str = "auto", count: str = "trials") -> None:
        super().__init__(geometric, p=p, method=method, count=count)

    @staticmethod
    def _scipy(stats: Any, p: Any, count: Any) -> Any:
        return stats.geom(p, loc=0 if count == "trials" else -1)
