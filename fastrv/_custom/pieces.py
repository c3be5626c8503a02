"""A quantile function made of polynomial pieces, and the kernel that samples it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import float64, int64, uint64

from .._distributions import tables
from .._distributions.truncated_normal import single_bounds
from .._sampling.graph import Value
from .._sampling.recipe import Builder
from .._sampling.request import Argument, Table
from .._simd.bits import at_least, at_most, floor, fma
from .._simd.compiler import inline, looping
from .._simd.memory import aligned, shift
from .._simd.types import FLOAT32, Doubles, Ints, Word, Words
from .functions import Array

DEGREE = 5
_ROW = 8
"""A piece is one cache line: its ends, its coefficients, and the reciprocal of its count of words."""
NEGLIGIBLE = 2.0**-70


@dataclass
class Pieces:
    """Piece k takes t in [0, 1] to left[k] + t (c[k, 0] + t (c[k, 1] + ...)), up to right[k]."""

    left: Array
    right: Array
    coefficients: Array
    masses: Array
    """At the scale of the density."""

    @classmethod
    def join(cls, parts: "list[Pieces]") -> "Pieces":
        columns = [
            np.concatenate(column) for column in zip(*(vars(part).values() for part in parts), strict=True)
        ]
        kept = columns[-1] > NEGLIGIBLE * columns[-1].sum()
        return cls(*(column[kept] for column in columns))

    @classmethod
    def atoms(cls, values: Array, masses: Array) -> "Pieces":
        return cls(values, values, np.zeros((values.size, DEGREE)), masses)

    def rise(self, index: Any, t: Array) -> Array:
        rise = np.zeros(np.broadcast_shapes(np.shape(index), np.shape(t)))
        for power in reversed(range(DEGREE)):
            rise = (rise + self.coefficients[index, power]) * t
        return rise

    def at(self, index: Any, t: Array) -> Array:
        return np.clip(self.left[index] + self.rise(index, t), self.left[index], self.right[index])

    def arguments(self) -> tuple[Argument, ...]:
        """For `real_from_pieces` and `whole_from_pieces`."""
        ends, guide, bits, _ = tables.guide_table(self.masses / self.masses.max())
        assert isinstance(ends, Table)
        words = np.diff(ends.array[: self.masses.size], prepend=np.uint64(0))
        rows = aligned(_ROW * self.masses.size, np.float64).reshape(-1, _ROW)
        rows[:, 0], rows[:, 1], rows[:, 2:-1] = self.left, self.right, self.coefficients
        rows[:, -1] = 1 / np.maximum(words, 1)
        return ends, guide, bits, Table(rows), float(self.left[0]), float(self.right[-1])


@looping
def _invert(word: Word, ends: Words, guide: Ints, bits: int, rows: Doubles) -> float:
    # An element at a time, the row comes in one load where vectors would need a gather for each number.
    index = guide[word >> uint64(64 - bits)]
    while word > ends[index]:
        index += 1
    row = shift(rows, _ROW * index)
    t = fma(-float64(ends[index] - word), row[7], 1.0)
    rise = fma(fma(fma(fma(row[6], t, row[5]), t, row[4]), t, row[3]), t, row[2])
    return at_most(at_least(fma(rise, t, row[0]), row[0]), row[1])


@inline
def clipped(x: float, low: float, high: float) -> float:
    return at_most(at_least(x, low), high)


def real_from_pieces(
    p: Builder, ends: Value, guide: Value, bits: Value, rows: Value, low: Value, high: Value
) -> Value:
    x = p(_invert, p.fraction(), ends, guide, bits, rows)
    return p(clipped, x, *p(single_bounds, low, high)) if p.dtype == FLOAT32 else x


@inline
def _nearest(x: float, low: float, high: float) -> int:
    return int64(floor(at_most(x, high - 0.25) + 0.5))


def whole_from_pieces(
    p: Builder, ends: Value, guide: Value, bits: Value, rows: Value, low: Value, high: Value
) -> Value:
    return p(_nearest, p(_invert, p.fraction(), ends, guide, bits, rows), low, high)
