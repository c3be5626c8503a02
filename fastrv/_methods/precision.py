"""Tells how many digits a user's numbers have, so that a check can allow for their rounding."""

from typing import Any

import numpy as np

from .._backend.language.annotations import FLOAT64, Doubles
from .._backend.language.casts import float32, float64
from .._backend.language.marks import inline

FLOAT32_ROUNDING = 2.0**-20
"""How far from 1 probabilities may sum if they have been through float32."""


def precision_of(given: Any) -> float:
    """Return the machine epsilon of an array of floats narrower than float64, and otherwise float64's."""
    dtype = getattr(given, "dtype", FLOAT64)
    if dtype is not FLOAT64 and isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < 8:
        return float(np.finfo(dtype).eps)
    return 2.0**-52


@inline
def are_float32(numbers: Doubles, count: int) -> bool:
    """Return whether float32 can hold every one of the numbers exactly."""
    k = 0
    while k < count and float64(float32(numbers[k])) == numbers[k]:
        k += 1
    return k == count


@inline
def apparent_precision(numbers: Doubles, count: int) -> float:
    """Return float32's machine epsilon if all the numbers are exact in float32, and otherwise float64's.

    This replaces `precision_of` where the original dtype is not known.
    """
    return 2.0**-23 if are_float32(numbers, count) else 2.0**-52
