"""Finds outcomes that depend on each other, and says how much larger the error of their mean then is.

Batches are independent, whatever `f` does inside one. So the spread of their means shows the true error,
and a one-way analysis of variance compares it with the spread of the single outcomes. For independent
outcomes the *variance ratio* of the two is near 1. Where it is far above 1, it is the factor by which the
variance of the run's mean must be raised.

A run of few batches has too few means for that. Blocks of consecutive outcomes in the first batch then take
their place, as in the method of batch means.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .columns import Columns
from .moments import EACH, Array, Moments
from .summaries import Summary

_FALSE_ALARMS = 1e-5
"""A bound on the chance that one comparison finds dependence in any column of independent outcomes."""
_ENOUGH_BATCHES = 8
"""From so many batches on, the error comes from their means alone."""
_FEWEST_BLOCKS = 8
_MOST_BLOCKS = 256
_SHORTEST_BLOCK = 4
_MOST_BLOCK_MEANS = 1 << 14
"""Wide outcomes get fewer blocks, down to 32, to keep the number of all their means below this."""
_ROUNDING = 2.0**-44
"""Means that differ by less than this share of the outcomes' magnitude may differ by rounding alone."""
_UNEXPLAINED = 1e-9
"""If controls leave less than this share of the variance, what they leave has too few digits to judge."""


class BatchMeans(NamedTuple):
    """The spread between the batches of a run."""

    batches: int
    last_size: int
    """The outcomes or antithetic pairs in the last batch, which alone may be shorter than the others."""
    means: Summary
    """The summary that the outcomes would have if each were equal to the mean of its batch."""
    outcomes: Summary
    """The summary of the same outcomes as they are. It is the run's own, unless that resumed a checkpoint
    of format 1 or 2, whose batches had no record of their means."""

    @classmethod
    def of(cls, batch: Summary) -> "BatchMeans":
        return cls(1, batch.moments.n, batch.flattened(), batch)

    def joined(self, batch: Summary, total: Summary | None = None) -> "BatchMeans":
        """Add a batch. `total` is the run's summary with that batch, which saves joining it again."""
        count, _, means, outcomes = self
        size = batch.moments.n
        if total is None or total.moments.n != outcomes.moments.n + size:
            total = outcomes.joined(batch)
        return BatchMeans(count + 1, size, means.joined_flat(batch), total)

    @property
    def full_size(self) -> float:
        return (self.outcomes.moments.n - self.last_size) / (self.batches - 1)

    @property
    def effective_count(self) -> float:
        """The number of equal batches that would average out a shared draw as well as these do."""
        squared_sizes = (self.batches - 1) * self.full_size * self.full_size + self.last_size**2
        return self.outcomes.moments.n**2 / squared_sizes


class BlockMeans(NamedTuple):
    """The means of equal blocks of consecutive outcomes in one batch."""

    means: Array
    """A row for each block, with the components and then the controls. Their number is a power of 2."""
    length: int
    """The outcomes in a block, or with antithetic points the pairs."""
    batch: Summary

    @classmethod
    def of(cls, batch: Summary, columns: Sequence[Columns]) -> "BlockMeans | None":
        """`columns` are the outcomes and any controls. Returns None if the batch is too short."""
        n = batch.moments.n
        most = min(n // _SHORTEST_BLOCK, _MOST_BLOCKS, max(_MOST_BLOCK_MEANS // max(batch.width, 1), 32))
        if most < 2 * _FEWEST_BLOCKS:
            return None
        count = 1 << most.bit_length() - 1
        rows = n // count * (batch.singles.n // n)
        blocks = [x.matrix[: count * rows].reshape(count, rows, x.matrix.shape[1]) for x in columns]
        return cls(np.hstack([x.mean(axis=1, dtype=np.float64) for x in blocks]), n // count, batch)

    def ratios(self, fit: "Residual") -> tuple[list[int], Array]:
        """Return the numbers of blocks as they double in length, and a row of variance ratios for each."""
        means = fit.of_rows(np.ldexp(self.means, self.batch.exponents - fit.total.exponents))
        means = means - means.mean(axis=0)
        counts = []
        between = []
        while len(means) >= _FEWEST_BLOCKS:
            counts.append(len(means))
            between.append(self.length * (len(self.means) // len(means)) * np.square(means).sum(axis=0))
            means = (means[::2] + means[1::2]) / 2
        return counts, fit.ratio(np.array(between), np.array(counts)[:, None], self.batch)


class Residual(NamedTuple):
    """Each component less its fitted multiples of the controls, which is what the error comes from."""

    total: Summary
    """The summary of the run. Everything is converted to its units."""
    coefficients: Array | None = None

    def of_rows(self, rows: Array) -> Array:
        """Return the residuals of rows that hold the components and then the controls."""
        residuals = rows[:, : self.total.width]
        for k, coefficient in enumerate(() if self.coefficients is None else self.coefficients.T):
            residuals = residuals - coefficient * rows[:, self.total.width + k, None]
        return residuals

    def squares(self, summary: Summary) -> Array:
        """Return the sum of the residuals' squared distances from their mean."""
        _, _, moments, regression, _ = summary.in_units(self.total.scaling)
        if self.coefficients is None or regression is None:
            return moments.squares
        among, across = np.hsplit(regression.products, [len(regression.products)])
        predicted = sum(column[:, None] * row for column, row in zip(self.coefficients.T, among, strict=True))
        return moments.squares + (self.coefficients * (predicted - 2 * across.T)).sum(axis=1)

    def ratio(self, between: Array, groups: Any, outcomes: Summary) -> Array:
        """Return the variance ratio, from the sum of squares `between` the groups that `outcomes` form.

        It is NaN where rounding could account for it.
        """
        n = outcomes.moments.n
        width = self.total.width
        overall = self.squares(outcomes)
        sizes = outcomes.in_units(self.total.scaling).magnitudes
        size = sizes[:width]
        if self.coefficients is not None:
            size = size + (abs(self.coefficients) * sizes[width:]).sum(axis=1)
        is_sure = overall > n * np.square(_ROUNDING * size) * n / groups
        is_sure &= overall > _UNEXPLAINED * Residual(self.total).squares(outcomes)
        return np.where(is_sure, between / (groups - 1) / (overall / (n - 1)), math.nan)

    def tails(self, outcomes: Summary) -> tuple[Array, Array]:
        """Return the residuals' `Moments.support`, and how many deviations the furthest one lies out.

        Each is the worst of those of the components, the batches' own residuals and the controls in use.
        """

        def of(x: Moments) -> Array:
            furthest = np.maximum(x.greatest - x.mean, x.mean - x.least) / np.sqrt(x.squares / x.n)
            return np.array([1 / x.support, furthest])

        if self.coefficients is None or outcomes.regression is None:
            worst = of(outcomes.moments)
        else:
            controls = np.where(self.coefficients != 0, of(outcomes.regression.controls)[:, None], 0)
            worst = np.max([of(outcomes.moments), of(outcomes.errors), controls.max(axis=2)], axis=0)
        return 1 / worst[0], worst[1]


def usual_ratio(groups: int, deviations: float) -> float:
    """Return the variance ratio of normal outcomes that is as rare as so many standard deviations.

    The ratio is a chi-square over its degrees of freedom, whose cube root is nearly normal: that is the
    approximation of Wilson and Hilferty.
    """
    variance = 2 / (9 * (groups - 1))
    root = 1 - variance + deviations * math.sqrt(variance)
    return root * root * root


def _surprise(comparisons: int) -> float:
    """Return -ln of the chance of a false alarm that each of so many comparisons may have."""
    return math.log(max(comparisons, 1) / _FALSE_ALARMS)


def _from_a_short_batch(batches: BatchMeans, furthest: Array) -> Array:
    """Return how much a short last batch may add to the ratio, since one large outcome moves its mean far.

    By Bernstein's inequality, the sum of m outcomes is within sqrt(2 s) + 2 s furthest / (3 sqrt(m)) of its
    standard deviations from its mean, but for a chance of exp(-s).
    """
    surprise = _surprise(len(furthest))
    short, full = (
        np.square(math.sqrt(2 * surprise) + 2 * surprise * furthest / (3 * math.sqrt(size)))
        for size in (batches.last_size, batches.full_size)
    )
    return (short - full) / (batches.batches - 1)


def is_too_high(ratio: Array, groups: int, support: Array, comparisons: int) -> NDArray[np.bool_]:
    """Return for which columns independent outcomes would hardly ever give such a variance ratio.

    `support` is about the number of large outcomes that the variance rests on. If they are few, chance may
    put several of them in one group, which raises that group's mean. For j given outcomes that has the
    probability groups**(1 - j), which decides the largest j to allow for. They hold at most the share
    sqrt(j / support) of all the squares, by Cauchy's inequality. The square of their sum is at most j times
    the sum of their squares, so they raise the ratio by at most j - 1 times that share.
    """
    surprise = _surprise(comparisons)
    together = 1 + math.ceil(surprise / math.log(groups))
    allowance = (together - 1) * np.sqrt(together / support)
    return ratio > usual_ratio(groups, math.sqrt(2 * surprise)) + allowance


class Dependence(NamedTuple):
    """How the dependence between outcomes changes the error of each component's mean."""

    inflation: Array
    """The factor by which the variance of the mean exceeds that of independent outcomes, or else 1."""
    freedom: Array
    """The degrees of freedom with which that variance is known."""
    batch_means: Moments
    """The shape of the batches' means, in which each batch counts as one value."""

    @property
    def found(self) -> NDArray[np.bool_]:
        return self.inflation > 1


NO_DEPENDENCE = Dependence(np.ones(1), np.ones(1), Moments(1, np.zeros((1, EACH))))


def dependence_of(fit: Residual, batches: BatchMeans | None, blocks: BlockMeans | None) -> Dependence:
    """Compare the spread between the batches, and that between the blocks, with that of single outcomes."""
    width = fit.total.width
    inflation: Any = np.ones(width)
    freedom: Any = np.ones(width)
    in_blocks = np.zeros(width, bool)
    if blocks:
        counts, ratios = blocks.ratios(fit)
        support, _ = fit.tails(blocks.batch)
        in_blocks = np.any(
            [is_too_high(x, k, support, width) for k, x in zip(counts, ratios, strict=True)], axis=0
        )
        # Blocks that are too short for the dependence understate it, so the largest ratio is taken.
        inflation = np.where(in_blocks, np.max(ratios, axis=0), 1.0)
        freedom = np.array(counts)[np.argmax(ratios, axis=0)] - 1.0
    if batches is None or batches.batches < 2:
        return Dependence(inflation, freedom, NO_DEPENDENCE.batch_means)

    count = batches.batches
    ratio = fit.ratio(fit.squares(batches.means), count, batches.outcomes)
    support, furthest = fit.tails(batches.outcomes)
    in_batches = is_too_high(ratio - _from_a_short_batch(batches, furthest), count, support, width)
    if count >= _ENOUGH_BATCHES:
        # Sorted outcomes also make blocks differ. So the batches must agree, by a ratio that is nearer
        # to that of the blocks than to 1.
        in_batches |= in_blocks & (ratio * ratio > inflation)
        inflation = np.ones(width)
    # In the model of random effects, unequal batches count as fewer equal ones.
    effective = batches.effective_count
    by_batches = 1 + (ratio - 1) * (count - 1) / (effective - 1)
    is_larger = in_batches & (by_batches > inflation)
    return Dependence(
        np.where(is_larger, by_batches, inflation),
        np.where(is_larger, max(effective - 1, 1), freedom),
        batches.means.moments._replace(n=count),
    )


def spread_between(series: Sequence[Summary]) -> BatchMeans:
    """Return the spread between the scramblings of Sobol points, each of which counts as one batch."""
    return functools.reduce(BatchMeans.joined, series[1:], BatchMeans.of(series[0]))


def dependence_of_controls(
    total: Summary, batches: BatchMeans | None, blocks: BlockMeans | None
) -> Dependence:
    """Return `dependence_of` for the controls in place of the outcomes."""

    def controls_in(summary: Summary) -> Summary:
        controls = summary.regression.controls  # type: ignore[union-attr]
        return Summary((), controls, controls, None, summary.exponents[summary.width :])

    if batches:
        batches = batches._replace(means=controls_in(batches.means), outcomes=controls_in(batches.outcomes))
    if blocks:
        blocks = blocks._replace(means=blocks.means[:, total.width :], batch=controls_in(blocks.batch))
    return dependence_of(Residual(controls_in(total)), batches, blocks)
