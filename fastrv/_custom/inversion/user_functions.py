"""A user's function of one number, called on whole arrays however it was written."""

import math
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._backend.language.deferred import numba
from ..._runtime.masks import as_masked

Array = NDArray[np.float64]
ArrayFunction = Callable[[Array], Array]

POINTS_AT_ONCE = 1 << 16
"""The most points that a law passes to a density in one call. More would save calls, and need more memory."""


class Vectorised:
    """A function of one number, made to take and return arrays.

    It wraps a NumPy-style function, a scalar Python function or an `@njit` function. `probes` are a few
    points at which the function is tried, to find out which of these it is.
    """

    def __init__(self, name: str, function: Any, probes: Array) -> None:
        if not callable(function):
            raise TypeError(f"{name} must be a function, got {function!r}")
        self.name = name
        self.function = function
        is_jitted = sys.modules.get("numba") is not None and numba.extending.is_jitted(function)
        compiled = _compiled_loop(function, probes) if is_jitted else None
        self.is_compiled = is_jitted
        self._on_arrays: Any = compiled or (function if self._takes_arrays(probes) else None)

    @property
    def fast(self) -> bool:
        """Whether an array takes one call, and not a Python loop over its items."""
        return self._on_arrays is not None

    def _takes_arrays(self, probes: Array) -> bool:
        """Return whether the function, given an array, returns what it returns for each item alone.

        A scalar function may accept an array without an error, and return something else.
        """
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            try:
                together = np.asarray(self.function(probes.copy()), np.float64)
            except Exception:
                return False
            try:
                one_by_one = np.array([self.function(x) for x in probes.tolist()], np.float64).ravel()
            except Exception:
                one_by_one = together
        return together.shape == probes.shape == one_by_one.shape and np.allclose(
            together, one_by_one, equal_nan=True
        )

    def __call__(self, x: NDArray[Any]) -> Array:
        """Return the function's value at each point.

        A value is NaN where it is masked, or where Python's arithmetic raises an error and NumPy's would not.
        """
        with np.errstate(all="ignore"):
            values = (
                self._on_arrays(x.flatten())
                if self.fast
                else [self._one(item) for item in x.ravel().tolist()]
            )
        masked = as_masked(values)
        array = np.asarray(values) if masked is None else masked.astype(np.float64).filled(math.nan)
        if array.dtype.kind not in "biuf" or array.size != x.size:
            raise TypeError(
                f"{self.name} must return one real number for each point, got {array.dtype} {array.shape}"
            )
        return array.astype(np.float64, copy=False).reshape(x.shape)

    def _one(self, x: float) -> Any:
        """Call the function on one number.

        Return NaN for an arithmetic error, or a domain error of `math`.
        """
        try:
            return self.function(x)
        except ArithmeticError:
            return math.nan
        except ValueError as error:
            if "math domain" in str(error) or str(error).startswith("expected a"):
                return math.nan
            raise

    def refuse(self, wrong: NDArray[np.bool_], x: NDArray[Any], values: Array, rule: str) -> None:
        """Raise ValueError at the first point where `wrong` is set: its value must be `rule`."""
        if wrong.any():
            k = np.argmax(wrong)
            raise ValueError(f"{self.name} must be {rule}, got {values.flat[k]} at {x.flat[k]}")


def _compiled_loop(function: Any, probes: Array) -> ArrayFunction | None:
    """A compiled loop over an `@njit` function of one number. None if the function takes only arrays."""

    @numba.njit(nogil=True)
    def loop(x: Array) -> Array:
        out = np.empty(x.size)
        for k in range(x.size):
            try:
                out[k] = function(x[k])
            except Exception:
                out[k] = math.nan
        return out

    try:
        loop(probes)
    except numba.NumbaError:
        return None
    return loop
