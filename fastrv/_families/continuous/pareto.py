"""The Pareto distribution of the second kind (Lomax), by inversion: (1 - U)**(-1/a) - 1."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._runtime.checks import pick, positive
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import float_dtype
from ..._simd.elementary import expm1
from ..examples import Examples
from ..family import Family
from . import exponential


@inline
def _invert(e: float, a: float) -> float:
    return expm1(e / a)


def inverse(p: Builder, a: Value) -> Value:
    return p(_invert, exponential.for_inversion(p, p.signed_uniform), a)


METHODS = {"auto": inverse}


@Elementwise
def pareto(a: Any, dtype: DTypeLike, method: str) -> Job:
    return Job(pick("pareto", METHODS, method), (positive("a", a),), float_dtype(dtype))


EXAMPLES: Examples = {"pareto": [(3.0,)]}


class Pareto(Family):
    """The Pareto distribution of the second kind, or Lomax distribution, which starts at 0.

    Its cdf is ``1 - (1 + x)**-a``. For the classical Pareto distribution from m on, take
    ``m * (1 + x)``.

    Parameters
    ----------
    a : float or array_like
        The shape, > 0. The smaller it is, the heavier the tail.

    Examples
    --------
    >>> x = fastrv.default_rng(1).pareto(3, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.Pareto(3).mean():.1f}")
    0.5 0.5
    """

    _sampler = "pareto"
    _methods = METHODS

    def __init__(self, a: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(pareto, a=a, method=method)

    @staticmethod
    def _exact(laws: Any, a: Any) -> Any:
        return laws.closed_forms.ParetoLaw(a)

    @staticmethod
    def _scipy(stats: Any, a: Any) -> Any:
        return stats.lomax(a)
