"""Paths of a Brownian motion, from one normal for each time.

In time order, each normal gives one increment. In a Brownian *bridge*, the first normal gives the end of the
path, the next gives its middle, and so on by halves. The paths have the same distribution, but most of their
variation then comes from the first few normals, where quasi-random points are at their best.

Moskowitz and Caflisch (1996), "Smoothness and dimension reduction in quasi-Monte Carlo methods", Math.
    Comput. Modelling 23, 37-54.
"""

import collections
import functools
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..._backend.language.annotations import Doubles
from ..._backend.language.pointers import shift, view
from ..._backend.language.structs import Struct
from ..._runtime.checks import finite_non_negative, require
from ..._runtime.rows.description import (
    Description,
    Drawing,
    Given,
    Needs,
    Parameter,
    Preparation,
    a_word_each,
)
from ..._runtime.rows.row_sampler import RowSampler
from ..._runtime.sampler import Sampler
from ..._runtime.size_and_dtype import Out, Size
from ..._simd.intrinsics import sqrt
from ..examples import Examples
from .draws import NORMALS

_PATHS_AT_ONCE = 8
"""The number of paths that a bridge builds side by side, in the lanes of its inner loop."""


class _PathGiven(Given):
    deviations: Doubles
    """The standard deviation of each increment."""


class Halving(Struct):
    """One step of a bridge: the path's value at the index `middle`, from those at `left` and `right`.

    For a normal z, the value is deviation * z + to_left * path[left] + to_right * path[right]. Index 0 is
    time 0.
    """

    middle: int
    left: int
    right: int
    deviation: float
    to_left: float
    to_right: float


class _BridgeGiven(Given):
    times: Doubles
    halvings: int
    """The address of an array with a `Halving` for each time."""


def _grid(times: Any) -> NDArray[np.float64]:
    grid = np.asarray(finite_non_negative("times", times))
    if grid.ndim != 1:
        raise ValueError(f"times must have one dimension, got shape {grid.shape}")
    require(grid[:-1] < grid[1:], "times", "increasing", grid[:-1], grid[1:])
    return grid


def _deviations(times: Doubles, size: int, _: int, out: Doubles, given: Given) -> bool:
    """Write the standard deviation of each increment, and return whether the times increase."""
    out[0] = sqrt(times[0])
    increases = True
    for k in range(1, size):
        increases = increases & (times[k] > times[k - 1])
        out[k] = sqrt(times[k] - times[k - 1])
    return increases


def _layout(length: int, given: Given, needs: Needs) -> None:
    needs.first = length


def _accumulate(
    out: Doubles, count: int, length: int, _: Doubles, __: Doubles, given: _PathGiven, scratch: Doubles
) -> None:
    """Replace each row of normals by a path: the running sum of its scaled normals."""
    deviations = given.deviations
    for r in range(count):
        row = shift(out, r * length)
        total = 0.0
        for k in range(length):
            row[k] = total = total + deviations[k] * row[k]


def _bridge_layout(length: int, given: Given, needs: Needs) -> None:
    needs.first = length
    needs.scratch = _PATHS_AT_ONCE * (2 * length + 1)


def _bridge(
    out: Doubles, count: int, length: int, _: Doubles, __: Doubles, given: _BridgeGiven, scratch: Doubles
) -> None:
    """Replace each row of normals by a path, built as a Brownian bridge."""
    halvings = view(given.halvings, Halving)
    normals = shift(scratch, _PATHS_AT_ONCE * (length + 1))
    for k in range(_PATHS_AT_ONCE * (2 * length + 1)):
        scratch[k] = 0.0
    for first in range(0, count, _PATHS_AT_ONCE):
        part = shift(out, first * length)
        paths = min(count - first, _PATHS_AT_ONCE)
        for r in range(paths):
            for k in range(length):
                normals[k * _PATHS_AT_ONCE + r] = part[r * length + k]
        for k in range(length):
            halving = halvings[k]
            middle = shift(scratch, _PATHS_AT_ONCE * halving.middle)
            left = shift(scratch, _PATHS_AT_ONCE * halving.left)
            right = shift(scratch, _PATHS_AT_ONCE * halving.right)
            deviation = halving.deviation
            to_left = halving.to_left
            to_right = halving.to_right
            for r in range(_PATHS_AT_ONCE):
                middle[r] = (
                    deviation * normals[k * _PATHS_AT_ONCE + r] + to_left * left[r] + to_right * right[r]
                )
        for r in range(paths):
            for k in range(length):
                part[r * length + k] = scratch[(k + 1) * _PATHS_AT_ONCE + r]


@functools.lru_cache(8)
def _halvings(packed: bytes) -> NDArray[np.uint64]:
    """Return the `Halving` structs for these float64 times, breadth first, as an array of words."""
    times = [0.0, *np.frombuffer(packed).tolist()]
    last = len(times) - 1
    halvings = [(last, 0, 0, times[last] ** 0.5, 0.0, 0.0)]
    spans = collections.deque([(0, last)])
    while spans:
        left, right = spans.popleft()
        if (middle := (left + right) // 2) > left:
            before = times[middle] - times[left]
            after = times[right] - times[middle]
            to_left = after / (before + after)
            to_right = before / (before + after)
            halvings.append((middle, left, right, (before * to_left) ** 0.5, to_left, to_right))
            spans += (left, middle), (middle, right)
    return np.frombuffer((Halving * len(halvings))(*halvings), np.uint64)  # type: ignore[call-overload, misc]


_TIMES = Parameter(
    "times", 1, finite_non_negative, Preparation(a_word_each, _deviations), may_be_batched=False
)
in_time_order = RowSampler(
    Description(
        "brownian",
        [_TIMES],
        "times",
        [NORMALS],
        _layout,
        _accumulate,
        drawing=Drawing.IN_PLACE,
        checked=lambda times, _: [np.sqrt(np.diff(_grid(times), prepend=0))],
    )
)
_by_bridge = RowSampler(
    in_time_order.description._replace(
        parameters=[_TIMES, Parameter("halvings", 1)],
        layout=_bridge_layout,
        finish=_bridge,
        checked=lambda times, _: [grid := _grid(times), _halvings(grid.tobytes())],
    )
)


def brownian(sampler: Sampler, size: Size, dtype: DTypeLike, out: Out, times: Any) -> Any:
    """Draw paths: by a bridge for Sobol and antithetic points, and otherwise in time order."""
    return (_by_bridge if sampler.row_draw_filler else in_time_order).call(
        sampler, size, dtype, out, times, "auto"
    )


EXAMPLES: Examples = {"brownian": [lambda rng, size: rng.brownian([1, 2], size)]}
