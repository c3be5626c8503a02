"""The chi-square distribution: the sum of df squared normals, or twice a gamma of shape df / 2."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods.steps import plus_square, times
from ..._runtime.checks import MOST_ROUNDS, pick, positive, within
from ..._runtime.checks import count as checked_count
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import float_dtype
from ..examples import Examples
from ..family import Family
from . import erlang, gamma, normal


def from_gamma(p: Builder, df: Value) -> Value:
    return p(times, gamma.standard(p, p(gamma.half, df)), 2.0)


def _add_square(p: Builder, total: Value) -> Value:
    return p(plus_square, total, normal.standard(p))


def convolution(p: Builder, df: Value) -> Value:
    return p.repeat(df, lambda total: _add_square(p, total), 0.0)


@inline
def _pairs_and_odd(df: int) -> tuple[int, bool]:
    return df >> 1, df & 1 == 1


def from_erlang(p: Builder, df: Value) -> Value:
    """Draw twice an Erlang variate with k = df // 2, plus a squared normal if df is odd."""
    pairs, odd = p(_pairs_and_odd, df)
    return p.when(odd, lambda total: _add_square(p, total), p(times, erlang.product(p, pairs), 2.0))


METHODS = {"auto": from_gamma, "convolution": convolution, "erlang": from_erlang}


@Elementwise
def chisquare(df: Any, dtype: DTypeLike, method: str) -> Job:
    recipe = pick("chisquare", METHODS, method)
    df = positive("df", df)
    if method != "auto":
        within(
            method,
            (df <= MOST_ROUNDS) & (df == np.floor(df)),
            "df",
            f"a whole number up to {MOST_ROUNDS}",
            df,
        )
        df = checked_count("df", df)
    return Job(recipe, (df,), float_dtype(dtype))


EXAMPLES: Examples = {"chisquare": [(3.0,)]}


class ChiSquare(Family):
    """The chi-square distribution: that of a sum of `df` squared standard normals.

    Its density is in proportion to ``x**(df / 2 - 1) * exp(-x / 2)`` for x > 0, and its mean is `df`.

    Parameters
    ----------
    df : float or array_like
        The degrees of freedom, > 0.
    method : {"auto", "convolution", "erlang"}, optional
        "auto" is the fastest exact method. "convolution" adds squared normals, and "erlang" multiplies
        uniforms. Both need an integer `df` up to 10**7.

    Examples
    --------
    >>> x = fastrv.default_rng(1).chisquare(3, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.ChiSquare(3).mean():.1f}")
    3.0 3.0
    """

    _sampler = "chisquare"
    _methods = METHODS

    def __init__(self, df: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(chisquare, df=df, method=method)

    @staticmethod
    def _exact(laws: Any, df: Any) -> Any:
        return laws.gamma_beta.GammaLaw(df / 2, 2.0)

    @staticmethod
    def _scipy(stats: Any, df: Any) -> Any:
        return stats.chi2(df)
