"""Size, dtype and out for samplers whose variate is a row of numbers."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .pieces import is_plain
from .request import Shape, output, shape_of


def row_output(batch: Shape, length: int, size: Any, dtype: np.dtype[Any], out: Any) -> NDArray[Any]:
    """The array to fill, for a stack of parameters with the shape `batch`."""
    target = output((*batch, length), None if size is None else (*shape_of(size), length), dtype, out)
    if target.shape[-1] != length:
        raise ValueError(f"shape mismatch: out's last axis must have length {length}, got {target.shape}")
    return target


@contextlib.contextmanager
def as_rows(target: NDArray[Any], dtype: np.dtype[Any]) -> Iterator[NDArray[Any]]:
    """A contiguous matrix of this dtype, whose rows end up in `target`."""
    direct = is_plain(target) and target.dtype == dtype
    work = target if direct else np.empty(target.shape, dtype)
    yield work.reshape(math.prod(target.shape[:-1]), target.shape[-1])
    if not direct:
        with np.errstate(over="ignore"):
            target[...] = work


def members(batch: Shape, shape: Shape) -> NDArray[np.int64]:
    """For each row of the output, the number of its parameters in their stack. One number if it is shared."""
    count = math.prod(batch)
    return (
        np.broadcast_to(np.arange(count).reshape(batch), shape).ravel()
        if count > 1
        else np.zeros(1, np.int64)
    )
