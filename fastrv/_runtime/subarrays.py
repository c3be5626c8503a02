"""Fills a box out of a larger array, with the values that the whole array would have there."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .chunks import BUFFERED
from .job import Job
from .reservations import TiledReservation
from .size_and_dtype import Shape

_LONGEST_COVERED = 2048
"""It is quicker to fill a row this short and keep a part than to start a run in it."""


def with_arrays(job: Job, change: Callable[[NDArray[Any]], NDArray[Any]]) -> Job:
    recipe, arguments, dtype = job
    return Job(
        recipe, tuple(change(each) if isinstance(each, np.ndarray) else each for each in arguments), dtype
    )


def fill_subarray(
    reservation: TiledReservation, job: Job, box: NDArray[Any], corner: Shape, shape: Shape, offset: int = 0
) -> None:
    """Fill the contiguous `box`, which starts at `corner` of `shape`.

    The job's arrays broadcast to the box.
    """
    row = math.prod(shape[1:])
    offset += corner[0] * row if shape else 0
    if box.shape[1:] == shape[1:] or not box.size:
        reservation.fill(job, box, offset)
        return
    job = with_arrays(job, lambda array: np.broadcast_to(array, box.shape))
    if row <= _LONGEST_COVERED:
        # A check may fail for an element outside the box. Filling the box alone then decides.
        with contextlib.suppress(ValueError, OverflowError):
            _cover(reservation, job, box, corner, shape, offset)
            return
    if box.shape[2:] == shape[2:] and not any(isinstance(each, np.ndarray) for each in job.arguments):
        reservation.fill_rows(job, box.reshape(len(box), -1), offset + corner[1] * math.prod(shape[2:]), row)
    else:
        for k, part in enumerate(box):
            own = with_arrays(job, lambda array, k=k: array[k])  # type: ignore[misc]
            fill_subarray(reservation, own, part, corner[1:], shape[1:], offset + k * row)


def _cover(
    reservation: TiledReservation, job: Job, box: NDArray[Any], corner: Shape, shape: Shape, offset: int
) -> None:
    row = math.prod(shape[1:])
    inner = list(zip(corner, box.shape, shape, strict=True))[1:]
    margins = [(0, 0), *((start, whole - start - length) for start, length, whole in inner)]
    window = slice(None), *(slice(start, start + length) for start, length, _ in inner)
    for first in range(0, len(box), step := BUFFERED // row):
        rows = slice(first, first + step)
        whole = np.empty((len(box[rows]), *shape[1:]), box.dtype)
        padded = with_arrays(job, lambda array, rows=rows: np.pad(array[rows], margins, "edge"))  # type: ignore[misc]
        reservation.fill(padded, whole, offset + first * row)
        box[rows] = whole[window]
