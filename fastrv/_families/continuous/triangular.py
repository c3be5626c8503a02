"""The triangular distribution, by inversion from the nearer end."""

import math
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._methods.steps import below, unsigned
from ..._runtime.checks import not_infinite, pick, real, require, together, unless
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import float_dtype
from ..._simd.intrinsics import at_least, at_most, fma, select, sqrt
from ..examples import Examples
from ..family import Family


@inline
def _shares(left: float, mode: float, right: float) -> tuple[float, float, float, float]:
    """Return the mass below the mode, the mass above it, the width in units of `unit`, and `unit`.

    The unit is 1, or 2 if right - left overflows.
    """
    unit, shrink = (1.0, 1.0) if right - left < math.inf else (2.0, 0.5)
    left = left * shrink
    mode = mode * shrink
    right = right * shrink
    return (mode - left) / (right - left), (right - mode) / (right - left), right - left, unit


@inline
def _invert(
    s: float, left: float, right: float, before: float, after: float, width: float, unit: float
) -> float:
    rising = below(s, before)
    distance = width * sqrt(select(rising, before * unsigned(s), after * select(s < 0, -s, 1 - s)))
    end = select(rising, left, right)
    step = select(rising, distance, -distance)
    return at_most(at_least(end + step + (unit - 1) * step, left), right)


def inverse(p: Builder, left: Value, mode: Value, right: Value) -> Value:
    return p(_invert, p.signed_uniform(), left, right, *p(_shares, left, mode, right))


@inline
def _from_two_uniforms(u: float, v: float, left: float, mode: float, right: float) -> float:
    """Return left + max(u, v) (mode - left) + min(u, v) (right - mode), which is triangular.

    The three gaps into which u and v cut [0, 1] are the barycentric coordinates of a uniform point in a
    triangle. The result is that point's projection on a line where the corners fall on left, mode and right.
    """
    half_distance = at_least(u, v) * (0.5 * mode - 0.5 * left) + at_most(u, v) * (0.5 * right - 0.5 * mode)
    return at_most(fma(half_distance, 2.0, left), right)  # The full distance could overflow.


def _auto(p: Builder, left: Value, mode: Value, right: Value) -> Value:
    """Draw by inversion, or in a stream of `fastrv.jit` from two uniforms.

    In a stream, a second uniform costs less than the divisions and the square root of inversion.
    """
    if p.streamed:
        return p(_from_two_uniforms, p.uniform(), p.uniform(), left, mode, right)
    return inverse(p, left, mode, right)


METHODS = {"auto": _auto}


@Elementwise
def triangular(left: Any, mode: Any, right: Any, dtype: DTypeLike, method: str) -> Job:
    together(
        left := not_infinite("left", left), mode := real("mode", mode), right := not_infinite("right", right)
    )
    require(unless(left > mode), "left", "<= mode", left, mode)
    require(unless(mode > right), "mode", "<= right", mode, right)
    require(left != right, "left", "< right", left, right)
    return Job(pick("triangular", METHODS, method), (left, mode, right), float_dtype(dtype))


EXAMPLES: Examples = {"triangular": [(0.0, 1.0, 2.0)]}


class Triangular(Family):
    """The triangular distribution, whose density rises in a line to its mode and falls in another.

    Parameters
    ----------
    left, mode, right : float or array_like
        The lower end, the peak and the upper end, with left <= mode <= right and left < right.

    Examples
    --------
    >>> x = fastrv.default_rng(1).triangular(0, 1, 5, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.Triangular(0, 1, 5).mean():.1f}")
    2.0 2.0
    """

    _sampler = "triangular"
    _methods = METHODS

    def __init__(self, left: ArrayLike, mode: ArrayLike, right: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(triangular, left=left, mode=mode, right=right, method=method)

    @staticmethod
    def _exact(laws: Any, left: Any, mode: Any, right: Any) -> Any:
        return laws.closed_forms.TriangularLaw(left, mode, right)

    @staticmethod
    def _scipy(stats: Any, left: Any, mode: Any, right: Any) -> Any:
        return stats.triang((mode - left) / (right - left), left, right - left)
