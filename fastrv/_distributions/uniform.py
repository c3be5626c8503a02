"""Uniform on [0, 1) and on [low, high). Rounding never lands on the open end."""

import math
from typing import Any

import numpy as np
from numba import float32
from numpy.typing import ArrayLike, DTypeLike

from .._sampling.entry import Entry
from .._sampling.graph import Value
from .._sampling.recipe import Builder, native
from .._sampling.request import Job, float_dtype
from .._simd.bits import before
from .._simd.compiler import inline
from .._simd.types import FLOAT32, FLOAT64, Single
from .base import Family
from .checks import everywhere, pick, real, require, together
from .common import single_bounds

_LARGEST_SINGLE = float(np.finfo(np.float32).max)


@inline
def _closed(low: float, high: float) -> tuple[float, float]:
    return low, before(high) if high > low else low


@inline
def _stretch(u: float, low: float, high: float, least: float, greatest: float) -> float:
    x = low + (high - low) * u
    x = least if x < least else x
    return greatest if x > greatest else x


@inline
def _narrow(u: float) -> Single:
    return float32(u if u < 1 - 2.0**-24 else 1 - 2.0**-24)


@native
def standard(p: Builder) -> Value:
    u = p.uniform()
    return p(_narrow, u) if p.dtype == FLOAT32 and u.dtype != FLOAT32 else u


@native
def between(p: Builder, low: Value, high: Value) -> Value:
    limits = p(_closed, low, high)
    if p.dtype == FLOAT32:
        limits = p(single_bounds, *limits)
    return p(_stretch, p.uniform(), low, high, *limits)


METHODS = {"auto": between}


@Entry
def random(dtype: DTypeLike, method: str) -> Job:
    pick("random", METHODS, method)
    return standard, (), float_dtype(dtype)


@Entry
def uniform(low: Any, high: Any, dtype: DTypeLike, method: str) -> Job:
    recipe, settled = pick("uniform", METHODS, method), float_dtype(dtype)
    low, high = real("low", low), real("high", high)
    if not (type(low) is type(high) is float and 0 < high - low < math.inf and settled is FLOAT64):
        together(low, high)
        with np.errstate(over="ignore", invalid="ignore"):
            _check_interval(low, high, settled)
    return recipe, (low, high), settled


def _check_interval(low: Any, high: Any, dtype: np.dtype[Any]) -> None:
    width = high - low
    require(np.isfinite(width), "high - low", "finite", width, error=OverflowError)
    require(~np.signbit(width), "high - low", ">= 0", width)
    if dtype == FLOAT32:
        reach = np.maximum(abs(low), abs(high))
        require(
            reach <= _LARGEST_SINGLE,
            "low and high",
            "within the range of float32",
            low,
            high,
            error=OverflowError,
        )
        if everywhere(
            width > 2.0**-22 * reach + 2.0**-148
        ):  # That is wider than any gap between two of them.
            return
        least: Any = np.float32(low)
        least = np.where(np.float64(least) < low, np.nextafter(least, np.float32(np.inf)), least)
        require((np.float64(least) < high) | (width == 0), "low and high", "around a float32", low, high)


class Uniform(Family):
    """The uniform distribution on [low, high)."""

    _sampler, _methods = "uniform", METHODS

    def __init__(self, low: ArrayLike = 0.0, high: ArrayLike = 1.0, *, method: str = "auto") -> None:
        super().__init__(uniform, low=low, high=high, method=method)

    @staticmethod
    def _scipy(stats: Any, low: Any, high: Any) -> Any:
        return stats.uniform(low, high - low)
