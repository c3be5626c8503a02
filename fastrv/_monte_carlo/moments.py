"""The moments of a run's outcomes, which batches add up to in order.

Sums run in 64 lanes whatever the CPU's vectors hold, so they have the same bits everywhere.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend.extension.wrappers import c_function
from .._backend.language.annotations import Doubles
from .._backend.language.casts import float64, uint8
from .._backend.language.marks import inline
from .._backend.language.pointers import call, shift, stack, view
from .._backend.language.structs import Struct
from .._backend.loading.native_code import c_address
from .._simd.intrinsics import at_least, at_most, fma, sqrt
from .columns import Columns, MatrixLayout, average_pairs, contiguous_data, read_part

Array = NDArray[np.float64]

_LANES, TILE = 64, 1 << 14
"""A tile has so many numbers at most. It stays in cache between the two passes over it."""
ORDINARY = 2.0**256
"""Outcomes whose magnitude lies between this and its inverse need no scaling: see `scaling.py`."""
_PER_LINE, _PER_LANE, _PER_TILE = 0.9973190457, -0.9617243381, -0.9999987261
"""The checksum weighs an outcome by powers of these, which follow from its place. They are arbitrary, but
close to 1 in size, so that no outcome's weight is lost to rounding."""


class Component(Struct):
    """A row of `Moments.table`."""

    origin: float
    offset: float
    squares: float
    skewness: float
    kurtosis: float
    least: float
    greatest: float
    checksum: float
    """A weighted sum of the outcomes that depends on their order. It tells one batch from another."""


FIELDS = tuple(Component.fields)
EACH = Component.words
_DEGREES = np.array([{"squares": 2, "skewness": 0, "kurtosis": 0, "checksum": 0}.get(x, 1) for x in FIELDS])
"""When the outcomes are multiplied by a factor, each field is multiplied by this power of the factor."""


@inline
def _join_one(a: Component, m: float, b: Component, n: float, out: Component) -> None:
    """Join one component's moments of m and of n outcomes. `out` may be `a`."""
    gap = (b.origin - a.origin) + (b.offset - a.offset)
    total = m + n
    squares = a.squares + b.squares + gap * gap * (m * n / total)
    skewness = 0.0
    kurtosis = 0.0
    unit = 1 / sqrt(squares / total) if squares / total > 0 else 0.0
    for part, count, moved in (a, m, -n / total), (b, n, m / total):
        s = sqrt(part.squares / count) * unit
        d = gap * moved * unit
        third = part.skewness * (s * s * s)
        fourth = part.kurtosis * (s * s) * (s * s)
        skewness += count / total * (third + d * (3 * s * s + d * d))
        kurtosis += count / total * (fourth + d * (4 * third + d * (6 * s * s + d * d)))
    out.origin = a.origin
    out.offset = a.offset + gap * (n / total)
    out.squares = squares
    out.skewness = skewness
    out.kurtosis = kurtosis
    out.least, out.greatest = at_most(a.least, b.least), at_least(a.greatest, b.greatest)
    out.checksum = fma(a.checksum, _PER_TILE, b.checksum)


@inline
def _flatten_one(given: Component, out: Component) -> None:
    """Set `out` to the moments that the outcomes would have if each were equal to their mean."""
    out.origin = given.origin
    out.offset = given.offset
    out.squares = out.skewness = out.kurtosis = out.checksum = 0.0
    out.least = out.greatest = given.origin + given.offset


def _join(a: Component, m: float, b: Component, n: float, width: int, flat: bool, out: Component) -> None:
    """Join two tables, of m and of n outcomes. With `flat` the second is flattened, and m may be 0."""
    other = stack(Component, 1)
    for k in range(width):
        if flat:
            _flatten_one(b[k], other if m else out[k])
        if m:
            _join_one(a[k], m, other if flat else b[k], n, out[k])


@inline
def _scaled(x: float, origin: float, unit: float) -> float:
    return (x - origin) * unit


Extent = tuple[float, float, float]
"""A lane's sum, and its least and greatest value."""
Powers = tuple[float, float, float, float, float]
"""A lane's sums of the first four powers of the scaled values, and its checksum."""


@inline
def _extent_with_lines(before: Extent, x: Doubles, k: int, length: int) -> Extent:
    """Add lane k of four lines."""
    total, low, high = before
    a = x[k]
    b = x[length + k]
    c = x[2 * length + k]
    d = x[3 * length + k]
    return (
        total + ((a + b) + (c + d)),
        at_most(at_most(at_most(a, b), at_most(c, d)), low),
        at_least(at_least(at_least(a, b), at_least(c, d)), high),
    )


@inline
def _powers_with_lines(before: Powers, x: Doubles, k: int, length: int, origin: float, unit: float) -> Powers:
    """Add lane k of four lines."""
    first, second, third, fourth, checksum = before
    p = _scaled(x[k], origin, unit)
    q = _scaled(x[length + k], origin, unit)
    r = _scaled(x[2 * length + k], origin, unit)
    s = _scaled(x[3 * length + k], origin, unit)
    p2 = p * p
    q2 = q * q
    r2 = r * r
    s2 = s * s
    return (
        first + ((p + q) + (r + s)),
        second + ((p2 + q2) + (r2 + s2)),
        fma(p2, p, fma(q2, q, fma(r2, r, fma(s2, s, third)))),
        fma(p2, p2, fma(q2, q2, fma(r2, r2, fma(s2, s2, fourth)))),
        fma(fma(fma(fma(checksum, _PER_LINE, p), _PER_LINE, q), _PER_LINE, r), _PER_LINE, s),
    )


def add_tile(x: Doubles, rows: int, columns: int, before: int, table: Component) -> bool:
    """Join a contiguous matrix to the moments of so many rows before it. Returns whether it has no NaN.

    It has at most 64 columns, and as many rows make a line as fill the lanes. Four lines go together.
    """
    length = _LANES // columns * columns
    size = rows * columns
    valid = True
    whole = size - size % (4 * length)
    own = stack(Component, 1)
    low = stack(float64, _LANES)
    high = stack(float64, _LANES)
    origin = stack(float64, _LANES)
    unit = stack(float64, _LANES)
    first = stack(float64, _LANES)
    second = stack(float64, _LANES)
    third = stack(float64, _LANES)
    fourth = stack(float64, _LANES)
    checksum = stack(float64, _LANES)
    for k in range(_LANES):
        low[k], high[k], origin[k] = math.inf, -math.inf, 0.0
        first[k] = second[k] = third[k] = fourth[k] = checksum[k] = 0.0
    # Where a line fills all the lanes, their number is a constant, and the sums are stored half as often.
    doubled = size - size % (8 * _LANES) if length == _LANES else 0
    for start in range(0, doubled, 8 * _LANES):
        for k in range(_LANES):
            extent = _extent_with_lines((origin[k], low[k], high[k]), shift(x, start), k, _LANES)
            origin[k], low[k], high[k] = _extent_with_lines(extent, shift(x, start + 4 * _LANES), k, _LANES)
    for start in range(doubled, whole, 4 * length):
        for k in range(length):
            origin[k], low[k], high[k] = _extent_with_lines(
                (origin[k], low[k], high[k]), shift(x, start), k, length
            )
    for start in range(whole, size, length):
        for k in range(min(length, size - start)):
            a = x[start + k]
            origin[k], low[k], high[k] = origin[k] + a, at_most(a, low[k]), at_least(a, high[k])
    for k in range(length - 1, columns - 1, -1):
        origin[k - columns] += origin[k]
        low[k - columns], high[k - columns] = (
            at_most(low[k], low[k - columns]),
            at_least(high[k], high[k - columns]),
        )
    for k in range(columns):
        valid &= origin[k] == origin[k]
        origin[k] = at_least(at_most(origin[k] / rows, high[k]), low[k])
        unit[k] = 1 / at_least(high[k] - low[k], 2.0**-1000)  # So that no higher power overflows.
    for k in range(columns, length):
        origin[k], unit[k] = origin[k - columns], unit[k - columns]

    for start in range(0, doubled, 8 * _LANES):
        for k in range(_LANES):
            powers = first[k], second[k], third[k], fourth[k], checksum[k]
            powers = _powers_with_lines(powers, shift(x, start), k, _LANES, origin[k], unit[k])
            powers = _powers_with_lines(powers, shift(x, start + 4 * _LANES), k, _LANES, origin[k], unit[k])
            first[k], second[k], third[k], fourth[k], checksum[k] = powers
    for start in range(doubled, whole, 4 * length):
        for k in range(length):
            powers = first[k], second[k], third[k], fourth[k], checksum[k]
            powers = _powers_with_lines(powers, shift(x, start), k, length, origin[k], unit[k])
            first[k], second[k], third[k], fourth[k], checksum[k] = powers
    for start in range(whole, size, length):
        for k in range(min(length, size - start)):
            p = _scaled(x[start + k], origin[k], unit[k])
            p2 = p * p
            first[k], second[k] = first[k] + p, second[k] + p2
            third[k], fourth[k] = third[k] + p2 * p, fourth[k] + p2 * p2
            checksum[k] = fma(checksum[k], _PER_LINE, p)
    for k in range(length - 1, columns - 1, -1):
        for sums in first, second, third, fourth:
            sums[k - columns] += sums[k]
        checksum[k - columns] = fma(checksum[k], _PER_LANE, checksum[k - columns])

    for k in range(columns):
        target = table[k]
        found = own if before else target
        spread = at_least(second[k] - first[k] * first[k] / rows, 0.0)
        variance = at_least(second[k], 2.0**-200) / rows
        found.origin = origin[k]
        found.offset = first[k] / rows / unit[k]
        found.squares = spread / unit[k] / unit[k]
        found.least = low[k]
        found.greatest = high[k]
        found.skewness = third[k] / rows / (variance * sqrt(variance))
        found.kurtosis = fourth[k] / rows / (variance * variance)
        found.checksum = checksum[k]
        if before:
            _join_one(target, float(before), own, float(rows), target)
    return valid


def _summarise(
    layout: MatrixLayout, add: int, paired: bool, singles: Component, pairs: Component, tile: Doubles
) -> bool:
    """Add a matrix to the moments, tile by tile.

    `add` is the address of `add_tile`. Returns whether every column is finite and of an ordinary magnitude.
    """
    count = layout.count
    width = layout.width
    valid = True
    step = TILE // at_least(min(width, _LANES), 1) & -2
    data = contiguous_data(layout) if width <= _LANES and not paired else 0
    for row in range(0, count, step):
        for column in range(0, width, _LANES):
            rows = min(step, count - row)
            columns = min(_LANES, width - column)
            if not data:
                read_part(layout, row, rows, column, columns, tile)
            part = shift(view(data, float64), row * width) if data else tile
            valid &= call(add, uint8, (part, rows, columns, row, singles[column])) != 0
            if paired:
                average_pairs(tile, rows // 2, columns)
                call(add, uint8, (tile, rows // 2, columns, row // 2, pairs[column]))
    for k in range(width):
        magnitude = at_least(singles[k].greatest, -singles[k].least)
        valid &= (magnitude < ORDINARY) & ((magnitude >= 1 / ORDINARY) | (magnitude == 0))
    return valid


class Moments(NamedTuple):
    """The mean is origin + offset, where the offset is small and so keeps its digits."""

    n: int
    table: Array
    """A row of `FIELDS` for each component."""

    @classmethod
    def of(cls, columns: Columns, paired: bool = False) -> tuple["Moments", "Moments", bool]:
        """Return the moments of the rows, and those of the means of each two rows.

        Unless `paired`, both are the first. The third result is whether every column is finite and of an
        ordinary magnitude. If one is not, its moments may have overflowed or underflowed.
        """
        count, width = columns.matrix.shape
        singles = cls(count, np.empty((width, EACH)))
        pairs = cls(count // 2, np.empty((width, EACH))) if paired else singles
        tile = np.empty(min(TILE, count * width))
        is_ordinary = c_function(_summarise)(
            columns.layout, c_address(add_tile), paired, singles.table, pairs.table, tile
        )
        return singles, pairs, bool(is_ordinary)

    @property
    def origin(self) -> Array:
        return self.table[:, FIELDS.index("origin")]

    @property
    def offset(self) -> Array:
        return self.table[:, FIELDS.index("offset")]

    @property
    def squares(self) -> Array:
        """The sum of the squared distances from the mean."""
        return self.table[:, FIELDS.index("squares")]

    @property
    def skewness(self) -> Array:
        return self.table[:, FIELDS.index("skewness")]

    @property
    def kurtosis(self) -> Array:
        """It is 3 for a normal distribution, and 0 if all the outcomes are equal."""
        return self.table[:, FIELDS.index("kurtosis")]

    @property
    def least(self) -> Array:
        return self.table[:, FIELDS.index("least")]

    @property
    def greatest(self) -> Array:
        return self.table[:, FIELDS.index("greatest")]

    @property
    def mean(self) -> Array:
        return self.origin + self.offset

    @property
    def magnitude(self) -> Array:
        return np.maximum(self.greatest, -self.least)

    @property
    def stderr(self) -> Array:
        return np.sqrt(self.squares / (max(self.n - 1, 1) * float(self.n)))

    @property
    def support(self) -> Array:
        """About how many outcomes the standard error rests on. For a rare event, it is the number of hits."""
        return self.n / np.where(self.kurtosis > 0, self.kurtosis, np.inf)

    def gap_to(self, other: "Moments") -> Array:
        return (other.origin - self.origin) + (other.offset - self.offset)

    def joined(self, other: "Moments", flat: bool = False) -> "Moments":
        """Return the moments of both sets of outcomes. With `flat`, `other` is `flattened` first."""
        table = np.empty(self.table.shape)
        # To let go of the GIL would take longer than this does.
        c_function(_join, True)(self.table, self.n, other.table, other.n, len(table), flat, table)
        return Moments(self.n + other.n, table)

    def flattened(self) -> "Moments":
        """Return the moments that the outcomes would have if each were equal to their mean."""
        return self._replace(n=0).joined(self, flat=True)

    def shifted(self, exponents: NDArray[np.int64]) -> "Moments":
        """Return the moments of the outcomes times 2 to the power of each component's exponent."""
        return self._replace(table=np.ldexp(self.table, exponents[:, None] * _DEGREES))
