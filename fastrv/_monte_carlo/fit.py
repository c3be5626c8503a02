"""Computes a run's mean, and the standard error of that mean, from its summaries.

The error comes from independent *replicates*: the outcomes, the means of antithetic pairs, or the means of
the scramblings of Sobol points. With controls, it comes from the residuals of those replicates.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .columns import Columns
from .dependence import (
    NO_DEPENDENCE,
    Dependence,
    Residual,
    dependence_of_controls,
    spread_between,
)
from .moments import ORDINARY, Array, Moments
from .progress import Progress
from .regression import Mean, Regression
from .settings import Settings
from .summaries import Summary, in_common_units

Flags = NDArray[np.bool_]

ENOUGH = 40
"""A run stops early only if its standard error rests on this many outcomes: see `Moments.support`."""
HANDFUL = 10
"""A run warns if its standard error rests on fewer outcomes than this."""
_ROUNDING = 2.0**-48
"""Values that differ by at most this share of the outcomes' magnitude count as equal."""
_CANCELLED = 1e-10
"""If pairs or controls leave only this share of the outcomes' standard deviation, the rest is rounding."""


class Fit(NamedTuple):
    """The estimate of each component, in the units of `total`."""

    mean: Array
    stderr: Array
    freedom: int
    """The degrees of freedom of the standard error, if the outcomes are independent."""
    coefficients: Array | None
    total: Summary
    series: Sequence[Summary]
    agrees: Flags
    """For each component, whether its replicates nearly all agree: the pairs, residuals or scramblings."""
    unused: Flags
    """For each control, whether it is left out because its mean is not the one that was given."""
    dependence: Dependence = NO_DEPENDENCE

    @property
    def step(self) -> Array:
        """For each component, the outcomes' range over their number: the most that one outcome moves the
        mean.
        """
        return _step(self.total)

    @property
    def support(self) -> Array:
        """About how many outcomes each standard error rests on.

        Where the replicates agree, the error comes from `step`, so this is the support of the single
        outcomes.
        """
        return np.where(self.agrees, self.total.singles.support, self.total.errors.support)

    def rests_on_fewer(self, fewest: float) -> Flags:
        """Return which components have a standard error that rests on fewer than `fewest` outcomes.

        A constant component is exempt if another one varies, unless it is 0 or 1: that may be the indicator
        of a rare event.
        """
        least = self.total.singles.least
        greatest = self.total.singles.greatest
        is_fixed = (least == greatest) & (least != 0) & (self.total.unscaled(least) != 1)
        return (self.support < fewest) & ~(is_fixed & ~is_fixed.all())


def fit_of(progress: Progress, settings: Settings) -> Fit:
    """Estimate the mean and its standard error, and widen the error if the outcomes depend on each other."""
    return _with_dependence(_as_if_independent(progress, settings), progress, settings)


def _as_if_independent(progress: Progress, settings: Settings) -> Fit:
    """Return the fit on the assumption that the replicates are independent."""
    series = progress.totals
    if any(each.scaling is not None for each in series):
        series = tuple(in_common_units(series))
    total = functools.reduce(Summary.joined, series)
    known = _known_means(total, settings)
    unused = _contradicted_controls(total, known, progress)
    if settings.series > 1:
        mean, agrees = _from_scramblings(series, total, known, unused)
    else:
        mean = _mean_of(total.moments, total.regression, known, unused)
        agrees = _pairs_or_residuals_agree(total)
    # Replicates that agree do not prove an error of 0. In the next one, an outcome might fall on the other
    # side of a jump, so one `_step` is added in quadrature.
    stderr = np.where(agrees, np.sqrt(np.square(mean.stderr) + np.square(_step(total))), mean.stderr)
    return Fit(mean.value, stderr, mean.freedom, mean.coefficients, total, series, agrees, unused)


def _with_dependence(fit: Fit, progress: Progress, settings: Settings) -> Fit:
    """Return the fit with its `dependence`, and with the standard error widened for that.

    An error that comes from the scramblings of Sobol points already includes any dependence.
    """
    dependence = progress.dependence(Residual(fit.total, fit.coefficients), settings)
    stderr = fit.stderr if settings.series > 1 else fit.stderr * np.sqrt(dependence.inflation)
    return fit._replace(stderr=stderr, dependence=dependence)


def _step(total: Summary) -> Array:
    """Return how far the mean would move if one outcome went from one end of its range to the other."""
    return (total.singles.greatest - total.singles.least) / total.singles.n


def _known_means(total: Summary, settings: Settings) -> Array:
    """Return `control_means` in the units of `total`, clipped so that their squares stay finite.

    The bound is 2**64 times any scaled control, so only a mean that is absurdly far off is changed.
    """
    known = np.ldexp(np.array(settings.control_means or ()), -total.exponents[total.width :])
    return np.clip(known, -(2.0**64) * ORDINARY, 2.0**64 * ORDINARY)


def _contradicted_controls(total: Summary, known: Array, progress: Progress) -> Flags:
    """Return which controls are too far from their known means, even after allowing for dependence."""
    if total.regression is None:
        return np.zeros(0, bool)
    if not (unused := total.regression.contradicts(known)).any():
        return unused
    batches = progress.batch_means or spread_between(progress.totals)
    return total.regression.contradicts(
        known, dependence_of_controls(total, batches, progress.blocks).inflation
    )


def _mean_of(moments: Moments, regression: Regression | None, known: Array, unused: Flags) -> Mean:
    if regression is None:
        return Mean(moments.mean, moments.stderr, moments.n - 1)
    return regression.adjusted(moments, known, unused)


def _pairs_or_residuals_agree(total: Summary) -> Flags:
    """Return where antithetic pairs or controls have left no variance, or that of only a few values."""
    singles = total.singles
    errors = total.errors
    if total.regression is None and errors.n == singles.n:
        return np.zeros(total.width, bool)
    rounding = _ROUNDING * singles.magnitude + _CANCELLED * np.sqrt(singles.squares / singles.n)
    return (np.sqrt(errors.squares / errors.n) <= rounding) | (errors.support < min(ENOUGH, errors.n / 100))


def _from_scramblings(
    series: Sequence[Summary], total: Summary, known: Array, unused: Flags
) -> tuple[Mean, Flags]:
    """Return the mean of Sobol outcomes, and for which components most of the scramblings agree.

    Sobol points are not independent, but their scramblings are. So each scrambling's mean is one replicate.
    """
    count = len(series)
    rounding = _ROUNDING * total.singles.magnitude
    means = Columns.of("means", np.array([each.moments.mean for each in series]), count)
    moments = Moments.of(means)[0]
    regression = None
    median = np.sort(means.matrix, 0)[count // 2]
    agrees = (abs(means.matrix - median) <= rounding).sum(axis=0) > count / 2
    if total.regression is not None:
        rows = [each.regression.controls.mean for each in series if each.regression]
        controls = Columns.of("means", np.array(rows), count)
        regression = Regression.of(
            means, moments, controls, Moments.of(controls)[0], total.regression.rounding
        )
        agrees |= np.sqrt(regression.residuals.squares / count) <= rounding
    return _mean_of(moments, regression, known, unused), agrees


def is_precise(fit: Fit, settings: Settings) -> bool:
    """Return whether every standard error is within one of the targets."""
    absolute = fit.total.unscaled(fit.stderr) <= (settings.target_stderr or -math.inf)
    return bool(np.all(absolute | (fit.stderr <= (settings.target_relative or 0.0) * abs(fit.mean))))


def may_stop(progress: Progress, settings: Settings) -> bool:
    """Return whether the run has reached its target, with an error that rests on enough outcomes."""
    if not settings.may_stop_after(progress.batches):
        return False
    if settings.series == 1 and _is_far_from_precise(progress.totals[0], settings):
        return False
    fit = _as_if_independent(progress, settings)
    if not is_precise(fit, settings) or fit.rests_on_fewer(ENOUGH).any():
        return False
    fit = _with_dependence(fit, progress, settings)
    # The error of dependent outcomes rests on the means of their batches, so there must be enough of those.
    too_few = fit.dependence.found & (fit.dependence.batch_means.support < HANDFUL)
    return is_precise(fit, settings) and (settings.series > 1 or not too_few.any())


def _is_far_from_precise(total: Summary, settings: Settings) -> bool:
    """Return whether a lower bound on the first component's standard error already misses the targets.

    This cheap test spares most batches the cost of a full fit.
    """
    if not total.width:
        return False
    stderr = math.sqrt(total.errors.squares.item(0)) / total.errors.n
    origin, offset, _, _, _, least, greatest, _ = total.singles.table[0].tolist()
    size = abs(origin + offset) if total.regression is None else max(greatest, -least)
    absolute = settings.target_stderr or 0.0
    if total.scaling is not None:
        absolute = np.ldexp(absolute, -total.scaling[0])
    # The margin of 0.1% leaves a close case to the full fit, whose rounding differs.
    return bool(stderr > 1.001 * max(absolute, (settings.target_relative or 0.0) * size))
