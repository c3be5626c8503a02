"""The result of a run, with its intervals."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from .._runtime.checks import warn
from . import intervals
from .columns import MOST_SHOWN, columns_phrase
from .fit import ENOUGH, HANDFUL, Fit, is_precise
from .moments import Array
from .progress import Progress
from .quantiles import quantiles_of
from .sampling_laws import normal_quantile, student_quantile
from .settings import Settings


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """What `monte_carlo` found. If an outcome is a row, each float here is an array of that shape,
    and so is `dependent`.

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
    dependent : bool
        Whether the outcomes were found to depend on each other. The standard error and the intervals are
        then wider than those of independent outcomes, and come from the spread between batches.
    target_met : bool or None
        Whether the run reached `target_stderr` or `target_relative`. It is False if the run ended at `n`
        first, and None if there was no target.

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
    dependent: Any = field(default=False, compare=False)
    target_met: bool | None = field(default=None, compare=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimate) and all(
            np.array_equal(getattr(self, x.name), getattr(other, x.name)) for x in fields(self) if x.compare
        )

    def __repr__(self) -> str:
        def interval(ends: Any, error: Any) -> str:
            return f"{100 * self.confidence:g}% interval ({_shown(ends[0], error)}, {_shown(ends[1], error)})"

        mean = f"mean {_shown(self.mean, self.stderr)} ± {_shown(self.stderr, self.stderr)}"
        lines = [f"{mean}, {interval(self.interval, self.stderr)}, n = {self.n:,}"]
        for k, level in enumerate(() if self.levels is None else self.levels):
            ends = self.quantile_intervals[k]
            with np.errstate(all="ignore"):
                # A 95% interval is about four standard errors wide. Dividing first avoids an overflow.
                error = ends[1] / 4 - ends[0] / 4
            value = _shown(self.quantiles[k], error)
            above = _shown(self.tail_means[k], error)
            lines.append(f"quantile {level:g}: {value}, {interval(ends, error)}, mean above {above}")
        if np.any(self.dependent):
            where = columns_phrase(np.shape(self.dependent), np.flatnonzero(self.dependent))
            lines.append(f"the outcomes are not independent{where}, so the error has been widened for that")
        if self.target_met is False:
            lines.append("the target was not reached: the run ended at its largest n")
        return "Estimate(" + "\n         ".join(lines) + ")"


def _shown(x: Any, error: Any) -> str:
    """Format a number, or an array of numbers, down to the second significant digit of its `error`."""
    if np.ndim(x):
        items = list(map(_shown, x[:MOST_SHOWN], np.broadcast_to(error, x.shape)))
        return f"[{', '.join(items + ['...'] * (len(x) > MOST_SHOWN))}]"
    if not (0 < error < math.inf and 0 < abs(x) < math.inf):
        return f"{x:.6g}"
    digits = math.floor(math.log10(abs(x))) - math.floor(math.log10(error)) + 2
    return f"{x:#.{min(max(digits, 1), 17)}g}".rstrip(".")


def _interval(fit: Fit, settings: Settings, tail: float) -> tuple[Array, Array]:
    """Return the ends of each component's confidence interval, in the units of `fit.total`.

    The interval is Student's, widened for skewness, for dependence, and for jumps or tails that the sample
    may have missed. Outcomes that count an event get the exact binomial interval instead, where it applies.
    `tail` is the probability that the interval leaves out on each side.
    """
    _, singles, moments, regression, _ = fit.total
    low, high = intervals.for_skewed(fit.mean, fit.stderr, max(fit.freedom, 1), fit.total.errors, tail)
    counted, least, most = intervals.for_counts(moments, tail)
    counted &= (moments.least < moments.greatest) | (singles.least == singles.greatest)
    counted &= ~fit.dependence.found
    if settings.series > 1:  # With few hits, the scramblings' means are far from normal.
        few = fit.support < ENOUGH * settings.series
        plain = intervals.student(fit.mean, fit.stderr, fit.freedom, tail)
        counted = counted & few
        low = np.where(few, low, plain[0])
        high = np.where(few, high, plain[1])
    elif (dependence := fit.dependence).found.any():
        wide = intervals.for_skewed(fit.mean, fit.stderr, dependence.freedom, dependence.batch_means, tail)
        low, high = np.where(
            dependence.found, (np.minimum(low, wide[0]), np.maximum(high, wide[1])), (low, high)
        )
    # Scramblings may all miss the same jump and yet differ, if the outcome also has a smooth part.
    may_miss = fit.agrees | (settings.series > 1)
    wider = intervals.with_unseen_steps(fit.mean, low, high, fit.step, tail)
    low, high = np.where(may_miss, wider, (low, high))
    if settings.series > 1:
        unseen = intervals.unseen_tail([each.errors for each in fit.series])
        low = low + np.minimum(unseen, 0)
        high = high + np.maximum(unseen, 0)
    if regression is None:
        low = np.where(counted, least, low)
        high = np.where(counted, most, high)
        low = np.where(singles.least == 0, np.maximum(low, 0), low)
    return low, high


def _group_sizes(inflation: Array, freedom: Array, settings: Settings, tail: float) -> list[int]:
    """Return, for each component's quantiles, how many outcomes count as one independent value."""
    # A quantile's interval takes the inflation as known. The factor (t / z)**2 allows for its estimation.
    sizes = np.ones(len(inflation))
    widening = np.square(student_quantile(freedom[inflation > 1], tail) / normal_quantile(tail))
    sizes[inflation > 1] = np.ceil(inflation[inflation > 1] * widening)
    return [int(size) * (2 if settings.points == "antithetic" else 1) for size in sizes]


def _is_doubtful(fit: Fit, fewest: float) -> Any:
    """Return which standard errors rest on fewer than `fewest` outcomes, and on less than 1% of all."""
    return fit.rests_on_fewer(min(fewest, fit.total.moments.n / 100))


def warn_of_doubts(fit: Fit, settings: Settings) -> None:
    """Warn of controls that were left out, and of standard errors that rest on too few outcomes."""
    for k in np.flatnonzero(fit.unused):
        warn(f"control {k} is not used, since its mean is far from control_means[{k}]", RuntimeWarning)
    doubts = _is_doubtful(fit, ENOUGH if settings.has_target and is_precise(fit, settings) else HANDFUL)
    counts = np.round(fit.support)
    for columns in np.flatnonzero(doubts & (counts == 0)), np.flatnonzero(doubts & (counts > 0)):
        if len(columns):
            count = int(counts[columns].min())
            cause = (
                f"rests on only about {count} of the outcomes"
                if count
                else "is 0 because all the outcomes are equal"
            )
            where = columns_phrase(fit.total.shape, columns)
            warn(
                f"the standard error {cause}{where}, so it may be far too small: use a larger n",
                RuntimeWarning,
            )


def estimate_of(fit: Fit, progress: Progress, settings: Settings, confidence: float) -> Estimate:
    """Return the `Estimate` of a finished run, in the units and the shape in which `f` returns outcomes."""
    tail = (1 - confidence) / 2
    shape = fit.total.shape

    def shaped(row: Any) -> Any:
        return row.reshape(shape) if shape else row.item()

    mean, stderr, low, high = (
        shaped(fit.total.unscaled(row)) for row in (fit.mean, fit.stderr, *_interval(fit, settings, tail))
    )
    found = Estimate(
        mean, stderr, fit.total.singles.n, (low, high), confidence, dependent=shaped(fit.dependence.found)
    )
    if settings.has_target:
        found = replace(found, target_met=is_precise(fit, settings) and not _is_doubtful(fit, ENOUGH).any())
    if not progress.histograms:
        return found
    levels = np.array(settings.quantiles)
    inflation, freedom = progress.dependence_of_quantiles(settings)
    columns = quantiles_of(
        progress.histograms, levels, tail, _group_sizes(inflation, freedom, settings, tail)
    )
    quantiles, ends, means = (
        np.stack(x, -1).reshape(*x[0].shape, *shape) for x in zip(*columns, strict=True)
    )
    return replace(
        found,
        levels=levels,
        quantiles=quantiles,
        quantile_intervals=ends,
        tail_means=means,
        dependent=shaped(inflation > 1),
    )
