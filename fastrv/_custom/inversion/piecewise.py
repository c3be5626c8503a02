"""A quantile function made of polynomial pieces, and the kernel that samples it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._backend.language.annotations import FLOAT32, Word
from ..._backend.language.casts import float64, int64
from ..._backend.language.marks import inline
from ..._backend.language.pointers import aligned
from ..._compiler.graph import Value
from ..._compiler.recipe import Builder
from ..._compiler.table_lookup import ROW, read_row
from ..._methods import cdf_tables
from ..._methods.steps import single_bounds
from ..._runtime.job import Argument, Table
from ..._simd.intrinsics import as_word, at_least, at_most, floor, fma, horner
from .user_functions import Array

DEGREE = 5
"""The degree of each piece.

Its coefficients, its left end and two numbers that locate a uniform in it then fill one row of the table.
"""
NEGLIGIBLE = 2.0**-70


class EmptyError(ValueError):
    """An interval has no mass."""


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
        """The arguments of the recipes `real_from_pieces` and `whole_from_pieces`."""
        ends, guide, bits, _ = cdf_tables.guide_table(self.masses / self.masses.max())
        assert isinstance(ends, Table)
        last = ends.array[: self.masses.size]
        rows = aligned(ROW * last.size, np.float64).reshape(-1, ROW)
        rows[:, 1] = 1 / np.maximum(np.diff(last, prepend=np.uint64(0)), 1)
        rows[:, 2], rows[:, 3:] = self.left, self.coefficients
        rows.view(np.uint64)[:, 0] = last
        return ends, guide, bits, Table(rows), float(self.left[0]), float(self.right[-1])


@inline
def _evaluate(
    word: Word, end: float, step: float, left: float, c1: float, c2: float, c3: float, c4: float, c5: float
) -> float:
    t = at_least(fma(-float64(as_word(end) - word), step, 1.0), 0.0)
    return fma(horner(t, (c5, c4, c3, c2, c1)), t, left)


@inline
def clipped(x: float, low: float, high: float) -> float:
    return at_most(at_least(x, low), high)


def real_from_pieces(
    p: Builder, ends: Value, guide: Value, bits: Value, rows: Value, low: Value, high: Value
) -> Value:
    word = p.fraction()
    x = p(_evaluate, word, *p(read_row, rows, cdf_tables.guided(p, word, ends, guide, bits)))
    return p(clipped, x, *(p(single_bounds, low, high) if p.dtype == FLOAT32 else (low, high)))


@inline
def _nearest(x: float, high: float) -> int:
    return int64(floor(at_most(x, high - 0.25) + 0.5))


def whole_from_pieces(p: Builder, *parameters: Value) -> Value:
    return p(_nearest, real_from_pieces(p, *parameters), parameters[-1])
