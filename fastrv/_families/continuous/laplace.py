"""The Laplace distribution, by inversion."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.annotations import Real
from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder, WorksInFloat32
from ..._methods.steps import located
from ..._runtime.checks import location_and_scale, pick
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import float_dtype
from ..._simd.elementary import plain_log
from ..._simd.intrinsics import select
from ..examples import Examples
from ..family import Family


@inline
def _invert(s: Real) -> Real:
    x = plain_log(abs(s + s))
    return select(s > 0, x, -x)


@WorksInFloat32
def standard(p: Builder) -> Value:
    return p(_invert, p.open_uniform())


METHODS = {"auto": located(standard)}


@Elementwise
def laplace(loc: Any, scale: Any, dtype: DTypeLike, method: str) -> Job:
    return Job(pick("laplace", METHODS, method), location_and_scale(loc, scale), float_dtype(dtype))


EXAMPLES: Examples = {"laplace": [(2.0, 3.0)]}


class Laplace(Family):
    """The Laplace, or double exponential, distribution.

    Its density is ``exp(-abs(x - loc) / scale) / (2 * scale)``.

    Parameters
    ----------
    loc : float or array_like
        The centre.
    scale : float or array_like
        The scale, >= 0.

    Examples
    --------
    >>> x = fastrv.default_rng(1).laplace(1, 2, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.Laplace(1, 2).mean():.1f}")
    1.0 1.0
    """

    _sampler = "laplace"
    _methods = METHODS

    def __init__(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, *, method: str = "auto") -> None:
        super().__init__(laplace, loc=loc, scale=scale, method=method)

    @staticmethod
    def _exact(laws: Any, loc: Any, scale: Any) -> Any:
        return laws.closed_forms.LaplaceLaw(loc, scale)

    @staticmethod
    def _scipy(stats: Any, loc: Any, scale: Any) -> Any:
        return stats.laplace(loc, scale)
