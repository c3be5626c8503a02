"""The noncentral chi-square distribution."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods.steps import less, plus, plus_square, times
from ..._runtime.checks import non_negative, pick, positive
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import float_dtype
from ..._simd.intrinsics import sqrt
from ..discrete import poisson
from ..examples import Examples
from ..family import Family
from . import gamma, normal


@inline
def _add_shifted_square(g: float, z: float, nonc: float) -> float:
    return plus_square(2 * g, z + sqrt(nonc))


@inline
def _shape_of_rest(df: float) -> float:
    """Return the gamma shape for the other df - 1 degrees of freedom, or a harmless 1 where df < 1."""
    return 0.5 * (df - 1) if not df < 1 else 1.0


def mixed(p: Builder, df: Value, nonc: Value) -> Value:
    """Draw a central chi-square with df + 2 N degrees of freedom, where N is Poisson(nonc / 2)."""
    shape = p(plus, p(gamma.half, df), poisson.as_float(p, p(times, nonc, 0.5)))
    return p(times, gamma.standard(p, shape), 2.0)


def by_df(p: Builder, df: Value, nonc: Value) -> Value:
    """Draw (Z + sqrt(nonc))**2 plus a chi-square with df - 1 degrees of freedom, or `mixed` if df < 1."""

    def with_one_shifted() -> Value:
        return p(_add_shifted_square, gamma.standard(p, p(_shape_of_rest, df)), normal.standard(p), nonc)

    return p.choose(p(less, df, 1.0), lambda: mixed(p, df, nonc), with_one_shifted)


METHODS = {"auto": by_df}


@Elementwise
def noncentral_chisquare(df: Any, nonc: Any, dtype: DTypeLike, method: str) -> Job:
    return Job(
        pick("noncentral_chisquare", METHODS, method),
        (positive("df", df), non_negative("nonc", nonc)),
        float_dtype(dtype),
    )


EXAMPLES: Examples = {"noncentral_chisquare": [(2.0, 3.0)]}


class NoncentralChiSquare(Family):
    """The noncentral chi-square distribution: that of a sum of squared normals whose means need not be 0.

    Its mean is ``df + nonc``.

    Parameters
    ----------
    df : float or array_like
        The degrees of freedom, > 0.
    nonc : float or array_like
        The sum of the squared means, >= 0.

    Examples
    --------
    >>> x = fastrv.default_rng(1).noncentral_chisquare(3, 2, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.NoncentralChiSquare(3, 2).mean():.1f}")
    5.0 5.0
    """

    _sampler = "noncentral_chisquare"
    _methods = METHODS

    def __init__(self, df: ArrayLike, nonc: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(noncentral_chisquare, df=df, nonc=nonc, method=method)

    @staticmethod
    def _exact(laws: Any, df: Any, nonc: Any) -> Any:
        return laws.gamma_beta.NoncentralChiSquareLaw(df, nonc)

    @staticmethod
    def _scipy(stats: Any, df: Any, nonc: Any) -> Any:
        return stats.ncx2(df, nonc)

    @staticmethod
    def _is_beyond_scipy(df: Any, nonc: Any) -> Any:
        return (nonc > 1e7) | (df > 1e9)
