"""Counts in bins that get finer as the run goes on, from which quantiles come in constant memory.

The outcomes so far tell within which *band* each wanted quantile will lie. Bins are fine in the bands, and
one bin spans each gap between them. They are laid anew whenever the run has grown fourfold. What an old bin
has counted stays as a *cell*: its least and greatest outcome, their number and their sum. So a quantile at an
atom is exact, and an interval can allow for all that the bins do not tell.

The outcomes so far say little about what lies beyond their own ends. Where a band nears one, the outcomes
there are kept as they are.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend.extension.wrappers import c_function
from .._backend.language.annotations import Doubles, Ints
from .._backend.language.casts import int64
from .._backend.language.marks import inline
from .._backend.language.pointers import shift, stack, view
from .._backend.language.structs import Struct
from .._simd.intrinsics import at_least, at_most, select
from .columns import Columns, MatrixLayout, read_part
from .moments import Array
from .rank_spread import THRESHOLDS, RankSpread


class Tally(Struct):
    """The outcomes in a bin. In Python, a matrix has a row for each."""

    least: float
    greatest: float
    number: float
    sum: float


GROWTH = 4
_EACH = Tally.words
LEAST = Tally.fields["least"].word
NUMBER = Tally.fields["number"].word
SHRINK = 2.0**-64
"""The sums of outcomes near the largest float are multiplied by this, so that they do not overflow."""
_EMPTY = math.inf, -math.inf, 0.0, 0.0

_DOUBT = 6
"""A band reaches so many standard errors to each side."""
_IN_A_BAND = 1024
_EXTREMES = 512
_MOST_LOOSE = 1 << 16
_BLOCK = 256
_POINTS = 1 << 14
"""For an estimate, a cell's outcomes are taken to lie at evenly spaced points: about so many in all cells."""


class Bins(NamedTuple):
    edges: Array
    """The last value of each bin, in increasing order. The last is infinite."""
    ends: NDArray[np.int64]
    """The places in `edges` where a band or a gap ends, after a -1."""
    low: float
    high: float
    """Outcomes beyond these are kept as they are."""


NO_BINS = Bins(np.array([math.inf]), np.array([-1, 0]), math.inf, -math.inf)


@inline
def _search(edges: Doubles, count: int, x: float) -> int:
    """The first edge that is at least x, which the last one is."""
    first = 0
    while count > 1:
        half = count >> 1
        first = select(edges[first + half - 1] < x, first + half, first)
        count = count - half
    return first


@inline
def _search_all(edges: Doubles, count: int, x: Doubles, size: int, found: Ints) -> None:
    """`_search` for many values, a step at a time. In this order LLVM leaves the steps free of branches."""
    for k in range(size):
        found[k] = 0
    while count > 1:
        half = count >> 1
        for k in range(size):
            found[k] += select(edges[found[k] + half - 1] < x[k], half, 0)
        count -= half


def _count(
    layout: MatrixLayout,
    column: int,
    edges: Doubles,
    ends: Ints,
    stretches: int,
    low: float,
    high: float,
    shrink: float,
    scratch: Doubles,
    below: Doubles,
) -> int:
    """Leaves a cell for each bin in `scratch`, and then the outcomes that are kept. Returns their number.

    `below` gets the counts at or below the thresholds, which are evenly chosen ends of bands and gaps.
    """
    size = ends[stretches] + 1
    kept = 0
    x = shift(scratch, _EACH * size)
    coarse = shift(scratch, _EACH * size + layout.count)
    read_part(layout, 0, layout.count, column, 1, x)
    for k in range(size):
        cell = view(scratch, Tally)[k]
        cell.least, cell.greatest, cell.number, cell.sum = _EMPTY
    for k in range(stretches):
        coarse[k] = edges[ends[k + 1]]
    found = stack(int64, _BLOCK)
    for start in range(0, layout.count, _BLOCK):
        block = shift(x, start)
        count = min(layout.count - start, _BLOCK)
        _search_all(coarse, stretches, block, count, found)
        for k in range(count):
            value = block[k]
            first = ends[found[k]] + 1
            if (value < low) | (value > high):
                x[kept] = value
                kept = kept + 1
                continue
            first += _search(shift(edges, first), ends[found[k] + 1] + 1 - first, value)
            cell = view(scratch, Tally)[first]
            cell.least, cell.greatest = at_most(value, cell.least), at_least(value, cell.greatest)
            cell.number = cell.number + 1
            cell.sum = cell.sum + value * shrink
    total = 0.0
    counted = 0
    for j in range(THRESHOLDS):
        last = ends[1 + j * max(stretches - 2, 0) // (THRESHOLDS - 1)]
        for k in range(counted, last + 1):
            total += view(scratch, Tally)[k].number
        counted = last + 1
        below[j] = total
        for k in range(kept):
            below[j] += x[k] <= edges[last]
    return kept


def _add(cells: Tally, count: int, numbers: Ints, totals: Tally) -> None:
    for k in range(count):
        cell = cells[k]
        total = totals[numbers[k]]
        total.least, total.greatest = (
            at_most(cell.least, total.least),
            at_least(cell.greatest, total.greatest),
        )
        total.number = total.number + cell.number
        total.sum = total.sum + cell.sum


class Counts(NamedTuple):
    """One component of a batch."""

    numbers: NDArray[np.int64]
    """The numbers of the bins that are not empty."""
    cells: Array
    loose: Array
    shrink: float
    """The factor that the cells' sums have been multiplied by: 1, or `SHRINK`."""
    below: Array
    """The outcomes at or below each of the bins' thresholds: see `rank_spread.py`."""

    @classmethod
    def of(cls, outcomes: Columns, column: int, bins: Bins, shrink: float) -> "Counts":
        edges, ends, low, high = bins
        size = _EACH * len(edges)
        scratch = np.empty(size + len(outcomes.matrix) + len(ends))
        below = np.empty(THRESHOLDS)
        kept = c_function(_count)(
            outcomes.layout, column, edges, ends, len(ends) - 1, low, high, shrink, scratch, below
        )
        cells = scratch[:size].reshape(-1, _EACH)
        numbers = (cells[:, NUMBER] > 0).nonzero()[0].astype(np.int64, copy=False)
        return cls(numbers, cells.take(numbers, 0), scratch[size : size + kept].copy(), shrink, below)


def _firsts(keys: NDArray[Any]) -> NDArray[np.intp]:
    """Where each run of equal keys starts."""
    return np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))[: len(keys)]


def _distinct(x: Array) -> Array:
    x = np.sort(x)
    return x[_firsts(x)]


def _merged(cells: Array, keys: NDArray[Any]) -> Array:
    """One cell for all that have a key."""
    order = np.argsort(keys, kind="stable")
    starts = _firsts(keys[order])
    ways = (np.minimum, np.maximum, np.add, np.add)
    return np.column_stack([way.reduceat(x, starts) for way, x in zip(ways, cells[order].T, strict=True)])


def _cells_of(outcomes: Array, shrink: float) -> Array:
    x = np.sort(outcomes) + 0.0  # A sort may put -0.0 either side of 0.0.
    counts = np.diff(starts := _firsts(x), append=len(x))
    return np.column_stack([x[starts], x[starts], counts, x[starts] * shrink * counts])


def _shrunk(cells: Array) -> Array:
    return cells * [SHRINK if name == "sum" else 1.0 for name in Tally.fields]


def ranked(values: Array, weights: Array) -> tuple[Array, Array]:
    """The values in order, and the rank at which each ends."""
    order = np.argsort(values, kind="stable")
    return values[order], weights[order].cumsum()


def at_ranks(values: Array, ends: Array, ranks: Array) -> Array:
    found = values.take(ends.searchsorted(ranks), mode="clip")
    return np.where(ranks < 1, -math.inf, np.where(ranks > ends[-1], math.inf, found))


def _between(low: Array, high: Array, share: Array) -> Array:
    """Return low + (high - low) * share, also where that difference overflows."""
    gap = high - low
    return np.where(np.isfinite(gap), low + gap * share, low * (1 - share) + high * share)


def _interpolated(values: Array, ends: Array, ranks: Array) -> Array:
    """Between two values it rises within the lesser of their weights, and so stays level on an atom."""
    weights = np.diff(ends, prepend=0)
    after = ends.searchsorted(ranks).clip(max=len(ends) - 1)
    before = np.maximum(after - 1, 0)
    share = (ranks - ends[before]) / np.minimum(weights[before], weights[after])
    return np.where(share < 1, _between(values[before], values[after], share), values[after])


def spread_out(cells: Array, matters: NDArray[np.bool_]) -> tuple[Array, Array]:
    """`ranked` for evenly spaced points in each cell that matters, and one point in any other."""
    least, greatest, number, _ = cells.T
    is_spread = matters & (least < greatest)
    most = max(_POINTS // max(int(is_spread.sum()), 1), 2)
    each = np.where(is_spread, np.minimum(number, most), 1).astype(np.intp)
    owner = np.arange(len(cells)).repeat(each)
    place = np.arange(len(owner)) - (each.cumsum() - each)[owner]
    points = each[owner]
    total = number[owner]
    share = np.where(points < total, (place + 0.5) / points, place / np.maximum(points - 1, 1))
    values = np.minimum(_between(least[owner], greatest[owner], share), greatest[owner])
    return ranked(values, np.floor(total * (place + 1) / points) - np.floor(total * place / points))


class Histogram(NamedTuple):
    """One component of a run."""

    settled: Array
    """The cells from earlier bins. They may overlap."""
    bins: Bins
    current: Array
    """A cell for each bin."""
    loose: Array
    shrink: float = 1.0
    """The factor that the cells' sums have been multiplied by: 1, or `SHRINK`."""
    spread: RankSpread = RankSpread()

    @classmethod
    def of(cls, settled: Array, bins: Bins = NO_BINS, shrink: float = 1.0) -> "Histogram":
        return cls(settled, bins, np.tile(_EMPTY, (len(bins.edges), 1)), np.empty(0), shrink)

    def joined(self, counts: Counts, size: int) -> "Histogram":
        """Add a batch of this size."""
        settled, bins, current, loose, shrink, spread = self
        added = counts.cells
        if counts.shrink < shrink:
            settled = _shrunk(settled)
            current = _shrunk(current)
            shrink = counts.shrink
        elif shrink < counts.shrink:
            added = _shrunk(added)
        c_function(_add, True)(added, len(added), counts.numbers, current := current.copy())
        if len(loose) > _MOST_LOOSE:  # Only outcomes that drift from batch to batch get here.
            cells = np.concatenate([settled, _cells_of(loose, shrink)])
            places = np.argsort(cells[:, LEAST], kind="stable").argsort()
            settled = _merged(cells, places * (_MOST_LOOSE // 8) // len(cells))
            loose = np.empty(0)
        if len(counts.loose):
            loose = np.concatenate([loose, counts.loose])
        return Histogram(settled, bins, current, loose, shrink, spread.joined(counts.below, size))

    @property
    def cells(self) -> Array:
        return np.concatenate(
            [self.settled, self.current[self.current[:, NUMBER] > 0], _cells_of(self.loose, self.shrink)]
        )

    def refined(self, levels: Array, inflation: float = 1.0) -> "Histogram":
        """Return a histogram with new bins, for the bands that the outcomes so far give.

        `inflation` is the factor by which dependence between the outcomes raises a quantile's variance.
        """
        cells = self.cells
        values, ranks = spread_out(cells, np.ones(len(cells), bool))
        n = ranks[-1]
        (least, greatest, number, _) = cells.T
        reach = _DOUBT * np.sqrt(n * levels * (1 - levels) * inflation) + 3 * _DOUBT
        first = np.maximum(np.floor(n * levels - reach), 1)
        last = np.minimum(np.ceil(n * levels + reach), n)
        starts = np.nextafter(at_ranks(values, ranks, first), -math.inf)
        stops = at_ranks(values, ranks, last)
        low = at_ranks(values, ranks, np.array(float(_EXTREMES))) if first.min() < _EXTREMES else -math.inf
        high = (
            at_ranks(values, ranks, np.array(n + 1 - _EXTREMES)) if last.max() > n - _EXTREMES else math.inf
        )

        def in_a_band(x: Array) -> NDArray[np.bool_]:
            return np.sort(starts).searchsorted(x) > np.sort(stops).searchsorted(x)

        steps = np.linspace(first, last, _IN_A_BAND // math.ceil(len(levels) / 16) + 2)
        atoms = least[
            (least == greatest) & (number > np.maximum(reach.min() / _IN_A_BAND, 1)) & in_a_band(least)
        ]
        bounds = _distinct(np.concatenate([starts, stops, [math.inf]]))
        inner = _interpolated(values, ranks, steps.ravel())
        edges = _distinct(
            np.concatenate([bounds, inner[in_a_band(inner)], atoms, np.nextafter(atoms, -math.inf)])
        )
        bins = Bins(edges, np.append(-1, edges.searchsorted(bounds)), float(low), float(high))
        own = edges.searchsorted(least)
        stays_apart = (own != edges.searchsorted(greatest)) | (least < low) | (greatest > high)
        settled = _merged(cells, np.where(stays_apart, -1 - np.arange(len(cells)), own))
        return Histogram.of(settled, bins, self.shrink)._replace(spread=self.spread.finished())
