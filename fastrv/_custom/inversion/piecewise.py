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
"""A share of the mass that may be dropped.

It is 1/64 of 2**-64, the step of the uniform that picks a piece.
"""
BELOW_THE_HALF = 0.25
"""How far below its upper end a value is capped before it is rounded to an integer.

Pieces for integers up to n end at n + 0.5, which would round to n + 1, or at n. Both then round to n.
"""


class EmptyError(ValueError):
    """An interval has no mass."""


@dataclass
class Pieces:
    """A quantile function as a list of polynomials, in increasing order of x.

    Piece k takes t in [0, 1], the share of its mass, to x = left[k] + t (c[k, 0] + t (c[k, 1] + ...)), where
    c is `coefficients`. It ends at right[k].
    """

    left: Array
    right: Array
    coefficients: Array
    masses: Array
    """The mass of each piece. They have the scale of the density, and need not sum to 1."""

    @classmethod
    def join(cls, parts: "list[Pieces]") -> "Pieces":
        """Concatenate lists of pieces, and drop the pieces whose mass is negligible."""
        columns = [
            np.concatenate(column) for column in zip(*(vars(part).values() for part in parts), strict=True)
        ]
        kept = columns[-1] > NEGLIGIBLE * columns[-1].sum()
        return cls(*(column[kept] for column in columns))

    @classmethod
    def atoms(cls, values: Array, masses: Array) -> "Pieces":
        """Return pieces of no width, each of which puts its mass on one value."""
        return cls(values, values, np.zeros((values.size, DEGREE)), masses)

    def rise(self, index: Any, t: Array) -> Array:
        """Return x - left for the pieces `index` at `t`, by Horner's rule."""
        rise = np.zeros(np.broadcast_shapes(np.shape(index), np.shape(t)))
        for power in reversed(range(DEGREE)):
            rise = (rise + self.coefficients[index, power]) * t
        return rise

    def at(self, index: Any, t: Array) -> Array:
        """Return x for the pieces `index` at `t`, clipped to each piece's interval."""
        return np.clip(self.left[index] + self.rise(index, t), self.left[index], self.right[index])

    def arguments(self) -> tuple[Argument, ...]:
        """The arguments of the recipes `real_from_pieces` and `integer_from_pieces`."""
        ends, guide, bits, _ = cdf_tables.guide_table(self.masses / self.masses.max())
        assert isinstance(ends, Table)
        last = ends.array[: self.masses.size]
        rows = aligned(ROW * last.size, np.float64).reshape(-1, ROW)
        # A row holds the arguments of `_evaluate` after the word.
        rows.view(np.uint64)[:, 0] = last
        rows[:, 1] = 1 / np.maximum(np.diff(last, prepend=np.uint64(0)), 1)
        rows[:, 2] = self.left
        rows[:, 3:] = self.coefficients
        return ends, guide, bits, Table(rows), float(self.left[0]), float(self.right[-1])


@inline
def _evaluate(
    word: Word, end: float, step: float, left: float, c1: float, c2: float, c3: float, c4: float, c5: float
) -> float:
    """Evaluate a piece at the uniform `word`, which is U * 2**64.

    The bits of `end` are the word at which the piece ends, and `step` is 1 / (the number of words in the
    piece). So t = 1 - (end - word) * step.
    """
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
    return int64(floor(at_most(x, high - BELOW_THE_HALF) + 0.5))


def integer_from_pieces(p: Builder, *parameters: Value) -> Value:
    return p(_nearest, real_from_pieces(p, *parameters), parameters[-1])
