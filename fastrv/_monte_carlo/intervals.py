"""Confidence intervals for a mean that keep their level for rare events and skewed outcomes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .moments import Array, Moments
from .sampling_laws import beta_quantile, student_quantile

_SURELY_NORMAL = 1000
"""A mean whose error rests on so many outcomes needs no correction."""


def student(mean: Array, stderr: Array, freedom: float | Array, tail: float) -> tuple[Array, Array]:
    reach = student_quantile(freedom, tail) * stderr
    return mean - reach, mean + reach


def for_skewed(
    mean: Array, stderr: Array, freedom: int | Array, shape: Moments, tail: float
) -> tuple[Array, Array]:
    """Student's interval, widened toward a long tail by Hall's transformation of the statistic.

    Heavy tails also make the standard error itself less sure, which lowers its degrees of freedom.

    Hall (1992), "On the removal of skewness by transformation", J. R. Statist. Soc. B 54, 221-228.
    """
    doubtful = (shape.support < _SURELY_NORMAL) & (shape.kurtosis > 3)
    freedoms = np.where(
        doubtful, np.clip(2 * shape.n / np.maximum(shape.kurtosis - 1, 1), 1, freedom), freedom
    )
    t = student_quantile(freedoms, tail)
    a = np.where(shape.support < _SURELY_NORMAL, abs(shape.skewness) / (3 * np.sqrt(shape.n)), 0)
    root = np.array(list(map(math.cbrt, 1 - 3 * a * (t + a / 2))))  # NumPy's own depends on the CPU.
    longer = np.where(a > 0, np.maximum(3 * (t + a / 2) / (1 + root + root * root), t), t)
    return mean - np.where(shape.skewness < 0, longer, t) * stderr, mean + np.where(
        shape.skewness > 0, longer, t
    ) * stderr


def unseen_tail(scramblings: Sequence[Moments]) -> Array:
    """How much further to reach, up or down, with Sobol points.

    They leave little error except in a long tail, where each scrambling has one point. Most runs then miss
    the rare point that would make up the mean. The spread of those points tells how large it might be. The
    factor is the least whole one that kept 95% for a lognormal outcome with a sigma of 2.
    """
    least, greatest = np.array([(each.least, each.greatest) for each in scramblings]).swapaxes(0, 1)
    up = greatest.max(0) - np.median(greatest, 0)
    down = np.median(least, 0) - least.min(0)
    return 4 * (up - down) / sum(each.n for each in scramblings)


def with_unseen_steps(mean: Array, low: Array, high: Array, step: Array, tail: float) -> tuple[Array, Array]:
    """Widened for as many steps of this size as may well have failed to come."""
    unseen = -math.log(tail) * step
    return mean - np.sqrt(np.square(mean - low) + unseen * unseen), mean + np.sqrt(
        np.square(high - mean) + unseen * unseen
    )


def for_counts(moments: Moments, tail: float) -> tuple[Any, Array, Array]:
    """Which components are 0 or one other value, and for those the interval of Clopper and Pearson.

    Clopper and Pearson (1934), "The use of confidence or fiducial limits illustrated in the case of the
        binomial", Biometrika 26, 404-413.
    """
    n = moments.n
    least = moments.least
    greatest = moments.greatest
    value = np.where(least < 0, least, np.where(greatest > 0, greatest, 1.0))
    hits = np.clip(np.round(moments.mean / value * n), 0, n)
    two_valued = abs(moments.squares / value / value - hits * (n - hits) / n) <= 1e-9 * np.minimum(
        hits, n - hits
    )
    applies = two_valued & ((least == 0) | (greatest == 0) | ((least == 1) & (greatest == 1)))
    hits = np.where(applies, hits, 0)  # The others' are not used.
    low = np.where(hits > 0, beta_quantile(np.maximum(hits, 1), n - hits + 1, tail, False), 0) * value
    high = np.where(hits < n, beta_quantile(hits + 1, np.maximum(n - hits, 1), tail, True), 1) * value
    return applies, np.minimum(low, high), np.maximum(low, high)
