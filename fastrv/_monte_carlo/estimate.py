"""From a run's summaries to its result."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from .moments import Array, Moments, Regression
from .settings import Settings
from .summaries import Summary

ENOUGH, HANDFUL = 40, 10
"""A run stops early only if its error rests on ENOUGH outcomes. It warns if that is not even a HANDFUL."""
_MOST_SHOWN = 6


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """What `monte_carlo` found. If an outcome is a row, each float here is an array of that shape.

    Attributes
    ----------
    mean, stderr : float
        The estimate of the mean, and its standard error.
    n : int
        The number of outcomes used.
    interval : two floats
        The confidence interval of the mean.
    confidence : float
        The level of all the intervals.
    levels : ndarray or None
        The `quantiles` that were asked for. The rest have an item for each.
    quantiles : ndarray or None
        The least outcome that has at least that share of all at or below it: the value at risk.
    quantile_intervals : ndarray or None
        A row (low, high) for each. An end is infinite if the run was too short to bound the quantile.
    tail_means : ndarray or None
        The mean of the share of the outcomes above each quantile: the expected shortfall.

    Examples
    --------
    >>> found = fastrv.monte_carlo(lambda rng, count: rng.random(count), 1000, rng=1)
    >>> found.interval[0] < found.mean < found.interval[1]
    True
    """

    __module__ = "fastrv._monte_carlo"

    mean: Any
    stderr: Any
    n: int
    interval: tuple[Any, Any]
    confidence: float
    levels: Any = None
    quantiles: Any = None
    quantile_intervals: Any = None
    tail_means: Any = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimate) and all(
            np.array_equal(getattr(self, field.name), getattr(other, field.name)) for field in fields(self)
        )

    def __repr__(self) -> str:
        def interval(ends: Any, error: Any) -> str:
            return f"{100 * self.confidence:g}% interval ({_shown(ends[0], error)}, {_shown(ends[1], error)})"

        mean = f"mean {_shown(self.mean, self.stderr)} ± {_shown(self.stderr, self.stderr)}"
        lines = [f"{mean}, {interval(self.interval, self.stderr)}, n = {self.n:,}"]
        for k, level in enumerate(() if self.levels is None else self.levels):
            error = np.diff(ends := self.quantile_intervals[k], axis=0)[0] / 4
            value, above = _shown(self.quantiles[k], error), _shown(self.tail_means[k], error)
            lines.append(f"quantile {level:g}: {value}, {interval(ends, error)}, mean above {above}")
        return "Estimate(" + "\n         ".join(lines) + ")"


def _shown(x: Any, error: Any) -> str:
    """To the second digit of the error."""
    if np.ndim(x):
        items = list(map(_shown, x[:_MOST_SHOWN], np.broadcast_to(error, x.shape)))
        return f"[{', '.join(items + ['...'] * (len(x) > _MOST_SHOWN))}]"
    if not (0 < error < math.inf and 0 < abs(x) < math.inf):
        return f"{x:.6g}"
    digits = math.floor(math.log10(abs(x))) - math.floor(math.log10(error)) + 2
    return f"{x:#.{min(max(digits, 1), 17)}g}".rstrip(".")


class Fit(NamedTuple):
    mean: Array
    stderr: Array
    freedom: int
    total: Summary
    series: Sequence[Summary]

    @property
    def shape(self) -> Moments:
        return self.total.errors


def fit_of(totals: Sequence[Summary], settings: Settings) -> Fit:
    """Sobol points are not independent, but their scramblings are. So the error comes from their means."""
    total = functools.reduce(Summary.joined, totals)
    moments, regression = total.moments, total.regression
    if len(totals) > 1:
        moments = Moments.of(means := np.column_stack([each.moments.mean for each in totals]))
        if controls := [each.regression.controls.mean for each in totals if each.regression is not None]:
            regression = Regression.of(means, np.column_stack(controls), moments)
    if regression is None:
        return Fit(moments.mean, moments.stderr, moments.n - 1, total, totals)
    return Fit(*regression.adjusted(moments, np.array(settings.control_means)), total, totals)


def is_precise(fit: Fit, settings: Settings) -> bool:
    absolute, relative = settings.target_stderr, settings.target_relative
    limit = np.maximum(absolute or 0.0, (relative or 0.0) * abs(fit.mean))
    return bool(np.all(fit.stderr <= limit))


def rests_on_few(fit: Fit, fewest: float) -> Any:
    """For each component. One that controls explain entirely is judged by its own outcomes."""
    own = fit.total.moments
    return np.where(fit.shape.squares > 1e-20 * own.squares, fit.shape.support, own.support) < fewest


def estimate_of(fit: Fit, settings: Settings, confidence: float) -> Estimate:
    from . import intervals

    tail, (shape, moments, regression, histograms) = (1 - confidence) / 2, fit.total
    low, high = intervals.for_skewed(fit.mean, fit.stderr, max(fit.freedom, 1), fit.shape, tail)
    counted, least, most = intervals.for_counts(moments, tail)
    if settings.series > 1:  # With few hits, the scramblings' means are far from normal.
        few = rests_on_few(fit, ENOUGH * settings.series)
        plain, counted = intervals.student(fit.mean, fit.stderr, fit.freedom, tail), counted & few
        low, high = np.where(few, low, plain[0]), np.where(few, high, plain[1])
        unseen = intervals.unseen_tail([each.errors for each in fit.series])
        low, high = low + np.minimum(unseen, 0), high + np.maximum(unseen, 0)
    if regression is None:
        low, high = np.where(counted, least, low), np.where(counted, most, high)
        low = np.where(moments.least == 0, np.maximum(low, 0), low)
    mean, stderr, *ends = (x.reshape(shape) if shape else x.item() for x in (fit.mean, fit.stderr, low, high))
    together = 2 if settings.points == "antithetic" else 1
    found = mean, stderr, moments.n * together, (ends[0], ends[1]), confidence
    if not histograms:
        return Estimate(*found)
    levels = np.array(settings.quantiles)
    columns = [
        (h.quantiles(levels), np.transpose(h.intervals(levels, tail, together)), h.tail_means(levels))
        for h in histograms
    ]
    return Estimate(
        *found,
        levels,
        *(np.stack(each, -1).reshape(*each[0].shape, *shape) for each in zip(*columns, strict=True)),
    )
