"""The quantiles, their intervals and the means above them, from the histogram of a finished run."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from .histogram import Histogram, at_ranks, ranked, spread_out
from .moments import Array
from .sampling_laws import binomial_ranks

_MOST_SUMMED_APART = 1024
"""With up to this many levels, each tail gets a pairwise sum, which is the more accurate.

With more levels, one cumulative sum serves them all, which is faster.
"""


def quantiles_of(
    histograms: Sequence[Histogram], levels: Array, tail: float, group_sizes: Sequence[int]
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield for each component the quantiles, their intervals and the means above them.

    An interval is the distribution-free one between two order statistics, whose ranks are binomial quantiles.
    Its lower end takes each outcome as the least of its tally, and its upper end as the greatest.
    `group_sizes` gives for each component the number of outcomes that count as one independent value.
    """
    counts_for = functools.cache(lambda groups: binomial_ranks(groups, levels, tail))
    for histogram, size in zip(histograms, group_sizes, strict=True):
        tallies = histogram.tallies
        least, greatest, number, _ = tallies.T
        n = number.sum()
        # The factor below 1 keeps a product that rounding has put just above an integer at that rank.
        ranks = np.clip(np.ceil(levels * n * (1 - 2.0**-52)), 1, n)
        from_below = ranked(least, number)
        from_above = ranked(greatest, number)
        starts, stops = (np.sort(at_ranks(*each, ranks)) for each in (from_below, from_above))
        is_near = starts.searchsorted(greatest, "right") > stops.searchsorted(least)
        quantiles = at_ranks(*spread_out(tallies, is_near), ranks)
        low, high = counts_for(int(n) // size)
        ends = at_ranks(*from_below, size * (low - 1) + 1), at_ranks(*from_above, size * (high + 1))
        yield (
            quantiles,
            np.column_stack(ends),
            _tail_means(tallies, histogram.shrink, quantiles, n - levels * n),
        )


def _tail_means(tallies: Array, shrink: float, quantiles: Array, counts: Array) -> Array:
    """Return, for each quantile k, the mean of the largest counts[k] outcomes.

    A tally that lies above the quantile adds its sum. Every other outcome of the tail counts as the quantile
    itself, so an atom there counts in part. A tally that reaches across the quantile also adds the excess
    over the quantile that its outcomes would have if they were uniform on its range.
    """
    least, greatest, number, sums = np.ascontiguousarray(tallies.T)
    order = np.argsort(least, kind="stable")
    first_above = least[order].searchsorted(quantiles, "right")

    def above(x: Array) -> Array:
        return np.append(x[order][::-1].cumsum()[::-1], 0)[first_above]

    level, tally = _crossings(least, greatest, quantiles)
    rise = greatest[tally] * shrink - quantiles[level] * shrink
    excess = number[tally] * rise * (rise / (greatest[tally] * shrink - least[tally] * shrink)) / 2
    if len(quantiles) > _MOST_SUMMED_APART:
        totals = above(sums) + np.bincount(level, excess, len(quantiles))
    else:
        parts = np.split(excess, level.searchsorted(np.arange(1, len(quantiles))))
        totals = np.array([sums[least > q].sum() + x.sum() for q, x in zip(quantiles, parts, strict=True)])
    return (totals + quantiles * shrink * (counts - above(number))) / counts / shrink


def _crossings(least: Array, greatest: Array, quantiles: Array) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the indices (quantile, tally) of all pairs with least <= quantile < greatest, by quantile."""
    order = np.argsort(quantiles, kind="stable")
    first, end = quantiles[order].searchsorted([least, greatest])
    tally = np.arange(len(least)).repeat(end - first)
    level = order[np.arange(len(tally)) + (end - (end - first).cumsum())[tally]]
    by_level = np.argsort(level, kind="stable")
    return level[by_level], tally[by_level]
