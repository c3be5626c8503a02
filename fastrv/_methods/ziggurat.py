"""Ziggurats for the normal and the exponential, whose layers lie wholly under the density.

Each layer is a rectangle on the one below, with an equal share of the area, so a value is a uniform times
the width of a random layer, with no test. Only the area matters: a width can be any number that fits,
and 16-bit widths let a vector unit keep the table at hand.

A few layers find no room. Their share is what lies above the steps, and in the tail. That is cut into
upright strips and drawn by rejection, from a trapezoid over each strip and an exponential over the tail.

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
_LONGEST_STRIP = GRID // 128
_TICKETS = 2**15
STREAM_BITS = 11
"""A stream of `fastrv.jit` has 2**11 layers.

One value at a time, a larger table costs no more, and fewer draws go above the steps.
"""


class Curve(NamedTuple):
    """The density exp(-linear x - square x**2) for x >= 0. Widths are multiples of reach / GRID."""

    linear: float
    square: float
    area: float
    reach: float
    mirrored: bool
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
    """From the ground up, each layer's width, in steps of the grid, and the height of its top."""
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
    """For each strip: its start, length and floor, and the hat's height above that at both ends.

    The tail comes last. Its hat falls by a factor of e along its length, and its last height is 0.
    """
    marks = np.array(sorted({*widths, *range(0, widths[0], _LONGEST_STRIP)}))
    floor = np.array(tops)[len(widths) - 1 - np.searchsorted(widths[::-1], marks[1:])]
    edges = marks * (curve.reach / GRID)
    start = edges[:-1]
    length = np.diff(edges)
    slope = curve.linear + 2 * curve.square * edges
    ceilings = (curve.height(edges) * (1 + 2.0**-23)).astype(np.float32).astype(float)
    # A curve passes its chord by at most max(-f'') length**2 / 8.
    lift = np.maximum(2 * curve.square - np.square(slope[:-1]), 0) * np.square(length) / 8
    strips = start, length, floor, ceilings[:-1] + lift - floor, ceilings[1:] + lift - floor
    return np.vstack([np.transpose(strips), (edges[-1], 1 / slope[-1], 0, ceilings[-1], 0)])


@functools.cache
def tables(curve: Curve) -> tuple[NDArray[np.uint32], NDArray[np.uint16], NDArray[np.float64]]:
    """The widths, of which 0 stands for no room; equally likely tickets for the hats; and a row for each."""
    widths, tops = layers(curve)
    shapes = hats(curve, widths, tops)
    areas = shapes[:, 1] * (shapes[:, 3] + shapes[:, 4]) * np.where(shapes[:, 4] > 0, 0.5, 1)
    shares = areas * (_TICKETS / math.fsum(areas))
    counts = np.ceil(shares)
    shapes[:, 3:] *= (counts / shares)[:, None]  # Each hat grows to a whole number of tickets.
    rows = aligned(len(shapes) * ROW, float).reshape(-1, ROW)
    rows[:, :5] = shapes
    tickets = np.arange(len(shapes), dtype=np.uint16).repeat(counts.astype(int))
    return small_table(widths + [0] * (2**curve.bits - len(widths))), tickets, rows


@inline
def _across(bits: Same, width: Short, unit: Real) -> tuple[Real, bool]:
    return signed(bits, unit) * (type(unit)(width) * unit), width == 0


@inline
def _along(bits: Same, width: Short, unit: Real) -> tuple[Real, bool]:
    return type(unit)(type(bits)(bits | type(bits)(1))) * (type(unit)(width) * unit), width == 0


@inline
def _split(word: Word) -> tuple[Short, Word]:
    """One word picks the layer and the place in it, which is then the middle of one of 2**53 steps."""
    low = uint64(2**STREAM_BITS - 1)
    return uint16(word), (word & ~low) | uint64(2 ** (STREAM_BITS - 1))


@inline
def _holder(word: Word, tickets: Indices, count: Word) -> int:
    return int64(tickets[((word >> uint64(16)) * count) >> uint64(48)])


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
    """A point under a hat, and whether it is above the curve."""
    in_tail = right == 0
    fall = minus_log1m(s)
    u = unsigned(s)
    y = v * (left + right)
    if (not in_tail) & (y > left + (right - left) * u):  # Two of the trapezoids make a rectangle.
        u = 1 - u
        y = left + right - y
    x = start + length * (fall if in_tail else u)
    return x, floor + y >= exp((fall if in_tail else 0.0) - x * (a + b * x))


@inline
def _with_sign(x: float, bits: Word, mirrored: bool) -> Real:
    return -x if mirrored & (bits & uint64(1) == 1) else x


def above_the_steps(p: Builder, curve: Curve) -> tuple[Value, Value]:
    """One attempt, and whether it failed."""
    _, tickets, rows = tables(curve)
    shape = p(read_row, rows, p(_holder, p.word(), tickets, tickets.size))[:5]
    x, failed = p(_under_hat, p.signed_uniform(), p.uniform(), *shape, curve.linear, curve.square)
    return p(_with_sign, x, p.word(), curve.mirrored), failed


def draw(p: Builder, curve: Curve, then: Then) -> Any:
    def again(*_: Value) -> tuple[Value, ...]:
        x, failed = above_the_steps(p, curve)
        return *as_sequence(then(x)), failed

    if p.streamed:
        curve = curve.for_streams()
    unit = curve.reach / GRID * 2.0 ** (curve.mirrored - (32 if p.real == FLOAT32 else 64))
    layer, bits = p(_split, p.word()) if p.streamed and p.real != FLOAT32 else (p.short(), None)
    width = p(read_small(curve.bits), tables(curve)[0], layer)
    x, missed = p(_across if curve.mirrored else _along, bits or p.bits(), width, unit)
    return p.loop(missed, again, *as_sequence(then(x)))
