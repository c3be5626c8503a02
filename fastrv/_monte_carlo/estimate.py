"""From a run's summaries to its result."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from . import intervals
from .columns import Columns
from .histogram import Histogram
from .moments import Array, Moments
from .regression import Regression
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
    agrees: Any
    """For each component, whether its replicates nearly all agree: the pairs, residuals or scramblings."""
    unused: Any
    """For each control, whether it is left out because its mean is not the one that was given."""

    @property
    def step(self) -> Array:
        """The most that the mean would move if one outcome went from one end of its range to the other."""
        return (self.total.singles.greatest - self.total.singles.least) / self.total.singles.n


def fit_of(totals: Sequence[Summary], settings: Settings) -> Fit:
    """Sobol points are not independent, but their scramblings are. So the error comes from their means."""
    total = functools.reduce(Summary.joined, totals)
    (_, singles, moments, regression), known = total, np.array(settings.control_means or ())
    unused = np.zeros(0, bool) if regression is None else regression.contradicts(known)
    rounding = 2.0**-48 * singles.magnitude
    if len(totals) > 1:
        means = Columns.of("means", np.array([each.moments.mean for each in totals]), len(totals))
        moments, middle = Moments.of(means)[0], np.sort(means.matrix, 0)[len(totals) // 2]
        agrees = (abs(means.matrix - middle) <= rounding).sum(axis=0) > len(totals) / 2
        if regression is not None:
            own = np.array([each.regression.controls.mean for each in totals if each.regression is not None])
            regression = Regression.of(
                means, moments, Columns.of("means", own, len(totals)), regression.rounding
            )
            agrees |= np.sqrt(regression.residuals.squares / len(totals)) <= rounding
    else:
        errors = total.errors
        is_rounding = np.sqrt(errors.squares / errors.n) <= rounding + 1e-10 * np.sqrt(
            singles.squares / singles.n
        )
        is_plain = regression is None and settings.points == "random"
        agrees = (is_rounding | (errors.support < min(ENOUGH, errors.n / 100))) & (not is_plain)
    if regression is None:
        mean, stderr, freedom = moments.mean, moments.stderr, moments.n - 1
    else:
        mean, stderr, freedom = regression.adjusted(moments, known, unused)
    fit = Fit(mean, stderr, freedom, total, totals, agrees, unused)
    # Agreement does not prove an error of 0: the next replicate might have had one outcome more on a step.
    return fit._replace(stderr=np.where(agrees, np.sqrt(stderr * stderr + fit.step * fit.step), stderr))


def _limit(mean: Any, settings: Settings) -> Any:
    return np.maximum(settings.target_stderr or 0.0, (settings.target_relative or 0.0) * abs(mean))


def is_precise(fit: Fit, settings: Settings) -> bool:
    return bool(np.all(fit.stderr <= _limit(fit.mean, settings)))


def is_far_from_precise(total: Summary, settings: Settings) -> bool:
    """A quick look at the first component of a run that has one series."""
    if not len(table := total.errors.table):
        return False
    stderr, (*_, least, greatest) = math.sqrt(table.item(2)) / total.errors.n, total.singles.table[0].tolist()
    size = (
        abs(sum(total.moments.table[0, :2].tolist())) if total.regression is None else max(greatest, -least)
    )
    return stderr > 1.001 * max(settings.target_stderr or 0.0, (settings.target_relative or 0.0) * size)


def support_of(fit: Fit) -> Array:
    """The outcomes that each component's error rests on. Where replicates agree, the step allows for them."""
    return np.where(fit.agrees, fit.total.singles.support, fit.total.errors.support)


def _interval(fit: Fit, settings: Settings, tail: float) -> tuple[Array, Array]:
    _, singles, moments, regression = fit.total
    low, high = intervals.for_skewed(fit.mean, fit.stderr, max(fit.freedom, 1), fit.total.errors, tail)
    counted, least, most = intervals.for_counts(moments, tail)
    counted &= (moments.least < moments.greatest) | (singles.least == singles.greatest)
    if settings.series > 1:  # With few hits, the scramblings' means are far from normal.
        few = support_of(fit) < ENOUGH * settings.series
        plain, counted = intervals.student(fit.mean, fit.stderr, fit.freedom, tail), counted & few
        low, high = np.where(few, low, plain[0]), np.where(few, high, plain[1])
    # Beside a smooth part, scramblings can agree on a step without being equal.
    may_miss = fit.agrees | (settings.series > 1)
    wider = intervals.with_unseen_steps(fit.mean, low, high, fit.step, tail)
    low, high = np.where(may_miss, wider, (low, high))
    if settings.series > 1:
        unseen = intervals.unseen_tail([each.errors for each in fit.series])
        low, high = low + np.minimum(unseen, 0), high + np.maximum(unseen, 0)
    if regression is None:
        low, high = np.where(counted, least, low), np.where(counted, most, high)
        low = np.where(singles.least == 0, np.maximum(low, 0), low)
    return low, high


def estimate_of(fit: Fit, histograms: Sequence[Histogram], settings: Settings, confidence: float) -> Estimate:
    tail, shape = (1 - confidence) / 2, fit.total.shape
    numbers = fit.mean, fit.stderr, *_interval(fit, settings, tail)
    mean, stderr, *ends = (x.reshape(shape) if shape else x.item() for x in numbers)
    found = mean, stderr, fit.total.singles.n, (ends[0], ends[1]), confidence
    if not histograms:
        return Estimate(*found)
    levels, together = np.array(settings.quantiles), 2 if settings.points == "antithetic" else 1
    columns = [each.results(levels, tail, together) for each in histograms]
    return Estimate(
        *found,
        levels,
        *(np.stack(each, -1).reshape(*each[0].shape, *shape) for each in zip(*columns, strict=True)),
    )
