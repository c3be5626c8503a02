"""Parameters as users hold them, turned into floats or float64 arrays, or refused with the reason."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._sampling.request import broadcast_shape

Reals = float | NDArray[np.float64]
Method = TypeVar("Method")


def real(name: str, value: Any) -> Reals:
    """Any real numbers, NaN included. Those with no dimensions become a float."""
    if type(value) is float:
        return value
    try:
        if type(value) is int:
            return float(value)
        array = np.asarray(value)
        if array.dtype.kind in "cmMV":
            raise TypeError(f"dtype {array.dtype}")
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise type(error)(f"{name} must be real numbers that fit float64: {error}") from None
    return array if array.ndim else float(array)


def require(holds: Any, name: str, rule: str, *shown: Any, error: type[Exception] = ValueError) -> None:
    """Raise where `holds` is false, with the values of `shown` at the first such place."""
    if holds is True or np.all(holds):
        return
    holds, *arrays = np.broadcast_arrays(holds, *shown)
    index = tuple(map(int, np.unravel_index(np.argmin(holds), holds.shape)))
    place = f" at index {index if len(index) > 1 else index[0]}" if index else ""
    raise error(f"{name} must be {rule}, got {' and '.join(str(array[index]) for array in arrays)}{place}")


def together(*parameters: Any) -> None:
    """Raise unless the parameters broadcast. Call it before a check that involves several."""
    broadcast_shape(*parameters)


@dataclass(frozen=True, slots=True)
class Range:
    """Converts and checks a parameter. `ends` has a bracket for each end, as in "[)"."""

    rule: str
    low: float = -math.inf
    high: float = math.inf
    ends: str = "[]"
    nan: bool = True
    """Whether NaN passes, to come out as NaN."""

    def __call__(self, name: str, value: Any) -> Reals:
        x = value if type(value) is float else real(name, value)
        if isinstance(x, float):
            if self.low < x < self.high:
                return x
        elif not x.size or (self.low < x.min() and (self.high == math.inf or x.max() < self.high)):
            if self.high < math.inf or self.ends[1] == "]":
                return x
        require(self._holds(x), name, self.rule, x)
        return x

    def _holds(self, x: Reals) -> Any:
        above = x >= self.low if self.ends[0] == "[" else x > self.low
        below = x <= self.high if self.ends[1] == "]" else x < self.high
        if self is non_negative:
            above &= ~np.signbit(x)  # NumPy refuses -0.0 here.
        return (above & below) | (self.nan & (x != x))


non_negative = Range(">= 0", low=0)


def pick(sampler: str, methods: Mapping[str, Method], method: Any) -> Method:
    try:
        return methods[method]
    except (KeyError, TypeError):
        raise ValueError(
            f"unknown method {method!r} for {sampler}; choose from {', '.join(methods)}"
        ) from None
