"""Ziggurats for the normal and the exponential, whose layers lie wholly under the density.

Each layer is a rectangle that rests on the layer below, and has 2**-bits of the density's area. So a value is
a uniform times the width of a random layer, with no test. Only the area matters: a width can be any number
that fits under the density, and 16-bit widths let the table stay in vector registers.

The last few of the 2**bits layers do not fit. They stand for the area that the layers leave uncovered: beside
and above them, and in the tail. That area is cut into upright strips and sampled by rejection. The envelope,
or *hat*, is a trapezoid over each strip and an exponential over the tail.

Marsaglia and Tsang (2000), "The ziggurat method for generating random variables", J. Stat. Softw. 5(8).
Layers under the density are from McFarland (2016), "A modified ziggurat algorithm for generating
    exponentially and normally distributed pseudorandom numbers", J. Statist. Comput. Simul. 86, 1281-1294.
"""

import bisect
import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend.language.annotations import FLOAT32, Indices, Real, Same, Short, Word
from .._backend.language.casts import int64, uint16, uint64
from .._backend.language.marks import inline
from .._backend.language.pointers import aligned
from .._compiler.graph import Value
from .._compiler.recipe import Builder, Then, as_sequence
from .._compiler.table_lookup import ROW, read_row, read_small, small_table
from .._simd.elementary import exp, minus_log1m
from .._simd.intrinsics import signed
from .steps import unsigned

GRID = 2**16
"""The number of values that a 16-bit width can have."""
_LONGEST_STRIP = GRID // 128
"""The greatest length of a strip, in units of the grid. Shorter strips have tighter hats, but more rows."""
_HAT_ENTRIES = 2**15
"""About how many entries the table that picks a hat has. With more, rounding enlarges the hats less."""
STREAM_BITS = 11
"""The ziggurats for a stream of `fastrv.jit` have 2**11 layers.

When values are drawn one at a time, a larger table costs no more, and fewer draws need the rejection method.
"""


class Curve(NamedTuple):
    """The density exp(-linear x - square x**2) for x >= 0. Widths are multiples of reach / GRID."""

    linear: float
    square: float
    area: float
    """The integral of that density, which is not normalised."""
    reach: float
    mirrored: bool
    """Whether a value gets a random sign."""
    bits: int = 9
    """The ziggurat has 2**bits layers."""

    def for_streams(self) -> "Curve":
        return self._replace(bits=STREAM_BITS, reach=max(self.reach, 8.0))

    def height(self, x: NDArray[Any]) -> NDArray[Any]:
        return np.exp(-x * (self.linear + self.square * x))


NORMAL = Curve(0.0, 0.5, math.sqrt(math.pi / 2), 4.0, True)
EXPONENTIAL = Curve(1.0, 0.0, 1.0, 16.0, False)


# NumPy's exp may differ in its last bits between CPUs. The tables do not: it only decides between
# widths, and is rounded to 24 bits for the hats, and a test shows that neither is ever close.
def layers(curve: Curve) -> tuple[list[int], list[float]]:
    """Return the layers' widths, in units of the grid, and the heights of their tops, from the bottom up.

    Each layer gets the greatest width at which it fits under the density.
    """
    grid = np.arange(GRID - 1, 0, -1)
    x = grid * (curve.reach / GRID)
    thickness = curve.area / 2**curve.bits / x
    ceilings = np.maximum.accumulate(curve.height(x) - thickness).data
    widths = []
    tops = []
    top = 0.0
    while (k := bisect.bisect_left(ceilings, top)) < len(ceilings):
        top += thickness.item(k)
        widths.append(GRID - 1 - k)
        tops.append(top)
    return widths, tops


def hats(curve: Curve, widths: list[int], tops: list[float]) -> NDArray[np.float64]:
    """Return a row for each strip: its start, length and floor, and the hat's heights at its two ends.

    Those heights are measured from the floor. The last row is the tail. Its hat falls by a factor of e over
    the given length, and its second height is 0.
    """
    marks = np.array(sorted({*widths, *range(0, widths[0], _LONGEST_STRIP)}))
    floor = np.array(tops)[len(widths) - 1 - np.searchsorted(widths[::-1], marks[1:])]
    edges = marks * (curve.reach / GRID)
    start = edges[:-1]
    length = np.diff(edges)
    slope = curve.linear + 2 * curve.square * edges
    # Round the heights up to float32.
    ceilings = (curve.height(edges) * (1 + 2.0**-23)).astype(np.float32).astype(float)
    # A curve passes its chord by at most max(-f'') length**2 / 8.
    lift = np.maximum(2 * curve.square - np.square(slope[:-1]), 0) * np.square(length) / 8
    strips = start, length, floor, ceilings[:-1] + lift - floor, ceilings[1:] + lift - floor
    return np.vstack([np.transpose(strips), (edges[-1], 1 / slope[-1], 0, ceilings[-1], 0)])


@functools.cache
def tables(curve: Curve) -> tuple[NDArray[np.uint32], NDArray[np.uint16], NDArray[np.float64]]:
    """Return a ziggurat's three tables.

    The first has the layers' widths, with 0 for a layer that does not fit. The second has the hats' indices,
    each repeated in proportion to its hat's area. The third has each hat's row, as in `hats`.
    """
    widths, tops = layers(curve)
    shapes = hats(curve, widths, tops)
    areas = shapes[:, 1] * (shapes[:, 3] + shapes[:, 4]) * np.where(shapes[:, 4] > 0, 0.5, 1)
    shares = areas * (_HAT_ENTRIES / math.fsum(areas))
    counts = np.ceil(shares)
    shapes[:, 3:] *= (counts / shares)[:, None]  # Enlarge each hat to an integer number of entries.
    rows = aligned(len(shapes) * ROW, float).reshape(-1, ROW)
    rows[:, :5] = shapes
    hat_indices = np.arange(len(shapes), dtype=np.uint16).repeat(counts.astype(int))
    return small_table(widths + [0] * (2**curve.bits - len(widths))), hat_indices, rows


@inline
def _signed_point(bits: Same, width: Short, unit: Real) -> tuple[Real, bool]:
    """Return a uniform point of a layer with a random sign, and whether that layer does not fit."""
    return signed(bits, unit) * (type(unit)(width) * unit), width == 0


@inline
def _positive_point(bits: Same, width: Short, unit: Real) -> tuple[Real, bool]:
    """Return a uniform point of a layer, never 0, and whether that layer does not fit."""
    return type(unit)(type(bits)(bits | type(bits)(1))) * (type(unit)(width) * unit), width == 0


@inline
def _split(word: Word) -> tuple[Short, Word]:
    """Split a word into the bits that pick a layer and the bits that pick a point in that layer.

    The point is the middle of one of 2**53 equal intervals.
    """
    low = uint64(2**STREAM_BITS - 1)
    return uint16(word), (word & ~low) | uint64(2 ** (STREAM_BITS - 1))


@inline
def _pick_hat(word: Word, hat_indices: Indices, count: Word) -> int:
    """Return the index of a random hat, with a probability in proportion to its area."""
    return int64(hat_indices[((word >> uint64(16)) * count) >> uint64(48)])


@inline
def _under_hat(
    s: float,
    v: float,
    start: float,
    length: float,
    floor: float,
    left: float,
    right: float,
    a: float,
    b: float,
) -> tuple[float, bool]:
    """Return the x of a uniform point under a hat, and whether the point is above the density.

    `s` is a signed uniform and `v` a uniform. Then come the hat's row and the coefficients of the density
    exp(-a x - b x**2).
    """
    in_tail = right == 0
    fall = minus_log1m(s)
    u = unsigned(s)
    y = v * (left + right)
    # The trapezoid and a copy turned upside down make a rectangle. Map a point in the copy back.
    if (not in_tail) & (y > left + (right - left) * u):
        u = 1 - u
        y = left + right - y
    x = start + length * (fall if in_tail else u)
    return x, floor + y >= exp((fall if in_tail else 0.0) - x * (a + b * x))


@inline
def _with_sign(x: float, bits: Word, mirrored: bool) -> Real:
    return -x if mirrored & (bits & uint64(1) == 1) else x


def outside_the_layers(p: Builder, curve: Curve) -> tuple[Value, Value]:
    """Propose a value from the area that the layers leave uncovered. Return it and whether it is rejected."""
    _, hat_indices, rows = tables(curve)
    shape = p(read_row, rows, p(_pick_hat, p.word(), hat_indices, hat_indices.size))[:5]
    x, failed = p(_under_hat, p.signed_uniform(), p.uniform(), *shape, curve.linear, curve.square)
    return p(_with_sign, x, p.word(), curve.mirrored), failed


def draw(p: Builder, curve: Curve, then: Then) -> Any:
    """Draw a value from the curve's ziggurat, and return what `then` makes of it."""

    def again(*_: Value) -> tuple[Value, ...]:
        x, failed = outside_the_layers(p, curve)
        return *as_sequence(then(x)), failed

    if p.streamed:
        curve = curve.for_streams()
    unit = curve.reach / GRID * 2.0 ** (curve.mirrored - (32 if p.real == FLOAT32 else 64))
    layer, bits = p(_split, p.word()) if p.pays_by_the_word and p.real != FLOAT32 else (p.short(), None)
    width = p(read_small(curve.bits), tables(curve)[0], layer)
    x, missed = p(_signed_point if curve.mirrored else _positive_point, bits or p.bits(), width, unit)
    return p.loop(missed, again, *as_sequence(then(x)))
