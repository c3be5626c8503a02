"""The triangular distribution, by inversion from the nearer end."""

import math
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job, float_dtype
from .._simd.bits import at_least, at_most, select, sqrt
from .._simd.compiler import inline
from .base import Family
from .checks import pick, real, require, together
from .common import below, unfolded


@inline
def _shares(left: float, mode: float, right: float) -> tuple[float, float, float, float]:
    """The mass on each side of the mode, and the width in a unit that keeps it finite."""
    unit, shrink = (1.0, 1.0) if right - left < math.inf else (2.0, 0.5)
    left, mode, right = left * shrink, mode * shrink, right * shrink
    return (mode - left) / (right - left), (right - mode) / (right - left), right - left, unit


@inline
def _invert(
    s: float, left: float, right: float, before: float, after: float, width: float, unit: float
) -> float:
    rising = below(s, before)
    reach = width * sqrt(select(rising, before * unfolded(s), after * select(s < 0, -s, 1 - s)))
    end, step = select(rising, left, right), select(rising, reach, -reach)
    return at_most(at_least(end + step + (unit - 1) * step, left), right)


def inverse(p: Builder, left: Value, mode: Value, right: Value) -> Value:
    return p(_invert, p.folded(), left, right, *p(_shares, left, mode, right))


METHODS = {"auto": inverse}


@Entry
def triangular(left: Any, mode: Any, right: Any, dtype: DTypeLike, method: str) -> Job:
    together(left := real("left", left), mode := real("mode", mode), right := real("right", right))
    require((left > mode) ^ True, "left", "<= mode", left, mode)
    require((mode > right) ^ True, "mode", "<= right", mode, right)
    require(left != right, "left", "< right", left, right)
    return pick("triangular", METHODS, method), (left, mode, right), float_dtype(dtype)


class Triangular(Family):
    """The triangular distribution on [left, right] with its peak at `mode`."""

    _sampler, _methods = "triangular", METHODS

    def __init__(self, left: ArrayLike, mode: ArrayLike, right: ArrayLike, *, method: str = "auto") -> None:
        super().__init__(triangular, left=left, mode=mode, right=right, method=method)

    @staticmethod
    def _scipy(stats: Any, left: Any, mode: Any, right: Any) -> Any:
        return stats.triang((mode - left) / (right - left), left, right - left)
