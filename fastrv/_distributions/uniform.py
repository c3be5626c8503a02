"""Uniform on [0, 1) and on [low, high). Rounding never lands on the open end."""

from typing import Any

import numpy as np
from numba import float32, float64

from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Job
from .._simd.bits import before
from .._simd.compiler import inline
from .._simd.types import FLOAT32, Single
from .checks import pick, real, require, together

_LARGEST_SINGLE = float(np.finfo(np.float32).max)


@inline
def _double_limits(low: float, high: float) -> tuple[float, float]:
    return low, before(high) if high > low else low


@inline
def _single_limits(low: float, high: float) -> tuple[float, float]:
    """The least and the greatest float32 in [low, high)."""
    least, greatest = float32(low), float32(high)
    if high > low:
        least = -before(-least) if float64(least) < low else least
        greatest = before(greatest) if float64(greatest) >= high else greatest
    return float64(least), float64(greatest)


@inline
def _stretch(u: float, low: float, high: float, least: float, greatest: float) -> float:
    x = low + (high - low) * u
    x = least if x < least else x
    return greatest if x > greatest else x


@inline
def _narrow(u: float) -> Single:
    return float32(u if u < 1 - 2.0**-24 else 1 - 2.0**-24)


def standard(p: Builder) -> Value:
    u = p.uniform()
    return p(_narrow, u) if p.dtype == FLOAT32 and u.dtype != FLOAT32 else u


def between(p: Builder, low: Value, high: Value) -> Value:
    limits = p(_single_limits if p.dtype == FLOAT32 else _double_limits, low, high)
    return p(_stretch, p.uniform(), low, high, *limits)


METHODS = {"auto": between}


def random(dtype: np.dtype[Any], method: str) -> Job:
    pick("random", METHODS, method)
    return standard, (), dtype


def uniform(low: Any, high: Any, dtype: np.dtype[Any], method: str) -> Job:
    recipe, low, high = pick("uniform", METHODS, method), real("low", low), real("high", high)
    if not (type(low) is type(high) is float and 0 <= high - low < np.inf and dtype != FLOAT32):
        together(low, high)
        with np.errstate(over="ignore", invalid="ignore"):
            _check_interval(low, high, dtype)
    return recipe, (low, high), dtype


def _check_interval(low: Any, high: Any, dtype: np.dtype[Any]) -> None:
    width = high - low
    require(np.isfinite(width), "high - low", "finite", width, error=OverflowError)
    require(width >= 0, "high - low", ">= 0", width)
    if dtype == FLOAT32:
        fits = np.maximum(abs(low), abs(high)) <= _LARGEST_SINGLE
        require(fits, "low and high", "within the range of float32", low, high, error=OverflowError)
        least = np.float32(low)
        least = np.where(np.float64(least) < low, np.nextafter(least, np.float32(np.inf)), least)
        require((np.float64(least) < high) | (width == 0), "low and high", "around a float32", low, high)
