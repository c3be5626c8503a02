"""The power distribution, by inversion: U**(1/a)."""

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods.steps import minus_log
from ..._runtime.checks import pick, positive
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import float_dtype
from ..._simd.elementary import exp
from ..examples import Examples
from ..family import Family


@inline
def _invert(s: float, a: float) -> float:
    return exp(-minus_log(s) / a)


def inverse(p: Builder, a: Value) -> Value:
    return p(_invert, p.open_uniform(), a)


METHODS = {"auto": inverse}


@Elementwise
def power(a: Any, dtype: DTypeLike, method: str) -> Job:
    return Job(pick("power", METHODS, method), (positive("a", a),), float_dtype(dtype))


EXAMPLES: Examples = {"power": [(3.0,)]}


class Power(Family):
    """The power distribution on [0, 1], whose cdf is ``x**a``.

    Parameters
    ----------
    a : float or array_like
        The exponent, > 0.

    Examples
    --------
    >>> x = fastrv.default_rng(1).power(4, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.Power(4).mean():.1f}")
    0.8 0.8
    """

    _sampler = "power"
    _methods = METHODS

    def __init__(self, a: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(power, a=a, method=method)

    @staticmethod
    def _exact(laws: Any, a: Any) -> Any:
        return laws.closed_forms.PowerLaw(a)

    @staticmethod
    def _scipy(stats: Any, a: Any) -> Any:
        return stats.powerlaw(a)
