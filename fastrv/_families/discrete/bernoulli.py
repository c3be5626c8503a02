"""The Bernoulli distribution: 1 where U < p, else 0."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.annotations import FLAG
from ..._backend.language.casts import int64
from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods.steps import below
from ..._runtime.checks import pick, probability
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import count_dtype
from ..examples import Examples
from ..family import CountFamily


@inline
def _hit(s: float, chance: float) -> int:
    return int64(below(s, chance))


def trial(p: Builder, chance: Value) -> Value:
    return p(_hit, p.signed_uniform(), chance)


@inline
def _quantile(s: float, chance: float) -> int:
    return int64(below(-s, chance))


def increasing_trial(p: Builder, chance: Value) -> Value:
    """Draw by the quantile function, which is 1 where 1 - U < p. Unlike `trial`, it increases with U."""
    return p(_quantile, p.signed_uniform(), chance)


METHODS = {"auto": trial}


@Elementwise
def bernoulli(p: Any, dtype: DTypeLike, method: str) -> Job:
    resolved = FLAG if dtype is not np.int64 and np.dtype(dtype) == FLAG else count_dtype(dtype, lambda: 1)
    return Job(pick("bernoulli", METHODS, method), (probability("p", p),), resolved)


EXAMPLES: Examples = {"bernoulli": [(0.5,), (0.5, {"dtype": bool})]}


class Bernoulli(CountFamily):
    """The Bernoulli distribution: 1 with probability `p`, and else 0. Its dtype may also be bool.

    Parameters
    ----------
    p : float or array_like
        The probability of a 1, in [0, 1].

    Examples
    --------
    >>> x = fastrv.default_rng(1).bernoulli(0.3, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.Bernoulli(0.3).mean():.1f}")
    0.3 0.3
    """

    _sampler = "bernoulli"
    _methods = METHODS

    def __init__(self, p: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(bernoulli, p=p, method=method)

    @staticmethod
    def _exact(laws: Any, p: Any) -> Any:
        return laws.counts.BinomialLaw(1.0, p)

    @staticmethod
    def _scipy(stats: Any, p: Any) -> Any:
        return stats.bernoulli(p)
