"""The Bernoulli distribution: 1 where U < p, else 0."""

from typing import Any

import numpy as np
from numba import int64
from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job, count_dtype
from .._simd.compiler import inline
from .._simd.types import FLAG
from .base import CountFamily
from .checks import pick, probability
from .common import below


@inline
def _hit(s: float, chance: float) -> int:
    return int64(below(s, chance))


def trial(p: Builder, chance: Value) -> Value:
    return p(_hit, p.folded(), chance)


METHODS = {"auto": trial}


@Entry
def bernoulli(p: Any, dtype: DTypeLike, method: str) -> Job:
    settled = FLAG if dtype is not np.int64 and np.dtype(dtype) == FLAG else count_dtype(dtype, lambda: 1)
    return pick("bernoulli", METHODS, method), (probability("p", p),), settled


class Bernoulli(CountFamily):
    """1 with probability `p`, else 0."""

    _sampler, _methods = "bernoulli", METHODS

    def __init__(self, p: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(bernoulli, p=p, method=method)

    @staticmethod
    def _scipy(stats: Any, p: Any) -> Any:
        return stats.bernoulli(p)
