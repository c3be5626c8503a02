"""The Zipf distribution, by Devroye's rejection from the integer part of a Pareto variate.

As in NumPy, the distribution is cut off at the end of int64. The proposal is cut off there too, which keeps
the rate of acceptance above 2 in 3 however near 1 the exponent is.

Devroye (1986), "Non-Uniform Random Variate Generation", Springer.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.marks import inline, looping
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods.steps import refined, saturated, unsigned
from ..._runtime.checks import Range, pick
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import count_dtype
from ..._simd.elementary import LN2, exp, expm1, log1p, minus_log1m
from ..._simd.intrinsics import at_most, floor, fma, select
from ..examples import Examples
from ..family import CountFamily

_LARGEST_INDEX = 2000.0
"""A cap that keeps the Pareto index finite. At this index, every variate is 1 already."""
_exponent = Range("> 1", low=1, ends="(]")


@inline
def _constants(a: float) -> tuple[float, float, float]:
    """Return the Pareto proposal's index a - 1, its mass below 2**63, and its mass below 2."""
    index = at_most(a - 1, _LARGEST_INDEX)
    return index, -expm1(-63 * LN2 * index), -expm1(-LN2 * index)


@inline
def _propose(s: float, v: float, index: float, mass: float, at_one: float) -> tuple[int, bool]:
    """Return the integer part of a Pareto variate below 2**63, and whether Devroye's test accepts it."""
    scaled_down = unsigned(s) * mass
    signed_uniform = select(
        scaled_down < 0.5, scaled_down, select(s < 0, fma(s, mass, mass - 1), scaled_down - 1)
    )
    k = floor(exp(minus_log1m(signed_uniform) / index))
    return saturated(k), (v * k * -expm1(-index * log1p(1 / k)) <= at_one) & (k < 2.0**63)


@looping
def _propose_one(s: float, v: float, index: float, mass: float, at_one: float) -> tuple[int, bool]:
    """Do as `_propose` does, for one value of a stream.

    There it pays to test first for the value 1, which is always accepted.
    """
    if unsigned(s) * mass < at_one:
        return 1, True
    return _propose(s, v, index, mass, at_one)


def rejection(p: Builder, a: Value) -> Value:
    constants = p(_constants, a)
    propose = _propose_one if p.streamed else _propose
    return refined(p, p.rejection(lambda: p(propose, p.signed_uniform(), p.uniform(), *constants)))


METHODS = {"auto": rejection}


@Elementwise
def zipf(a: Any, dtype: DTypeLike, method: str) -> Job:
    recipe = pick("zipf", METHODS, method)
    a = _exponent("a", a)
    # The mass above k is at most k**(1 - a), which is 2**-65 at this bound.
    return Job(recipe, (a,), count_dtype(dtype, lambda: np.exp2(65 / (a - 1))))


EXAMPLES: Examples = {"zipf": [(3.0,)]}


class Zipf(CountFamily):
    """The Zipf, or zeta, distribution on 1, 2, ...

    The probability of k is in proportion to ``k**-a``. It is cut off at 2**63.

    Parameters
    ----------
    a : float or array_like
        The exponent, > 1.

    Examples
    --------
    >>> x = fastrv.default_rng(1).zipf(4, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.Zipf(4).mean():.1f}")
    1.1 1.1
    """

    _sampler = "zipf"
    _methods = METHODS

    def __init__(self, a: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(zipf, a=a, method=method)

    @staticmethod
    def _exact(laws: Any, a: Any) -> Any:
        return laws.counts.ZipfLaw(a)
