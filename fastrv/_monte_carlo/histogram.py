"""Quantiles in constant memory, from counts in bins that the first batch fixes.

A bin also keeps its least and greatest outcome, so a quantile at an atom is exact, and its sum, for the mean
of a tail. Bins are fine only where a wanted quantile can be: there a bin holds far less mass than the
quantile's tail, and so adds little to the sampling error. The first batch says little about what lies
beyond its own ends, so the most extreme outcomes are also kept as they are.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .moments import Array

_DOUBT = 8
"""A quantile is taken to lie within so many standard errors of the first batch's."""
_IN_A_BAND, _COARSE = 256, 64
_OUTWARD = np.exp2(np.arange(-8 * 64, 40 * 64) / 64)
_FLOATS = np.exp2(np.arange(-1074, 1024.0))
_SMALL_PILOT = 1024
_EXTREMES = 512


def edges_for(pilot: Array, levels: Array) -> Array:
    """Increasing. Each is the last value of a bin."""
    x, n = np.sort(pilot), len(pilot)
    near = min(n - 1, 32)
    spread = x[-1] - x[0] or abs(x[0]) or 1.0
    edges: list[Any] = [x[:: n // _COARSE + 1], x[[0, -1]], [0.0]]
    for level in levels:
        reach = _DOUBT * math.sqrt(n * level * (1 - level)) + 3 * _DOUBT
        first, last = max(int(n * level - reach), 0), min(int(n * level + reach) + 1, n)
        band = x[first:last]
        edges.append(
            np.interp(
                np.linspace(0, len(band) - 1, _IN_A_BAND * (1 + 7 * (n < _SMALL_PILOT))),
                np.arange(len(band)),
                band,
            )
        )
        edges.append(band[1:][band[1:] == band[:-1]])
        with np.errstate(over="ignore"):
            if first == 0:
                edges += (
                    x[0] - (x[near] - x[0] or spread) * _OUTWARD,
                    x[0] / (1 + _OUTWARD),
                    _FLOATS[x[0] > _FLOATS],
                )
            if last == n:
                edges += (
                    x[-1] + (x[-1] - x[-1 - near] or spread) * _OUTWARD,
                    x[-1] / (1 + _OUTWARD),
                    -_FLOATS[-x[-1] > _FLOATS],
                )
    found = np.unique(np.concatenate(edges))
    atoms = found[(found == 0) | (x.searchsorted(found, "right") - x.searchsorted(found) > 1)]
    return np.unique(np.concatenate([found[np.isfinite(found)], np.nextafter(atoms, -np.inf)]))


class Histogram(NamedTuple):
    """The bins that are not empty, and the outcomes at either end. All are in increasing order."""

    bins: NDArray[np.int64]
    counts: NDArray[np.int64]
    sums: Array
    least: Array
    greatest: Array
    lowest_outcomes: Array
    highest_outcomes: Array

    @classmethod
    def of(cls, outcomes: Array, edges: Array) -> "Histogram":
        x = np.sort(outcomes)
        first, last = edges.searchsorted(x[[0, -1]])
        if last - first < len(x):
            ends = np.append(x.searchsorted(edges[first:last], "right"), len(x))
            ends = ends[np.diff(ends, prepend=0) > 0]
        else:
            ends = np.flatnonzero(np.diff(edges.searchsorted(x), append=-1)) + 1
        starts = np.append(0, ends[:-1])
        bins = (
            edges.searchsorted(x[starts]),
            ends - starts,
            np.add.reduceat(x, starts),
            x[starts],
            x[ends - 1],
        )
        return cls(*bins, x[:_EXTREMES].copy(), x[-_EXTREMES:].copy())

    def joined(self, other: "Histogram") -> "Histogram":
        at = self.bins.searchsorted(other.bins)
        is_new = self.bins[np.minimum(at, len(self.bins) - 1)] != other.bins
        columns: Any = zip(self, (other.bins[is_new], 0, 0.0, np.inf, -np.inf), strict=False)
        bins, counts, sums, least, greatest = (
            np.insert(column, at[is_new], empty) if is_new.any() else column.copy()
            for column, empty in columns
        )
        at += is_new.cumsum() - is_new
        counts[at] += other.counts
        sums[at] += other.sums
        least[at], greatest[at] = np.minimum(least[at], other.least), np.maximum(greatest[at], other.greatest)
        lowest = np.sort(np.append(self.lowest_outcomes, other.lowest_outcomes))[:_EXTREMES]
        highest = np.sort(np.append(self.highest_outcomes, other.highest_outcomes))[-_EXTREMES:]
        return Histogram(bins, counts, sums, least, greatest, lowest, highest)

    def _locate(self, ranks: Array) -> tuple[NDArray[np.intp], Array]:
        """For ranks from 1 on, their bins, and how many of the bin's outcomes come after them."""
        ends = self.counts.cumsum()
        index = np.minimum(ends.searchsorted(ranks), len(ends) - 1)
        return index, ends[index] - ranks

    def at_ranks(self, ranks: Array) -> Array:
        """The outcomes in a bin are taken to be evenly spaced."""
        index, after = self._locate(ranks)
        least, greatest = self.least[index], self.greatest[index]
        values = np.clip(
            greatest - (greatest - least) * (after / np.maximum(self.counts[index] - 1, 1)), least, greatest
        )
        from_below, from_above = ranks.astype(np.int64), self.counts.sum() + 1 - ranks.astype(np.int64)
        for count, outcomes in (
            (from_below, np.append(-np.inf, self.lowest_outcomes)),
            (from_above, np.append(np.inf, self.highest_outcomes[::-1])),
        ):
            values = np.where(count < len(outcomes), outcomes.take(count, mode="clip"), values)
        return values

    def quantiles(self, levels: Array) -> Array:
        n = self.counts.sum()
        return self.at_ranks(np.clip(np.ceil(levels * n * (1 - 2.0**-52)), 1, n))

    def intervals(self, levels: Array, tail: float, together: int) -> tuple[Array, Array]:
        """Between two order statistics. Only groups of `together` outcomes need be independent."""
        from scipy import stats

        n = int(self.counts.sum()) // together
        low, high = stats.binom.ppf(tail, n, levels), stats.binom.isf(tail, n, levels) + 1
        return self.at_ranks(together * (low - 1) + 1), self.at_ranks(together * high)

    def tail_means(self, levels: Array) -> Array:
        """The mean of the greatest 1 - level of the outcomes. An atom at the quantile counts in part."""
        n = float(self.counts.sum())
        index, after = self._locate(levels * n)
        above = np.append(self.sums[::-1].cumsum()[::-1], 0)[index + 1]
        mean, share = self.sums[index] / self.counts[index], after / self.counts[index]
        part = mean + (self.greatest[index] - mean) * (1 - share)
        tail, kept = n - levels * n, np.append(0, self.highest_outcomes[::-1].cumsum())
        exact = np.interp(tail, np.arange(len(kept)), kept)
        return np.where(tail < len(kept) - 1, exact, above + after * part) / tail
