"""The uniform distribution on [0, 1) and on [low, high). Rounding never gives the open end."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._backend.language.annotations import FLOAT32, FLOAT64, Single
from ..._backend.language.casts import float32
from ..._backend.language.marks import inline
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder, WorksInFloat32
from ..._methods.steps import single_bounds
from ..._runtime.checks import everywhere, pick, real, require, together
from ..._runtime.fast_path.elementwise import Elementwise
from ..._runtime.job import Job
from ..._runtime.size_and_dtype import float_dtype
from ..._simd.intrinsics import before
from ..examples import IN_FLOAT32, Examples
from ..family import Family

_LARGEST_SINGLE = float(np.finfo(np.float32).max)


@inline
def _closed(low: float, high: float) -> tuple[float, float]:
    """Return the least and the greatest float in [low, high), or `low` twice if the ends are equal."""
    return low, before(high) if high > low else low


@inline
def _stretch(u: float, low: float, high: float, least: float, greatest: float) -> float:
    """Return low + (high - low) u, clipped to [least, greatest]."""
    x = low + (high - low) * u
    x = least if x < least else x
    return greatest if x > greatest else x


@inline
def _narrow(u: float) -> Single:
    """Round u to float32, but at most to 1 - 2**-24, the largest float32 below 1."""
    return float32(u if u < 1 - 2.0**-24 else 1 - 2.0**-24)


@WorksInFloat32
def standard(p: Builder) -> Value:
    u = p.uniform()
    return p(_narrow, u) if p.dtype == FLOAT32 and u.dtype != FLOAT32 else u


@WorksInFloat32
def between(p: Builder, low: Value, high: Value) -> Value:
    limits = p(_closed, low, high)
    if p.dtype == FLOAT32:
        limits = p(single_bounds, *limits)
    return p(_stretch, p.uniform(), low, high, *limits)


METHODS = {"auto": between}


@Elementwise
def random(dtype: DTypeLike, method: str) -> Job:
    pick("random", METHODS, method)
    return Job(standard, (), float_dtype(dtype))


@Elementwise
def uniform(low: Any, high: Any, dtype: DTypeLike, method: str) -> Job:
    recipe = pick("uniform", METHODS, method)
    resolved = float_dtype(dtype)
    low = real("low", low)
    high = real("high", high)
    if not (type(low) is type(high) is float and 0 < high - low < math.inf and resolved is FLOAT64):
        together(low, high)
        with np.errstate(over="ignore", invalid="ignore"):
            _check_interval(low, high, resolved)
    return Job(recipe, (low, high), resolved)


def _check_interval(low: Any, high: Any, dtype: np.dtype[Any]) -> None:
    width = high - low
    require(np.isfinite(width), "high - low", "finite", width, error=OverflowError)
    require(~np.signbit(width), "high - low", ">= 0", width)
    if dtype == FLOAT32:
        magnitude = np.maximum(abs(low), abs(high))
        require(
            magnitude <= _LARGEST_SINGLE,
            "low and high",
            "within the range of float32",
            low,
            high,
            error=OverflowError,
        )
        # A gap between float32s is at most 2**-23 of their magnitude, or 2**-149 among the subnormals. An
        # interval that is twice as wide surely holds a float32.
        if everywhere(width > 2.0**-22 * magnitude + 2.0**-148):
            return
        least: Any = np.float32(low)
        least = np.where(np.float64(least) < low, np.nextafter(least, np.float32(np.inf)), least)
        require((np.float64(least) < high) | (width == 0), "low and high", "around a float32", low, high)


EXAMPLES: Examples = {"random": [(), (IN_FLOAT32,)], "uniform": [(0.0, 2.0), (0.0, 2.0, IN_FLOAT32)]}


class Uniform(Family):
    """The uniform distribution on [low, high).

    Rounding never gives `high`, unless that equals `low`.

    Parameters
    ----------
    low, high : float or array_like
        The ends, with low <= high. A difference that is not finite raises OverflowError.

    Examples
    --------
    >>> x = fastrv.default_rng(1).uniform(1, 4, size=10**6)
    >>> print(f"{x.mean():.1f}", f"{fastrv.Uniform(1, 4).mean():.1f}")
    2.5 2.5
    """

    _sampler = "uniform"
    _methods = METHODS

    def __init__(self, low: ArrayLike = 0.0, high: ArrayLike = 1.0, *, method: str = "auto") -> None:
        super().__init__(uniform, low=low, high=high, method=method)

    @staticmethod
    def _exact(laws: Any, low: Any, high: Any) -> Any:
        return laws.closed_forms.UniformLaw(low, high)

    @staticmethod
    def _scipy(stats: Any, low: Any, high: Any) -> Any:
        return stats.uniform(low, high - low)
