"""Finds dependence that makes a quantile less sure, although it may leave the mean as it is.

A scale that a whole batch shares is of that kind. A quantile's error is that of the share of the outcomes
below it, so this counts each batch's outcomes below a few thresholds near the quantiles. Pearson's chi-square
then compares those counts. The thresholds are edges of the histogram's bins. They move when the bins are laid
anew, so each such stage of a run has a chi-square of its own, and those add up.
"""

from typing import NamedTuple

import numpy as np

from .dependence import is_too_high
from .moments import Array

THRESHOLDS = 4


class RankSpread(NamedTuple):
    """The spread between the batches of one component. Each array has an item for each threshold."""

    chi_square: Array = np.zeros(THRESHOLDS)
    """The sum over the finished stages, as are the next two."""
    freedom: int = 0
    support: Array = np.zeros(THRESHOLDS)
    """The outcomes on the rarer side of the threshold."""
    batches: int = 0
    """The batches of the present stage, to which all that follows belongs."""
    outcomes: int = 0
    below: Array = np.zeros(THRESHOLDS)
    squares: Array = np.zeros(THRESHOLDS)
    """The sum of each batch's squared count over its size."""

    def joined(self, below: Array, size: int) -> "RankSpread":
        """Add a batch of this size that has so many outcomes at or below each threshold.

        A short last batch is passed over, since one rare outcome there would have too much weight.
        """
        if size * self.batches < self.outcomes:
            return self
        stage = (
            self.batches + 1,
            self.outcomes + size,
            self.below + below,
            self.squares + below * below / size,
        )
        return RankSpread(self.chi_square, self.freedom, self.support, *stage)

    def finished(self) -> "RankSpread":
        """End the present stage."""
        if self.batches < 2:
            return RankSpread(self.chi_square, self.freedom, self.support)
        share = self.below / self.outcomes
        variance = share * (1 - share)
        chi_square = np.where(variance > 0, (self.squares - self.below * share) / variance, 0)
        rarer = np.minimum(self.below, self.outcomes - self.below)
        return RankSpread(self.chi_square + chi_square, self.freedom + self.batches - 1, self.support + rarer)

    def inflation(self, group: int, columns: int) -> tuple[float, int]:
        """Return the factor by which dependence raises a quantile's variance, and its degrees of freedom.

        The outcomes come in groups of this size that may be alike, and the run has so many columns.
        """
        chi_square, freedom, support, *_ = self.finished()
        if not freedom:
            return 1.0, 1
        ratio = chi_square / freedom / group
        is_dependent = is_too_high(ratio, freedom + 1, support / group, THRESHOLDS * columns)
        return float(ratio.max()) if is_dependent.any() else 1.0, freedom
