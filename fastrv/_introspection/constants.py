"""Collects the numbers that a function holds, in its code and in the values that it reads."""

import numbers
import types
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .bytecode import nested
from .reach import leaves_of

_MOST_OF_AN_ARRAY = 10_000
"""The most items that are taken from one array."""


def numbers_in(f: Any) -> NDArray[np.float64]:
    """Return the distinct finite numbers that `f` holds or reads, in increasing order.

    A large array contributes an evenly spaced sample of its items.
    """
    found: list[Any] = []
    for _, value, _ in leaves_of(f):
        if isinstance(value, types.FunctionType):
            for constant in (each for code in nested(value.__code__) for each in code.co_consts):
                found.extend(constant if isinstance(constant, tuple | frozenset) else [constant])
        elif isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
            found.extend(value.flat[:: value.size // _MOST_OF_AN_ARRAY + 1].tolist())
        else:
            found.append(value)
    return np.unique([float(x) for x in found if isinstance(x, numbers.Real) and abs(x) < 1e308])  # type: ignore[operator]
