"""The noncentral chi-square distribution."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job, float_dtype
from .._simd.bits import sqrt
from .._simd.compiler import inline
from . import gamma, normal, poisson
from .base import Family
from .checks import non_negative, pick, positive
from .common import less, plus, plus_square, times


@inline
def _add_shifted_square(g: float, z: float, nonc: float) -> float:
    return plus_square(2 * g, z + sqrt(nonc))


@inline
def _shape_of_rest(df: float) -> float:
    return 0.5 * (df - 1) if not df < 1 else 1.0


def mixed(p: Builder, df: Value, nonc: Value) -> Value:
    """A central chi-square with twice a Poisson count of further degrees of freedom."""
    shape = p(plus, p(gamma.half, df), poisson.as_float(p, p(times, nonc, 0.5)))
    return p(times, gamma.standard(p, shape), 2.0)


def by_df(p: Builder, df: Value, nonc: Value) -> Value:
    def with_one_shifted() -> Value:
        return p(_add_shifted_square, gamma.standard(p, p(_shape_of_rest, df)), normal.standard(p), nonc)

    return p.choose(p(less, df, 1.0), lambda: mixed(p, df, nonc), with_one_shifted)


METHODS = {"auto": by_df}


@Entry
def noncentral_chisquare(df: Any, nonc: Any, dtype: DTypeLike, method: str) -> Job:
    return (
        pick("noncentral_chisquare", METHODS, method),
        (positive("df", df), non_negative("nonc", nonc)),
        float_dtype(dtype),
    )


class NoncentralChiSquare(Family):
    """The chi-square distribution with noncentrality `nonc`."""

    _sampler, _methods = "noncentral_chisquare", METHODS

    def __init__(self, df: ArrayLike, nonc: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(noncentral_chisquare, df=df, nonc=nonc, method=method)

    @staticmethod
    def _scipy(stats: Any, df: Any, nonc: Any) -> Any:
        return stats.ncx2(df, nonc)
