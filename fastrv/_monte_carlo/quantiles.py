"""The quantiles, their intervals and the means above them, from the histogram of a finished run."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from .histogram import Histogram, at_ranks, ranked, spread_out
from .moments import Array
from .sampling_laws import binomial_ranks

_MOST_SUMMED_APART = 1024
"""Up to so many levels, each tail is summed on its own, pairwise. For more, a running sum serves them all."""


def quantiles_of(
    histograms: Sequence[Histogram], levels: Array, tail: float, group_sizes: Sequence[int]
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield for each component the quantiles, their intervals and the means above them.

    An interval lies between two order statistics. Only groups of so many outcomes need be independent.
    """
    counts_for = functools.cache(lambda groups: binomial_ranks(groups, levels, tail))
    for histogram, size in zip(histograms, group_sizes, strict=True):
        cells = histogram.cells
        least, greatest, number, _ = cells.T
        n = number.sum()
        ranks = np.clip(np.ceil(levels * n * (1 - 2.0**-52)), 1, n)
        from_below = ranked(least, number)
        from_above = ranked(greatest, number)
        starts, stops = (np.sort(at_ranks(*each, ranks)) for each in (from_below, from_above))
        is_near = starts.searchsorted(greatest, "right") > stops.searchsorted(least)
        quantiles = at_ranks(*spread_out(cells, is_near), ranks)
        low, high = counts_for(int(n) // size)
        ends = at_ranks(*from_below, size * (low - 1) + 1), at_ranks(*from_above, size * (high + 1))
        yield (
            quantiles,
            np.column_stack(ends),
            _tail_means(cells, histogram.shrink, quantiles, n - levels * n),
        )


def _tail_means(cells: Array, shrink: float, quantiles: Array, counts: Array) -> Array:
    """Return the mean of so many of the largest outcomes, for each quantile.

    A cell that lies above the quantile adds its sum. Every other outcome of the tail counts as the quantile
    itself, so an atom there counts in part, plus its excess if its cell reaches across the quantile.
    """
    least, greatest, number, sums = np.ascontiguousarray(cells.T)
    order = np.argsort(least, kind="stable")
    first_above = least[order].searchsorted(quantiles, "right")

    def above(x: Array) -> Array:
        return np.append(x[order][::-1].cumsum()[::-1], 0)[first_above]

    level, cell = _crossings(least, greatest, quantiles)
    rise = greatest[cell] * shrink - quantiles[level] * shrink
    excess = number[cell] * rise * (rise / (greatest[cell] * shrink - least[cell] * shrink)) / 2
    if len(quantiles) > _MOST_SUMMED_APART:
        totals = above(sums) + np.bincount(level, excess, len(quantiles))
    else:
        parts = np.split(excess, level.searchsorted(np.arange(1, len(quantiles))))
        totals = np.array([sums[least > q].sum() + x.sum() for q, x in zip(quantiles, parts, strict=True)])
    return (totals + quantiles * shrink * (counts - above(number))) / counts / shrink


def _crossings(least: Array, greatest: Array, quantiles: Array) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the indices of each quantile and cell with least <= quantile < greatest, in that order."""
    order = np.argsort(quantiles, kind="stable")
    first, end = quantiles[order].searchsorted([least, greatest])
    cell = np.arange(len(least)).repeat(end - first)
    level = order[np.arange(len(cell)) + (end - (end - first).cumsum())[cell]]
    by_level = np.argsort(level, kind="stable")
    return level[by_level], cell[by_level]
