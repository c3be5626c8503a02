"""The Zipf distribution, by Devroye's rejection from the whole part of a Pareto variate.

As in NumPy, the distribution is cut off at the end of int64. So is the proposal, which keeps the
acceptance above 2 in 3 however near 1 the exponent is.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job, count_dtype
from .._simd.bits import at_most, floor, fma, select
from .._simd.compiler import inline, looping
from .._simd.elementary import LN2, exp, expm1, log1p, minus_log_rest
from .base import CountFamily
from .checks import Range, pick
from .common import refined, saturated, unfolded

_exponent = Range("> 1", low=1, ends="(]")


@inline
def _plan(a: float) -> tuple[float, float, float]:
    """The Pareto index, its mass below 2**63, and its mass below 2."""
    index = at_most(a - 1, 2000.0)
    return index, -expm1(-63 * LN2 * index), -expm1(-LN2 * index)


@inline
def _propose(s: float, v: float, index: float, mass: float, at_one: float) -> tuple[int, bool]:
    scaled_down = unfolded(s) * mass
    folded = select(scaled_down < 0.5, scaled_down, select(s < 0, fma(s, mass, mass - 1), scaled_down - 1))
    k = floor(exp(minus_log_rest(folded) / index))
    return saturated(k), (v * k * -expm1(-index * log1p(1 / k)) <= at_one) & (k < 2.0**63)


@looping
def _propose_one(s: float, v: float, index: float, mass: float, at_one: float) -> tuple[int, bool]:
    """For one value it pays to look for a 1 first, which is always accepted."""
    if unfolded(s) * mass < at_one:
        return 1, True
    return _propose(s, v, index, mass, at_one)


def rejection(p: Builder, a: Value) -> Value:
    plan, propose = p(_plan, a), _propose_one if p.streamed else _propose
    return refined(p, p.rejection(lambda: p(propose, p.folded(), p.uniform(), *plan)))


METHODS = {"auto": rejection}


@Entry
def zipf(a: Any, dtype: DTypeLike, method: str) -> Job:
    recipe, a = pick("zipf", METHODS, method), _exponent("a", a)
    return recipe, (a,), count_dtype(dtype, lambda: np.exp2(65 / (a - 1)))


class Zipf(CountFamily):
    """The distribution on 1, 2, ... with probabilities in proportion to k**-a."""

    _sampler, _methods = "zipf", METHODS

    def __init__(self, a: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(zipf, a=a, method=method)

    @staticmethod
    def _scipy(stats: Any, a: Any) -> Any:
        from . import laws

        return laws.Zipf(a)
