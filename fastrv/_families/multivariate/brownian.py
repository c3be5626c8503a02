"""Paths of a Brownian motion, from one normal for each time.

In time order, each normal is a step. In a *bridge*, the first gives the end of the path, the next its middle,
and so on by halves. The paths have the same distribution, but most of their variation then comes from the
first few normals, where quasi-random points are at their best.
"""

import collections
import functools
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..._backend.annotations import FLOAT64, Doubles, Ints
from ..._backend.pointers import shift
from ..._backend.wrappers import c_function
from ..._methods.examples import Examples
from ..._runtime.checks import Range, require
from ..._runtime.job import Job
from ..._runtime.row_output import deliver, row_output, workspace
from ..._runtime.sampler import Sampler
from ..._runtime.size_and_dtype import Out, Size, float_dtype
from ..continuous import normal

_CHUNK = 1 << 20
_ROWS = 8
"""A bridge builds so many paths side by side, in vectors."""
_time = Range("finite and >= 0", low=0, ends="[)")


def _accumulate(rows: Doubles, count: int, length: int, deviations: Doubles) -> None:
    for r in range(count):
        row, total = shift(rows, r * length), 0.0
        for k in range(length):
            row[k] = total = total + deviations[k] * row[k]


def _bridge(rows: Doubles, count: int, length: int, places: Ints, weights: Doubles, room: Doubles) -> None:
    """Each normal has three places, its own and its neighbours', and their weights. Place 0 is time 0."""
    normals, side_by_side = shift(room, _ROWS * (length + 1)), places[3 * length]
    for first in range(0, count, _ROWS):
        part, paths = shift(rows, first * length), min(count - first, _ROWS)
        for r in range(paths):
            for k in range(length):
                normals[k * _ROWS + r] = part[r * length + k]
        for k in range(length):
            own, left, right = (
                shift(room, _ROWS * places[3 * k]),
                shift(room, _ROWS * places[3 * k + 1]),
                shift(room, _ROWS * places[3 * k + 2]),
            )
            deviation, to_left, to_right = weights[3 * k], weights[3 * k + 1], weights[3 * k + 2]
            for r in range(side_by_side):
                own[r] = deviation * normals[k * _ROWS + r] + to_left * left[r] + to_right * right[r]
        for r in range(paths):
            for k in range(length):
                part[r * length + k] = room[(k + 1) * _ROWS + r]


@functools.lru_cache(8)
def _halvings(packed: bytes) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    times = [0.0, *np.frombuffer(packed).tolist()]
    last = len(times) - 1
    places, weights, spans = [last, 0, 0], [times[last] ** 0.5, 0.0, 0.0], collections.deque([(0, last)])
    while spans:
        left, right = spans.popleft()
        if (middle := (left + right) // 2) > left:
            before, after = times[middle] - times[left], times[right] - times[middle]
            places += middle, left, right
            weights += (
                (before * (after / (before + after))) ** 0.5,
                after / (before + after),
                before / (before + after),
            )
            spans += (left, middle), (middle, right)
    return np.array([*places, _ROWS], np.int64), np.array(weights)


def brownian(
    sampler: Sampler, size: Size, dtype: DTypeLike, out: Out, times: Any, bridge: bool = False
) -> Any:
    grid = np.asarray(_time("times", times))
    if grid.ndim != 1:
        raise ValueError(f"times must have one dimension, got shape {grid.shape}")
    require(grid[:-1] < grid[1:], "times", "increasing", grid[:-1], grid[1:])
    target = row_output((), length := grid.size, size, float_dtype(dtype), out)
    rows, step = workspace(target, FLOAT64), _CHUNK // (length or 1) or 1
    if bridge and length:
        finish, tables = _bridge, (*_halvings(grid.tobytes()), np.zeros(_ROWS * (2 * length + 1)))
    else:
        finish, tables = _accumulate, (np.sqrt(np.diff(grid, prepend=0)),)  # type: ignore[assignment]
    sampler.draw(Job(normal.standard, (), FLOAT64), None, rows)
    for first in range(0, len(rows), step):
        c_function(finish)(part := rows[first : first + step], len(part), length, *tables)
    deliver(rows, target)
    return target if out is None else out


EXAMPLES: Examples = {"brownian": [lambda rng, size: rng.brownian([1, 2], size)]}
