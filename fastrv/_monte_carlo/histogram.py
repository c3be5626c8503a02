"""A histogram whose bins get finer as the run goes on, from which quantiles come in constant memory.

The outcomes so far give a *band* of values within which each wanted quantile will lie. Bins are fine in the
bands, and one bin spans each gap between them. A band or a gap is a *segment*.

Each bin has a `Tally`: its least and greatest outcome, their number and their sum. New bins are chosen
whenever the run has grown fourfold, and the tallies of the old bins are kept. So a quantile at an atom of the
distribution is exact, and an interval can allow for outcomes lying anywhere in their tally's range.

The outcomes so far say little about what lies beyond the least and the greatest of them. Where a band nears
either end, the outcomes there are kept individually, and are called *loose*.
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
    """The summary of the outcomes in one bin. Python code holds tallies as the rows of a matrix."""

    least: float
    greatest: float
    number: float
    sum: float


GROWTH = 4
"""The factor by which the number of batches grows between two choices of bins."""
TALLY_WORDS = Tally.words
LEAST = Tally.fields["least"].word
NUMBER = Tally.fields["number"].word
SHRINK = 2.0**-64
"""The factor for the sums of outcomes near the largest float. A run's 2**62 outcomes then cannot overflow."""
_EMPTY = math.inf, -math.inf, 0.0, 0.0
"""The fields of a tally without outcomes."""

_BAND_ERRORS = 6
"""The half-width of a band, in standard errors of the quantile's rank."""
_BAND_MARGIN = 3 * _BAND_ERRORS
"""The number of ranks added to that half-width, for extreme levels, where the rank is far from normal."""
_BINS_PER_BAND = 1024
"""About how many bins a band has. More bins give finer quantiles, but cost time and memory."""
_MOST_FULL_BANDS = 16
"""With more levels than this, each band gets fewer bins, so that their total stays bounded."""
_EXTREMES = 512
"""If a band comes within this many ranks of an end, outcomes beyond that rank's value are kept loose."""
_MOST_LOOSE = 1 << 16
"""With more loose outcomes than this, they are merged with the settled tallies, to bound the memory."""
_MERGED_TALLIES = _MOST_LOOSE // 8
"""The most tallies that such a merge leaves."""
_BLOCK = 256
"""The number of outcomes whose segments `_search_all` finds at a time."""
_POINTS = 1 << 14
"""About how many evenly spaced points stand for the outcomes of all tallies together in `spread_out`."""


class Bins(NamedTuple):
    """The bins of one component. Bin k holds the outcomes x with edges[k - 1] < x <= edges[k]."""

    edges: Array
    """The upper edge of each bin, in increasing order. The last edge is infinite."""
    ends: NDArray[np.int64]
    """-1, and then the index in `edges` of the last bin of each segment."""
    low: float
    """Outcomes below this value are kept loose."""
    high: float
    """Outcomes above this value are kept loose."""


NO_BINS = Bins(np.array([math.inf]), np.array([-1, 0]), math.inf, -math.inf)
"""The bins for the first batch, which keep every outcome loose."""


@inline
def _search(edges: Doubles, count: int, x: float) -> int:
    """Return the index of the first edge that is at least x, by binary search. The last edge must be."""
    first = 0
    while count > 1:
        half = count >> 1
        first = select(edges[first + half - 1] < x, first + half, first)
        count = count - half
    return first


@inline
def _search_all(edges: Doubles, count: int, x: Doubles, size: int, found: Ints) -> None:
    """Set found[k] to `_search` of x[k], for `size` values.

    Each halving is done for all values before the next, since LLVM compiles that order without branches.
    """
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
    segments: int,
    low: float,
    high: float,
    shrink: float,
    scratch: Doubles,
    below: Doubles,
) -> int:
    """Tally one column of a batch in the bins, and return the number of outcomes that stay loose.

    Afterwards `scratch` holds a tally for each bin, and then the loose outcomes. An outcome's bin is found by
    two binary searches: among the segments, and then within its segment. `below` gets the number of outcomes
    at or below each threshold of `rank_spread.py`. The thresholds are evenly chosen ends of segments.
    """
    size = ends[segments] + 1
    kept = 0
    x = shift(scratch, TALLY_WORDS * size)
    segment_edges = shift(scratch, TALLY_WORDS * size + layout.count)
    read_part(layout, 0, layout.count, column, 1, x)
    for k in range(size):
        tally = view(scratch, Tally)[k]
        tally.least, tally.greatest, tally.number, tally.sum = _EMPTY
    for k in range(segments):
        segment_edges[k] = edges[ends[k + 1]]
    found = stack(int64, _BLOCK)
    for start in range(0, layout.count, _BLOCK):
        block = shift(x, start)
        count = min(layout.count - start, _BLOCK)
        _search_all(segment_edges, segments, block, count, found)
        for k in range(count):
            value = block[k]
            first = ends[found[k]] + 1
            if (value < low) | (value > high):
                x[kept] = value
                kept = kept + 1
                continue
            first += _search(shift(edges, first), ends[found[k] + 1] + 1 - first, value)
            tally = view(scratch, Tally)[first]
            tally.least = at_most(value, tally.least)
            tally.greatest = at_least(value, tally.greatest)
            tally.number = tally.number + 1
            tally.sum = tally.sum + value * shrink
    total = 0.0
    counted = 0
    for j in range(THRESHOLDS):
        last = ends[1 + j * max(segments - 2, 0) // (THRESHOLDS - 1)]
        for k in range(counted, last + 1):
            total += view(scratch, Tally)[k].number
        counted = last + 1
        below[j] = total
        for k in range(kept):
            below[j] += x[k] <= edges[last]
    return kept


def _add(tallies: Tally, count: int, indices: Ints, totals: Tally) -> None:
    """Add tallies[k] to totals[indices[k]], for each k < `count`."""
    for k in range(count):
        tally = tallies[k]
        total = totals[indices[k]]
        total.least = at_most(tally.least, total.least)
        total.greatest = at_least(tally.greatest, total.greatest)
        total.number = total.number + tally.number
        total.sum = total.sum + tally.sum


class Counts(NamedTuple):
    """The tallies and the loose outcomes of one component in one batch."""

    indices: NDArray[np.int64]
    """The indices of the bins that are not empty. `tallies` has a row for each."""
    tallies: Array
    loose: Array
    shrink: float
    """The factor that the tallies' sums have been multiplied by: 1, or `SHRINK`."""
    below: Array
    """The number of outcomes at or below each threshold: see `rank_spread.py`."""

    @classmethod
    def of(cls, outcomes: Columns, column: int, bins: Bins, shrink: float) -> "Counts":
        edges, ends, low, high = bins
        size = TALLY_WORDS * len(edges)
        scratch = np.empty(size + len(outcomes.matrix) + len(ends))
        below = np.empty(THRESHOLDS)
        kept = c_function(_count)(
            outcomes.layout, column, edges, ends, len(ends) - 1, low, high, shrink, scratch, below
        )
        tallies = scratch[:size].reshape(-1, TALLY_WORDS)
        indices = (tallies[:, NUMBER] > 0).nonzero()[0].astype(np.int64, copy=False)
        return cls(indices, tallies.take(indices, 0), scratch[size : size + kept].copy(), shrink, below)


def _run_starts(keys: NDArray[Any]) -> NDArray[np.intp]:
    """Return the index at which each run of equal keys starts."""
    return np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))[: len(keys)]


def _distinct(x: Array) -> Array:
    x = np.sort(x)
    return x[_run_starts(x)]


def _merged(tallies: Array, keys: NDArray[Any]) -> Array:
    """Merge the tallies that have equal keys. The result has one tally for each key, in the keys' order."""
    order = np.argsort(keys, kind="stable")
    starts = _run_starts(keys[order])
    ufuncs = (np.minimum, np.maximum, np.add, np.add)
    return np.column_stack(
        [ufunc.reduceat(x, starts) for ufunc, x in zip(ufuncs, tallies[order].T, strict=True)]
    )


def _tallies_of(outcomes: Array, shrink: float) -> Array:
    """Return one tally for each distinct value among the outcomes."""
    x = np.sort(outcomes) + 0.0  # A sort may put -0.0 either side of 0.0.
    counts = np.diff(starts := _run_starts(x), append=len(x))
    return np.column_stack([x[starts], x[starts], counts, x[starts] * shrink * counts])


def _shrunk(tallies: Array) -> Array:
    """Return the tallies with their sums multiplied by `SHRINK`."""
    return tallies * [SHRINK if name == "sum" else 1.0 for name in Tally.fields]


def ranked(values: Array, weights: Array) -> tuple[Array, Array]:
    """Return the values in increasing order, and their cumulative weights: the last rank of each value."""
    order = np.argsort(values, kind="stable")
    return values[order], weights[order].cumsum()


def at_ranks(values: Array, ends: Array, ranks: Array) -> Array:
    """Return the value at each rank, from the results of `ranked`.

    Ranks count from 1. A rank before the first gives -inf, and a rank after the last gives inf.
    """
    found = values.take(ends.searchsorted(ranks), mode="clip")
    return np.where(ranks < 1, -math.inf, np.where(ranks > ends[-1], math.inf, found))


def _between(low: Array, high: Array, share: Array) -> Array:
    """Return low + (high - low) * share, also where that difference overflows."""
    gap = high - low
    return np.where(np.isfinite(gap), low + gap * share, low * (1 - share) + high * share)


def _interpolated(values: Array, ends: Array, ranks: Array) -> Array:
    """Return the value at each rank, as `at_ranks` does, but interpolated linearly between neighbours.

    The rise from one value to the next takes as many ranks as the lesser of their weights. So the result
    stays constant across most of an atom.
    """
    weights = np.diff(ends, prepend=0)
    after = ends.searchsorted(ranks).clip(max=len(ends) - 1)
    before = np.maximum(after - 1, 0)
    share = (ranks - ends[before]) / np.minimum(weights[before], weights[after])
    return np.where(share < 1, _between(values[before], values[after], share), values[after])


def spread_out(tallies: Array, is_wanted: NDArray[np.bool_]) -> tuple[Array, Array]:
    """Return `ranked` for weighted points that stand for the outcomes in the tallies.

    A tally that `is_wanted` gets points that are evenly spaced over its range. Any other gets one point.
    """
    least, greatest, number, _ = tallies.T
    is_spread = is_wanted & (least < greatest)
    most = max(_POINTS // max(int(is_spread.sum()), 1), 2)
    each = np.where(is_spread, np.minimum(number, most), 1).astype(np.intp)
    owner = np.arange(len(tallies)).repeat(each)
    place = np.arange(len(owner)) - (each.cumsum() - each)[owner]
    points = each[owner]
    total = number[owner]
    share = np.where(points < total, (place + 0.5) / points, place / np.maximum(points - 1, 1))
    values = np.minimum(_between(least[owner], greatest[owner], share), greatest[owner])
    return ranked(values, np.floor(total * (place + 1) / points) - np.floor(total * place / points))


class Histogram(NamedTuple):
    """The tallies and the loose outcomes of one component, over all the batches of a run so far."""

    settled: Array
    """The tallies from earlier sets of bins. Their ranges may overlap."""
    bins: Bins
    current: Array
    """A tally for each of the present bins."""
    loose: Array
    """The outcomes that have been kept individually since the present bins were chosen."""
    shrink: float = 1.0
    """The factor that the tallies' sums have been multiplied by: 1, or `SHRINK`."""
    spread: RankSpread = RankSpread()

    @classmethod
    def of(cls, settled: Array, bins: Bins = NO_BINS, shrink: float = 1.0) -> "Histogram":
        return cls(settled, bins, np.tile(_EMPTY, (len(bins.edges), 1)), np.empty(0), shrink)

    def joined(self, counts: Counts, size: int) -> "Histogram":
        """Return the histogram with the counts of one more batch, which has `size` outcomes."""
        settled, bins, current, loose, shrink, spread = self
        added = counts.tallies
        if counts.shrink < shrink:
            settled = _shrunk(settled)
            current = _shrunk(current)
            shrink = counts.shrink
        elif shrink < counts.shrink:
            added = _shrunk(added)
        c_function(_add, True)(added, len(added), counts.indices, current := current.copy())
        if len(loose) > _MOST_LOOSE:  # Only outcomes that drift from batch to batch get here.
            tallies = np.concatenate([settled, _tallies_of(loose, shrink)])
            places = np.argsort(tallies[:, LEAST], kind="stable").argsort()
            settled = _merged(tallies, places * _MERGED_TALLIES // len(tallies))
            loose = np.empty(0)
        if len(counts.loose):
            loose = np.concatenate([loose, counts.loose])
        return Histogram(settled, bins, current, loose, shrink, spread.joined(counts.below, size))

    @property
    def tallies(self) -> Array:
        """The tallies of all the outcomes: settled, current and loose. None is empty."""
        return np.concatenate(
            [self.settled, self.current[self.current[:, NUMBER] > 0], _tallies_of(self.loose, self.shrink)]
        )

    def refined(self, levels: Array, inflation: float = 1.0) -> "Histogram":
        """Return a histogram with new bins, for the bands that the outcomes so far give.

        `inflation` is the factor by which dependence between the outcomes raises a quantile's variance.
        """
        tallies = self.tallies
        values, ranks = spread_out(tallies, np.ones(len(tallies), bool))
        n = ranks[-1]
        least, greatest, number, _ = tallies.T
        half_width = _BAND_ERRORS * np.sqrt(n * levels * (1 - levels) * inflation) + _BAND_MARGIN
        first = np.maximum(np.floor(n * levels - half_width), 1)
        last = np.minimum(np.ceil(n * levels + half_width), n)
        starts = np.nextafter(at_ranks(values, ranks, first), -math.inf)
        stops = at_ranks(values, ranks, last)
        low = at_ranks(values, ranks, np.array(float(_EXTREMES))) if first.min() < _EXTREMES else -math.inf
        high = (
            at_ranks(values, ranks, np.array(n + 1 - _EXTREMES)) if last.max() > n - _EXTREMES else math.inf
        )

        def in_a_band(x: Array) -> NDArray[np.bool_]:
            return np.sort(starts).searchsorted(x) > np.sort(stops).searchsorted(x)

        steps = np.linspace(first, last, _BINS_PER_BAND // math.ceil(len(levels) / _MOST_FULL_BANDS) + 2)
        # A value that has recurred often enough to fill a bin is an atom, and gets a bin to itself.
        atoms = least[
            (least == greatest)
            & (number > np.maximum(half_width.min() / _BINS_PER_BAND, 1))
            & in_a_band(least)
        ]
        bounds = _distinct(np.concatenate([starts, stops, [math.inf]]))
        inner = _interpolated(values, ranks, steps.ravel())
        edges = _distinct(
            np.concatenate([bounds, inner[in_a_band(inner)], atoms, np.nextafter(atoms, -math.inf)])
        )
        bins = Bins(edges, np.append(-1, edges.searchsorted(bounds)), float(low), float(high))
        # Merge the old tallies that lie within one new bin, unless they reach beyond `low` or `high`.
        bin_of_least = edges.searchsorted(least)
        stays_apart = (bin_of_least != edges.searchsorted(greatest)) | (least < low) | (greatest > high)
        settled = _merged(tallies, np.where(stays_apart, -1 - np.arange(len(tallies)), bin_of_least))
        return Histogram.of(settled, bins, self.shrink)._replace(spread=self.spread.finished())
