"""The geometric distribution. Each recipe gives the failures before a success, plus `first`.

A count beyond int64 comes out as the largest int64, as in NumPy.
"""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.casts import int64
from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods import outward_search
from ..._methods.recurrence import Ratio
from ..._methods.steps import below, less, minus_log_complement, refined, saturated
from ..._runtime.checks import chance, counts_trials, is_single, pick, within
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import count_dtype
from ..._simd.intrinsics import at_most, floor
from ..continuous import exponential
from ..examples import Examples
from ..family import CountFamily

TAIL_LENGTH = 46
"""A count exceeds TAIL_LENGTH / p with a probability of about e**-46 at most, which is below 2**-64."""
LEAST_UNREFINED = 2.0**-34
"""From this p on, `refined` is skipped: a count reaches its threshold of 2**40 with probability <= e**-64."""
_LEAST_SEARCHED = 0.05
"""The least p for the outward search. From here on it is short, and its table quicker than a logarithm."""
_LEAST_FOR_TRIALS = 1e-4
"""The least p for the method of trials.

MOST_ATTEMPTS failures in a row then have a probability of e**-100, and so mean a stuck engine.
"""


@inline
def mean_gap(chance: float) -> float:
    """Return -1 / ln(1 - p): the mean of the exponential whose integer part counts the failures.

    The result is kept finite, so that its product with an exponential of 0 is not NaN.
    """
    rate = minus_log_complement(chance)
    return 0.0 if chance == 1 else at_most(1 / rate, 1e308)


@inline
def failures(e: float, gap: float, first: int) -> int:
    return saturated(floor(e * gap) + first)


def inverse(p: Builder, chance: Value, first: Value) -> Value:
    return p(failures, exponential.inverse(p), p(mean_gap, chance), first)


def inverse_with_all_digits(p: Builder, chance: Value, first: Value) -> Value:
    """Draw by inversion. For a tiny p, redraw the last digits that a huge count lost in a float64."""
    k = p(failures, exponential.for_inversion(p, p.signed_uniform), p(mean_gap, chance), first)
    return p.when(p(less, chance, LEAST_UNREFINED), lambda k: refined(p, k), k)


@inline
def _start(chance: float, first: int) -> outward_search.Start:
    ratio = Ratio(scale=1 - chance, u=1.0, v=1.0, w=1.0, x=0.0, y=1.0, z=0.0)
    return outward_search.Start(first=first, sign=1, mode=0.0, peak=chance, ratio=ratio)


@inline
def _try(k: int, s: float, chance: float) -> tuple[int, bool]:
    """Run one trial. Return k, plus 1 if the trial failed, and whether it failed."""
    failed = not below(s, chance)
    return k + failed, failed


@inline
def _typical_rounds(chance: float) -> int:
    """Return twice the mean number of failures: about as many rounds as most elements finish in."""
    return int64(2 / chance) - 2


def trials(p: Builder, chance: Value, first: Value) -> Value:
    k, failed = p(_try, first, p.signed_uniform(), chance)
    return p.loop(
        failed, lambda k: p(_try, k, p.signed_uniform(), chance), k, typical_rounds=p(_typical_rounds, chance)
    )


METHODS = {"auto": inverse_with_all_digits, "inverse": inverse, "trials": trials}


@inline
def _is_searched_outward(p: float, first: int) -> bool:
    return p >= _LEAST_SEARCHED


as_single_calls = outward_search.as_single_calls(_start, inverse_with_all_digits, _is_searched_outward)


@Elementwise
def geometric(p: Any, dtype: DTypeLike, method: str, count: str) -> Job:
    recipe = pick("geometric", METHODS, method)
    p = chance("p", p)
    if recipe is trials:
        within(method, p >= _LEAST_FOR_TRIALS, "p", f"at least {_LEAST_FOR_TRIALS}", p)
    first = int(counts_trials(count))
    resolved = count_dtype(dtype, lambda: TAIL_LENGTH / p)
    if method == "auto" and is_single(p) and p >= _LEAST_SEARCHED:
        recipe = outward_search.recipe(_start, recipe, (1 - p) / (p * p))
    return Job(recipe, (p, first), resolved)


EXAMPLES: Examples = {"geometric": [(0.5,), (0.1,), (0.05,), (0.01,), (0.5, {"count": "failures"})]}


class Geometric(CountFamily):
    """The geometric distribution, of the trials up to and including the first success.

    The probability of k trials is ``p * (1 - p)**(k - 1)``.

    Parameters
    ----------
    p : float or array_like
        The probability of success in each trial, in (0, 1].
    method : {"auto", "inverse", "trials"}, optional
        "auto" is the fastest exact method. "inverse" inverts the cdf. "trials" runs them, and needs p
        >= 1e-4.
    count : {"trials", "failures"}, optional
        What to count. The failures are one fewer.

    Examples
    --------
    >>> x = fastrv.default_rng(1).geometric(0.25, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.Geometric(0.25).mean():.1f}")
    4.0 4.0
    """

    _sampler = "geometric"
    _methods = METHODS

    def __init__(self, p: ArrayLike, *, method: str = "auto", count: str = "trials") -> None:
        super().__init__(geometric, p=p, method=method, count=count)

    @staticmethod
    def _exact(laws: Any, p: Any, count: Any) -> Any:
        return laws.counts.GeometricLaw(p, float(count == "trials"))

    @staticmethod
    def _scipy(stats: Any, p: Any, count: Any) -> Any:
        return stats.geom(p, loc=0 if count == "trials" else -1)
