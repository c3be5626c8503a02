"""Student's t distribution: Z / sqrt(X / df), for a normal Z and a chi-square X."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods.steps import less, minus_log
from ..._runtime.checks import pick, positive
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import float_dtype
from ..._simd.elementary import exp, log, plain_log
from ..._simd.intrinsics import sqrt
from ..examples import Examples
from ..family import Family
from . import gamma, normal


@inline
def _ratio(z: float, g: float, shape: float) -> float:
    return z * sqrt(shape / g)


@inline
def _ratio_for_small_shape(z: float, g: float, s: float, shape: float) -> float:
    """Return `_ratio` for the gamma g U**(1 / shape), through logarithms, since that gamma may underflow."""
    x = z * exp(0.5 * (minus_log(s) / shape + log(shape) - plain_log(g)))
    return 0.0 if z == 0 else x


def ratio(p: Builder, df: Value) -> Value:
    shape = p(gamma.bounded_half, df)
    z = normal.standard(p)
    g = gamma.at_least_one(p, shape)
    return p.choose(
        p(less, shape, 1.0),
        lambda: p(_ratio_for_small_shape, z, g, p.open_uniform(), shape),
        lambda: p(_ratio, z, g, shape),
    )


METHODS = {"auto": ratio}


@Elementwise
def standard_t(df: Any, dtype: DTypeLike, method: str) -> Job:
    return Job(pick("standard_t", METHODS, method), (positive("df", df),), float_dtype(dtype))


EXAMPLES: Examples = {"standard_t": [(3.0,)]}


class StandardT(Family):
    """Student's t distribution.

    Its density is in proportion to ``(1 + x**2 / df)**(-(df + 1) / 2)``. It nears the normal as `df`
    grows.

    Parameters
    ----------
    df : float or array_like
        The degrees of freedom, > 0. With infinity it is the normal.

    Examples
    --------
    >>> x = fastrv.default_rng(1).standard_t(5, size=10**6)
    >>> print(f"{np.quantile(x, 0.75):.1f}", f"{fastrv.StandardT(5).ppf(0.75):.1f}")
    0.7 0.7
    """

    _sampler = "standard_t"
    _methods = METHODS

    def __init__(self, df: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(standard_t, df=df, method=method)

    @staticmethod
    def _exact(laws: Any, df: Any) -> Any:
        return laws.gamma_beta.StudentLaw(df)

    @staticmethod
    def _scipy(stats: Any, df: Any) -> Any:
        return stats.t(df)
