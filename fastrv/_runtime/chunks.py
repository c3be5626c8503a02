"""Cuts a request into flat, contiguous runs, whatever the layout of its parameters and its output."""

from __future__ import annotations  # Otherwise each call evaluates its inner functions' annotations.

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import threads
from .job import Argument
from .size_and_dtype import Shape

BUFFERED = 1 << 16
"""The elements in a chunk whose parameters or output must be copied. Copies this small stay in cache."""

Fill = Callable[[int, Sequence[Argument], NDArray[Any]], None]


def is_plain(array: NDArray[Any]) -> bool:
    """Whether an array is C-contiguous and aligned, so that compiled code can use its memory directly."""
    flags = array.flags
    return flags.c_contiguous and flags.aligned


def in_chunks(
    fill: Fill, arguments: Sequence[Argument], target: NDArray[Any], limit: int, thread_count: int
) -> None:
    """Fill `target` in chunks of at most `limit` elements in C order, on up to `thread_count` threads.

    Each chunk is one call ``fill(start, arguments, out)``. It gets the flat index of its first element, its
    part of each array argument and its part of the output, all contiguous. If that needs copies, the limit is
    `BUFFERED` instead.
    """
    arrays = [each for each in arguments if isinstance(each, np.ndarray)]
    if is_plain(target) and all(each.size == target.size and is_plain(each) for each in arrays):
        target = target.reshape(-1)
        if target.size <= limit:
            fill(0, arguments, target)
            return
        full_arguments = [each.reshape(-1) if isinstance(each, np.ndarray) else each for each in arguments]
    else:
        target = np.atleast_1d(target)
        limit = BUFFERED
        full_arguments = [
            np.broadcast_to(each, target.shape) if isinstance(each, np.ndarray) else each
            for each in arguments
        ]

    def work(slab: tuple[int, tuple[Any, ...]]) -> None:
        start, index = slab
        flat = [_flattened(each[index]) if isinstance(each, np.ndarray) else each for each in full_arguments]
        part = target[index]
        buffer = part if is_plain(part) else np.empty(part.shape, part.dtype)
        fill(start, flat, buffer.reshape(-1))
        if buffer is not part:
            part[...] = buffer

    threads.share(work, slabs(target.shape, limit), thread_count)


def _flattened(array: NDArray[Any]) -> NDArray[Any]:
    """Return an array's items contiguously in C order. The result may have another shape."""
    if array.ndim > 1 and array.strides[0] == 0:  # NumPy copies short rows slowly, but repeats them fast.
        return _flattened(array[0]).reshape(1, -1).repeat(len(array), axis=0)
    return array if is_plain(array) else np.array(array, order="C")


def slabs(shape: Shape, limit: int) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """Cut an array of this shape into runs of at most `limit` elements in C order.

    For each run, it yields the flat index of the first element, and the index tuple that selects the run.
    """
    axis = next(k for k in range(len(shape)) if math.prod(shape[k + 1 :]) <= limit)
    length = shape[axis]
    inner = math.prod(shape[axis + 1 :])
    step = limit // inner
    for row, leading in enumerate(np.ndindex(shape[:axis])):
        for first in range(0, length, step):
            yield (row * length + first) * inner, (*leading, slice(first, first + step))
