"""Fills a box, a rectangular part of a larger array, with the values that the whole array has there."""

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

_LONGEST_CROPPED = 2048
"""Up to this row length, filling whole rows and cropping them is quicker than starting a run in each row."""


def with_arrays(job: Job, change: Callable[[NDArray[Any]], NDArray[Any]]) -> Job:
    """Return a job in which `change` has been applied to each array argument."""
    recipe, arguments, dtype = job
    return Job(
        recipe, tuple(change(each) if isinstance(each, np.ndarray) else each for each in arguments), dtype
    )


def fill_subarray(
    reservation: TiledReservation, job: Job, box: NDArray[Any], corner: Shape, shape: Shape, offset: int = 0
) -> None:
    """Fill the contiguous `box`, whose first element is at index `corner` of an array of this `shape`.

    That array starts at element number `offset` of the call. The job's arrays broadcast to the box.
    """
    row = math.prod(shape[1:])
    offset += corner[0] * row if shape else 0
    if box.shape[1:] == shape[1:] or not box.size:
        reservation.fill(job, box, offset)
        return
    job = with_arrays(job, lambda array: np.broadcast_to(array, box.shape))
    if row <= _LONGEST_CROPPED:
        # A check may fail for an element outside the box. Filling the box alone then decides.
        with contextlib.suppress(ValueError, OverflowError):
            _fill_and_crop(reservation, job, box, corner, shape, offset)
            return
    if box.shape[2:] == shape[2:] and not any(isinstance(each, np.ndarray) for each in job.arguments):
        reservation.fill_rows(job, box.reshape(len(box), -1), offset + corner[1] * math.prod(shape[2:]), row)
    else:
        for k, part in enumerate(box):
            part_job = with_arrays(job, lambda array, k=k: array[k])  # type: ignore[misc]
            fill_subarray(reservation, part_job, part, corner[1:], shape[1:], offset + k * row)


def _fill_and_crop(
    reservation: TiledReservation, job: Job, box: NDArray[Any], corner: Shape, shape: Shape, offset: int
) -> None:
    """Fill whole rows of the larger array, and copy the box's part of them.

    Elements outside the box take the parameters of the nearest element inside it.
    """
    row = math.prod(shape[1:])
    inner = list(zip(corner, box.shape, shape, strict=True))[1:]
    margins = [(0, 0), *((start, full - start - length) for start, length, full in inner)]
    window = slice(None), *(slice(start, start + length) for start, length, _ in inner)
    for first in range(0, len(box), step := BUFFERED // row):
        rows = slice(first, first + step)
        full_rows = np.empty((len(box[rows]), *shape[1:]), box.dtype)
        padded = with_arrays(job, lambda array, rows=rows: np.pad(array[rows], margins, "edge"))  # type: ignore[misc]
        reservation.fill(padded, full_rows, offset + first * row)
        box[rows] = full_rows[window]
