"""The Weibull distribution, by inversion: (-ln(1 - U))**(1/a)."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._runtime.checks import non_negative, pick
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import float_dtype
from ..._simd.elementary import exp, plain_log
from ..examples import Examples
from ..family import Family
from . import exponential


@inline
def _invert(e: float, a: float) -> float:
    x = exp(plain_log(e) / a)
    return 0.0 if a == 0 else x


def inverse(p: Builder, a: Value) -> Value:
    return p(_invert, exponential.for_inversion(p, p.open_uniform), a)


METHODS = {"auto": inverse}


@Elementwise
def weibull(a: Any, dtype: DTypeLike, method: str) -> Job:
    return Job(pick("weibull", METHODS, method), (non_negative("a", a),), float_dtype(dtype))


EXAMPLES: Examples = {"weibull": [(3.0,)]}


class Weibull(Family):
    """The Weibull distribution with scale 1, of lifetimes.

    Its cdf is ``1 - exp(-x**a)``. For another scale, multiply the values.

    Parameters
    ----------
    a : float or array_like
        The shape, >= 0. A shape of 0 gives 0.

    Examples
    --------
    >>> x = fastrv.default_rng(1).weibull(2, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.Weibull(2).mean():.1f}")
    0.9 0.9
    """

    _sampler = "weibull"
    _methods = METHODS

    def __init__(self, a: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(weibull, a=a, method=method)

    @staticmethod
    def _exact(laws: Any, a: Any) -> Any:
        return laws.closed_forms.WeibullLaw(a)

    @staticmethod
    def _scipy(stats: Any, a: Any) -> Any:
        return stats.weibull_min(a)
