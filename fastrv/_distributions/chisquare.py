"""The chi-square distribution: the sum of df squared normals, or twice a gamma of shape df / 2."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job, float_dtype
from .._simd.compiler import inline
from . import erlang, gamma, normal
from .base import Family
from .checks import MOST_ROUNDS, pick, positive, within
from .checks import count as whole
from .common import plus_square, times


def from_gamma(p: Builder, df: Value) -> Value:
    return p(times, gamma.standard(p, p(gamma.half, df)), 2.0)


def _add_square(p: Builder, total: Value) -> Value:
    return p(plus_square, total, normal.standard(p))


def convolution(p: Builder, df: Value) -> Value:
    return p.repeat(df, lambda total: _add_square(p, total), 0.0)


@inline
def _in_twos(df: int) -> tuple[int, bool]:
    return df >> 1, df & 1 == 1


def from_erlang(p: Builder, df: Value) -> Value:
    twos, odd = p(_in_twos, df)
    return p.when(odd, lambda total: _add_square(p, total), p(times, erlang.product(p, twos), 2.0))


METHODS = {"auto": from_gamma, "convolution": convolution, "erlang": from_erlang}


@Entry
def chisquare(df: Any, dtype: DTypeLike, method: str) -> Job:
    recipe, df = pick("chisquare", METHODS, method), positive("df", df)
    if method != "auto":
        within(
            method,
            (df <= MOST_ROUNDS) & (df == np.floor(df)),
            "df",
            f"a whole number up to {MOST_ROUNDS}",
            df,
        )
        df = whole("df", df)
    return recipe, (df,), float_dtype(dtype)


class ChiSquare(Family):
    """The chi-square distribution with `df` degrees of freedom."""

    _sampler, _methods = "chisquare", METHODS

    def __init__(self, df: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(chisquare, df=df, method=method)

    @staticmethod
    def _scipy(stats: Any, df: Any) -> Any:
        return stats.chi2(df)
