"""Finds dependence that makes a quantile less certain, although it may leave the mean's error as it is.

A random scale that a whole batch shares is an example. A quantile's error is that of the share of the
outcomes below it, so this module counts each batch's outcomes below a few thresholds near the quantiles.
Pearson's chi-square test of homogeneity then compares the batches' counts. The thresholds are edges of the
histogram's bins, and move when new bins are chosen. So each *stage* of a run, in which the bins stay the
same, has its own chi-square, and those are added up.
"""

from typing import NamedTuple

import numpy as np

from .dependence import is_too_high
from .moments import Array

THRESHOLDS = 4
"""The number of thresholds for each component."""


class RankSpread(NamedTuple):
    """The spread between the batches' counts for one component.

    Each array has an item for each threshold. The field names are keys in checkpoint files.
    """

    chi_square: Array = np.zeros(THRESHOLDS)
    """Pearson's statistic, summed over the finished stages."""
    freedom: int = 0
    """The degrees of freedom of `chi_square`."""
    support: Array = np.zeros(THRESHOLDS)
    """The number of outcomes on the rarer side of the threshold, summed over the finished stages."""
    batches: int = 0
    """The number of batches in the present stage. The fields below also cover only that stage."""
    outcomes: int = 0
    below: Array = np.zeros(THRESHOLDS)
    squares: Array = np.zeros(THRESHOLDS)
    """The sum of below**2 / size over the batches."""

    def joined(self, below: Array, size: int) -> "RankSpread":
        """Add a batch of `size` outcomes, of which below[k] are at or below threshold k.

        A short last batch is skipped, since one rare outcome there would have too much weight.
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
        """Return the spread with the present stage added to the totals, and with an empty new stage."""
        if self.batches < 2:
            return RankSpread(self.chi_square, self.freedom, self.support)
        share = self.below / self.outcomes
        variance = share * (1 - share)
        chi_square = np.where(variance > 0, (self.squares - self.below * share) / variance, 0)
        rarer = np.minimum(self.below, self.outcomes - self.below)
        return RankSpread(self.chi_square + chi_square, self.freedom + self.batches - 1, self.support + rarer)

    def inflation(self, group: int, columns: int) -> tuple[float, int]:
        """Return the factor by which dependence raises a quantile's variance, and its degrees of freedom.

        `group` consecutive outcomes may be alike by design, as an antithetic pair is. `columns` is the number
        of components, among whose tests the chance of a false alarm is divided.
        """
        chi_square, freedom, support, *_ = self.finished()
        if not freedom:
            return 1.0, 1
        ratio = chi_square / freedom / group
        is_dependent = is_too_high(ratio, freedom + 1, support / group, THRESHOLDS * columns)
        return float(ratio.max()) if is_dependent.any() else 1.0, freedom
