"""The logarithmic series distribution.

It is a geometric count of trials whose probability of success is itself random: (1 - p)**U.
"""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job, count_dtype
from .._simd.bits import at_most, floor, select
from .._simd.compiler import inline
from .._simd.elementary import LN2, exp, expm1, minus_log_rest
from .base import CountFamily
from .checks import Range, pick
from .common import below, less, minus_log_complement, refined, saturated

_parameter = Range("in [0, 1)", 0, 1, "[)")


@inline
def _count(u: float, s: float, rate: float) -> int:
    y = at_most(-u * rate, -1e-300)
    gap = minus_log_rest(select(y < -LN2, exp(y), expm1(y)))
    return saturated(floor(minus_log_rest(s) / gap) + 1)


@inline
def _may_pass_one(s: float, chance: float) -> bool:
    return not below(s, 1 - chance)


def mixed(p: Builder, chance: Value) -> Value:
    u, s = p.uniform(), p.folded()

    def count(*_: Value) -> Value:
        return p(_count, u, s, p(minus_log_complement, chance))

    k = p.when(p(_may_pass_one, s, chance), count, 1) if p.streamed else count()
    return p.when(p(less, 1 - 2.0**-34, chance), lambda k: refined(p, k), k)


METHODS = {"auto": mixed}


@Entry
def logseries(p: Any, dtype: DTypeLike, method: str) -> Job:
    recipe, p = pick("logseries", METHODS, method), _parameter("p", p)
    return recipe, (p,), count_dtype(dtype, lambda: 46 / (1 - p))


class LogSeries(CountFamily):
    """The distribution on 1, 2, ... with probabilities in proportion to p**k / k."""

    _sampler, _methods = "logseries", METHODS

    def __init__(self, p: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(logseries, p=p, method=method)

    @staticmethod
    def _scipy(stats: Any, p: Any) -> Any:
        return stats.logser(p)
