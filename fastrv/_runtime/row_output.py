"""Size, dtype and out for samplers whose variate is a row of numbers."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .chunks import is_plain
from .size_and_dtype import Shape, output, shape_of

_SHARED = np.zeros(1, np.int64)


def row_output(batch: Shape, length: int, size: Any, dtype: np.dtype[Any], out: Any) -> NDArray[Any]:
    """The array to fill, for a stack of parameters with the shape `batch`."""
    if out is None and not batch:
        return np.empty(length if size is None else (*shape_of(size), length), dtype)
    target = output((*batch, length), None if size is None else (*shape_of(size), length), dtype, out)
    if target.shape[-1] != length:
        raise ValueError(f"shape mismatch: out's last axis must have length {length}, got {target.shape}")
    return target


def workspace(target: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """A contiguous matrix of this dtype for the rows of `target`, and if it can be, in the same memory."""
    shape = math.prod(target.shape[:-1]), target.shape[-1]
    return target.reshape(shape) if _is_direct(target, dtype) else np.empty(shape, dtype)


def deliver(rows: NDArray[Any], target: NDArray[Any]) -> None:
    """Put the rows of a `workspace` in their target."""
    if not _is_direct(target, rows.dtype):
        with np.errstate(over="ignore"):
            target[...] = rows.reshape(target.shape)


def _is_direct(target: NDArray[Any], dtype: np.dtype[Any]) -> bool:
    return target.dtype is dtype and is_plain(target)


def members(batch: Shape, shape: Shape) -> NDArray[np.int64]:
    """For each row of the output, the number of its parameters in their stack. One number if it is shared."""
    if (count := math.prod(batch)) <= 1:
        return _SHARED
    return np.broadcast_to(np.arange(count).reshape(batch), shape).ravel()
