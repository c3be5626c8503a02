"""The F distribution: a ratio of two chi-squares, each over its degrees of freedom.

A noncentral chi-square is a central one with df + 2 N degrees of freedom, where N is Poisson(nonc / 2).
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods.steps import plus, times
from ..._runtime.checks import non_negative, pick, positive
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import float_dtype
from ..._simd.elementary import exp, log
from ..discrete import poisson
from ..examples import Examples
from ..family import Family
from . import gamma


@inline
def _ratio(x: float, y: float, a: float, b: float) -> float:
    return (x / a) / (y / b)


@inline
def _ratio_for_small_shapes(
    x: float, y: float, e_x: float, e_y: float, top: float, a: float, b: float
) -> float:
    """Return `_ratio` of x exp(-e_x / top) and y exp(-e_y / b), by logarithms, since both may underflow."""
    return exp(gamma.log_ratio(e_x, top, e_y, b) + (log(x) - log(a)) - (log(y) - log(b)))


def _ratio_of_gammas(p: Builder, top: Value, a: Value, b: Value) -> Value:
    """Draw (X / a) / (Y / b) for gammas X and Y of shapes `top` and `b`, where top >= a."""
    x = gamma.at_least_one(p, top)
    y = gamma.at_least_one(p, b)
    return p.choose(
        p(gamma.either_small, a, b),
        lambda: p(
            _ratio_for_small_shapes,
            x,
            y,
            gamma.shape_exponential(p, top),
            gamma.shape_exponential(p, b),
            top,
            a,
            b,
        ),
        lambda: p(_ratio, x, y, a, b),
    )


def central(p: Builder, dfnum: Value, dfden: Value) -> Value:
    a = p(gamma.bounded_half, dfnum)
    return _ratio_of_gammas(p, a, a, p(gamma.bounded_half, dfden))


def noncentral(p: Builder, dfnum: Value, dfden: Value, nonc: Value) -> Value:
    a = p(gamma.bounded_half, dfnum)
    return _ratio_of_gammas(
        p, p(plus, a, poisson.as_float(p, p(times, nonc, 0.5))), a, p(gamma.bounded_half, dfden)
    )


METHODS = {"auto": central}
NONCENTRAL_METHODS = {"auto": noncentral}


@Elementwise
def f(dfnum: Any, dfden: Any, dtype: DTypeLike, method: str) -> Job:
    return Job(
        pick("f", METHODS, method), (positive("dfnum", dfnum), positive("dfden", dfden)), float_dtype(dtype)
    )


@Elementwise
def noncentral_f(dfnum: Any, dfden: Any, nonc: Any, dtype: DTypeLike, method: str) -> Job:
    arguments = positive("dfnum", dfnum), positive("dfden", dfden), non_negative("nonc", nonc)
    return Job(pick("noncentral_f", NONCENTRAL_METHODS, method), arguments, float_dtype(dtype))


def _with_limits(stats: Any, law: Any, dfnum: Any, dfden: Any, nonc: Any) -> Any:
    """Return SciPy's `law`, with the limiting law in its place where a degree of freedom is infinite.

    SciPy's F distributions give NaN there.
    """
    from ..._laws.scipy_laws import Cases

    top = np.isinf(dfnum)
    bottom = np.isinf(dfden)
    if not np.any(top | bottom):
        return law
    if np.any(top & bottom):  # The limit is the constant 1, which SciPy cannot represent.
        return stats.f(np.where(top & bottom, np.nan, dfnum), dfden)
    limits = stats.invgamma(dfden / 2, scale=dfden / 2), stats.ncx2(dfnum, nonc, scale=1 / dfnum)
    return Cases([top, bottom], limits, law)


EXAMPLES: Examples = {"f": [(2.0, 3.0)], "noncentral_f": [(2.0, 3.0, 4.0)]}


class F(Family):
    """The F distribution: that of a ratio of two chi-squares, each divided by its degrees of freedom.

    Its mean is ``dfden / (dfden - 2)`` where dfden > 2.

    Parameters
    ----------
    dfnum, dfden : float or array_like
        The degrees of freedom of the numerator and of the denominator, > 0. Infinity gives the limit.

    Examples
    --------
    >>> x = fastrv.default_rng(1).f(3, 12, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.F(3, 12).mean():.1f}")
    1.2 1.2
    """

    _sampler = "f"
    _methods = METHODS

    def __init__(self, dfnum: ArrayLike, dfden: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(f, dfnum=dfnum, dfden=dfden, method=method)

    @staticmethod
    def _exact(laws: Any, dfnum: Any, dfden: Any) -> Any:
        return laws.gamma_beta.FisherLaw(dfnum, dfden)

    @staticmethod
    def _scipy(stats: Any, dfnum: Any, dfden: Any) -> Any:
        return _with_limits(stats, stats.f(dfnum, dfden), dfnum, dfden, 0.0)


class NoncentralF(Family):
    """The F distribution with a noncentral chi-square in its numerator.

    Parameters
    ----------
    dfnum, dfden : float or array_like
        The degrees of freedom of the numerator and of the denominator, > 0. Infinity gives the limit.
    nonc : float or array_like
        The noncentrality of the numerator, >= 0.

    Examples
    --------
    >>> x = fastrv.default_rng(1).noncentral_f(3, 12, 3, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.NoncentralF(3, 12, 3).mean():.1f}")
    2.4 2.4
    """

    _sampler = "noncentral_f"
    _methods = NONCENTRAL_METHODS

    def __init__(self, dfnum: ArrayLike, dfden: ArrayLike, nonc: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(noncentral_f, dfnum=dfnum, dfden=dfden, nonc=nonc, method=method)

    @staticmethod
    def _exact(laws: Any, dfnum: Any, dfden: Any, nonc: Any) -> Any:
        return laws.gamma_beta.FisherLaw(dfnum, dfden, nonc)

    @staticmethod
    def _scipy(stats: Any, dfnum: Any, dfden: Any, nonc: Any) -> Any:
        return _with_limits(stats, stats.ncf(dfnum, dfden, nonc), dfnum, dfden, nonc)

    @staticmethod
    def _is_beyond_scipy(dfnum: Any, dfden: Any, nonc: Any) -> Any:
        return nonc > 1e4
