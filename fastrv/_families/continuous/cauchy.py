"""The Cauchy distribution, by inversion: -cot(pi U)."""

from typing import Any

from numpy.typing import DTypeLike

from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._runtime.checks import pick
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import float_dtype
from ..._simd.elementary import sincos
from ..examples import Examples
from ..family import Family


@inline
def _invert(s: float) -> float:
    sine, cosine = sincos(0.5 * s)
    return -cosine / sine


def standard(p: Builder) -> Value:
    return p(_invert, p.open_uniform())


METHODS = {"auto": standard}


@Elementwise
def standard_cauchy(dtype: DTypeLike, method: str) -> Job:
    return Job(pick("standard_cauchy", METHODS, method), (), float_dtype(dtype))


EXAMPLES: Examples = {"standard_cauchy": [()]}


class StandardCauchy(Family):
    """The Cauchy distribution with quartiles at -1 and 1.

    Its density is ``1 / (pi * (1 + x**2))``. Its tails are so heavy that it has no mean.

    Examples
    --------
    >>> x = fastrv.default_rng(1).standard_cauchy(size=10**6)
    >>> print(f"{np.quantile(x, 0.75):.1f}", f"{fastrv.StandardCauchy().ppf(0.75):.1f}")
    1.0 1.0
    """

    _sampler = "standard_cauchy"
    _methods = METHODS

    def __init__(self, *, method: str = "auto") -> None:
        super().__init__(standard_cauchy, method=method)

    @staticmethod
    def _exact(laws: Any) -> Any:
        return laws.closed_forms.CauchyLaw()

    @staticmethod
    def _scipy(stats: Any) -> Any:
        return stats.cauchy()
