"""The logarithmic series distribution.

It is a geometric count of trials whose probability of success is itself random: (1 - p)**U.

Kemp (1981), "Efficient generation of logarithmically distributed pseudo-random variables", Applied Statistics
    30, 249-253.
"""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods.steps import below, less, minus_log_complement, refined, saturated
from ..._runtime.checks import Range, pick
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import count_dtype
from ..._simd.elementary import LN2, exp, expm1, minus_log1m
from ..._simd.intrinsics import at_most, floor, select
from ..examples import Examples
from ..family import CountFamily
from .geometric import LEAST_UNREFINED, TAIL_LENGTH

_parameter = Range("in [0, 1)", 0, 1, "[)")


@inline
def _count(u: float, s: float, rate: float) -> int:
    """Return a geometric count of trials, by inversion of s, for the probability of success exp(-u rate)."""
    # y is the logarithm of the probability of success. It is kept below 0, so that `gap` is finite.
    y = at_most(-u * rate, -1e-300)
    gap = minus_log1m(select(y < -LN2, exp(y), expm1(y)))
    return saturated(floor(minus_log1m(s) / gap) + 1)


@inline
def _may_exceed_one(s: float, chance: float) -> bool:
    """Return whether the count can exceed 1. A trial succeeds with a probability of at least 1 - p."""
    return not below(s, 1 - chance)


def mixed(p: Builder, chance: Value) -> Value:
    u = p.uniform()
    s = p.signed_uniform()

    def count(*_: Value) -> Value:
        return p(_count, u, s, p(minus_log_complement, chance))

    k = p.when(p(_may_exceed_one, s, chance), count, 1) if p.streamed else count()
    # On a sequential engine the rare branch computes the count again. No draw then depends on k, so k can
    # be computed in a vector loop.
    return p.when(
        p(less, 1 - LEAST_UNREFINED, chance), lambda k: refined(p, count() if p.sequential else k), k
    )


METHODS = {"auto": mixed}


@Elementwise
def logseries(p: Any, dtype: DTypeLike, method: str) -> Job:
    recipe = pick("logseries", METHODS, method)
    p = _parameter("p", p)
    return Job(recipe, (p,), count_dtype(dtype, lambda: TAIL_LENGTH / (1 - p)))


EXAMPLES: Examples = {"logseries": [(0.5,)]}


class LogSeries(CountFamily):
    """The logarithmic series distribution on 1, 2, ...

    The probability of k is ``-p**k / (k * log(1 - p))``.

    Parameters
    ----------
    p : float or array_like
        The shape, in [0, 1).

    Examples
    --------
    >>> x = fastrv.default_rng(1).logseries(0.6, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.LogSeries(0.6).mean():.1f}")
    1.6 1.6
    """

    _sampler = "logseries"
    _methods = METHODS

    def __init__(self, p: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(logseries, p=p, method=method)

    @staticmethod
    def _exact(laws: Any, p: Any) -> Any:
        return laws.counts.LogSeriesLaw(p)

    @staticmethod
    def _scipy(stats: Any, p: Any) -> Any:
        return stats.logser(p)
