"""The Gumbel distribution, by inversion: -ln(-ln U)."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods.steps import located, minus_log
from ..._runtime.checks import location_and_scale, pick
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import float_dtype
from ..._simd.elementary import plain_log
from ..examples import Examples
from ..family import Family


@inline
def _invert(s: float) -> float:
    return -plain_log(minus_log(s))


def standard(p: Builder) -> Value:
    return p(_invert, p.open_uniform())


METHODS = {"auto": located(standard)}


@Elementwise
def gumbel(loc: Any, scale: Any, dtype: DTypeLike, method: str) -> Job:
    return Job(pick("gumbel", METHODS, method), location_and_scale(loc, scale), float_dtype(dtype))


EXAMPLES: Examples = {"gumbel": [(2.0, 3.0)]}


class Gumbel(Family):
    """The Gumbel distribution, of the largest among many values.

    Its cdf is ``exp(-exp(-(x - loc) / scale))``.

    Parameters
    ----------
    loc : float or array_like
        The mode.
    scale : float or array_like
        The scale, >= 0.

    Examples
    --------
    >>> x = fastrv.default_rng(1).gumbel(1, 1, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.Gumbel(1, 1).mean():.1f}")
    1.6 1.6
    """

    _sampler = "gumbel"
    _methods = METHODS

    def __init__(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, *, method: str = "auto") -> None:
        super().__init__(gumbel, loc=loc, scale=scale, method=method)

    @staticmethod
    def _exact(laws: Any, loc: Any, scale: Any) -> Any:
        return laws.closed_forms.GumbelLaw(loc, scale)

    @staticmethod
    def _scipy(stats: Any, loc: Any, scale: Any) -> Any:
        return stats.gumbel_r(loc, scale)
