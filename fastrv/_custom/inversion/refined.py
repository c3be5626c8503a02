"""Far tails and densities for the laws that are known only from a table or from one function.

A sampling table is right to 1e-10 in probability, which says nothing about a tail of 1e-20. These laws go
back to the function that the table was made from. This module imports SciPy: load it late.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._laws.law import Law, discrete_parts, least_where, unless_nan
from ..._laws.numerics import GAUSS_NODES, GAUSS_WEIGHTS, column, replaced
from .fitting import U_ERROR
from .interpolated import TINY, Interpolated
from .probing import FARTHEST
from .user_functions import POINTS_AT_ONCE, Array, ArrayFunction

_TABLE_SUFFICES = 1e-2
"""For a larger tail probability than this, the table has about 9 digits."""
_TABLE_QUANTILE_SUFFICES = 1e-4
"""For a larger tail probability than this, the table's quantile is used.

The u-error is then at most a millionth of the tail. A quantile further out is searched for.
"""
_NEWTON_STEPS = 3
"""The steps that improve a table's quantile. Each doubles its digits, of which it may have few far out."""
_NEWTON_TOLERANCE = 1e-10
"""An improved quantile is kept if its tail probability has this relative error at most."""
_MOST_DISAGREEMENT = 3 * U_ERROR
"""A refined tail must be this close to the table's, whose error is `U_ERROR`. Otherwise it is discarded."""

# Integrating a density over panels.
_DOUBLINGS = 1100
"""The most panels that double or halve in width.

2**1100 exceeds the ratio of `FARTHEST` to a width of 1e-30.
"""
_PANELS_AT_ONCE = 8
"""The panels that are integrated in one call on the way out.

The first such block without mass ends the tail.
"""
_PANEL_TOLERANCE = 1e-11
"""A panel is halved until its halves confirm its mass to this relative error, a tenth of the u-error."""
_MOST_HALVINGS = 40
"""The most rounds of halving, which shrink a panel 1e12 times.

At a jump or a pole, halves may never agree.
"""
_MOST_OPEN_PANELS = 1 << 14
"""Halving stops if this many panels need it at once. That bounds the work on a noisy density."""

# Judging whether a function of probabilities hides its upper tail.
_LEAST_RESOLVED = 1e-12
"""A probability that is computed as 1 minus a float has 4 digits down to here."""
_LAST_TAIL = 2.0**-52
"""The furthest tail that is looked at: two floats below a probability of 1."""
_FADING = 0.01
"""A tail fades out, and does not end abruptly, if it still grows by this share beyond `_LEAST_RESOLVED`.

The growth is that of the quantile up to `_LAST_TAIL`, as a share of its distance from the median.
"""

# Numerical derivatives.
_STEP_SHARES = 2.0 ** -np.arange(44)
"""The steps that are tried, as shares of the longest.

The last is 1e-13, where rounding leaves about 3 digits.
"""
_RICHARDSON_FACTORS = 2, 4, 8
"""With steps that halve, the factor 2**k removes the error term of order step**k."""
_ROUNDING_GAIN = 16
"""The rounding error of a slope, in floats of the function's value for each step.

The extrapolations can amplify it by 3 * 5/3 * 9/7 = 6.4, and the slope is a difference of two values.
"""
_REFUTING_ERRORS = 10
"""Two slopes contradict each other if they differ by this many times the sum of their estimated errors."""

# The density of a quantile function.
_LEAST_Q = 2.0**-1022
"""The least probability that the function is given: the least normal float."""
_GREATEST_Q = 1 - 2.0**-53
"""The greatest probability that the function is given: the last float below 1."""
_LONGEST_STEP = 0.4
"""The longest step in probability. It points toward 0.5, and so stays inside (0, 1)."""
_STEP_PER_TAIL = 2.0**30
"""The longest step is at most this many times the tail probability.

The shortest is then at most 2**-13 of the tail.
"""
_LEAST_LENGTH = 1e-300
"""This is added to a step or a tolerance, to keep it clear of 0 and of the subnormal floats."""
_BLUR_FLOATS = 8
"""ppf(cdf(x)) may miss x by the effect of this many floats, both in x and in the probability."""
_PPF_TOLERANCE = 1e-9
"""It may also miss by this share of x, for the error of the user's function. A larger miss is a jump."""


class _Refined(Law):
    """A law that passes each question on to a rougher law, and improves the far tails where it can."""

    def __init__(self, rough: Any) -> None:
        self._rough = rough

    def unchecked(self) -> Any:
        return self._rough

    def discrete_parts(self) -> list[Any]:
        return discrete_parts(self._rough)

    def support(self) -> tuple[Any, Any]:
        return self._rough.support()

    def _better_tail(self, x: Array, upper: bool) -> Array:
        """Return a small tail probability with all its digits, or NaN."""
        return np.full(x.shape, math.nan)

    @np.errstate(all="ignore")
    def _tail(self, x: Any, upper: bool) -> Any:
        rough = self._rough.sf(x) if upper else self._rough.cdf(x)
        low, high = self.support()
        is_small = (rough < _TABLE_SUFFICES) & (low < x) & (x < high)
        better = replaced(rough, is_small, lambda x: self._better_tail(x, upper), x)
        # Next to a pole of the density, the table is the better of the two.
        return np.where(abs(better - rough) <= _MOST_DISAGREEMENT, better, rough)[()]

    def cdf(self, x: Any) -> Any:
        return self._tail(x, False)

    def sf(self, x: Any) -> Any:
        return self._tail(x, True)

    def _far_quantile(self, q: Array, guess: Array, upper: bool) -> Array:
        """Return the quantiles for small tail probabilities, by bisection."""
        return least_where(lambda x: self.sf(x) <= q if upper else self.cdf(x) >= q, q.shape, *self.support())

    def _quantile(self, rough: Any, below: Any, above: Any) -> Any:
        """Return the quantiles `rough`, with those in a far tail found again.

        `below` and `above` are the probabilities on the two sides of each quantile.
        """
        for upper, tail in (False, below), (True, above):
            is_far = (tail > 0) & (tail < _TABLE_QUANTILE_SUFFICES)
            rough = replaced(rough, is_far, self._far_quantile, tail, rough, upper)
        return rough[()]

    def ppf(self, q: Any) -> Any:
        return self._quantile(self._rough.ppf(q), q, 1 - q)

    def isf(self, q: Any) -> Any:
        return self._quantile(self._rough.isf(q), 1 - q, q)

    def mean(self) -> Any:
        return self._rough.mean()

    def var(self) -> Any:
        return self._rough.var()


class Integrated(_Refined):
    """The law of a table that has a density. Far tails are integrals of that density.

    The integral is split into panels, which go on beyond the table until the density underflows.
    """

    def __init__(self, table: Interpolated, log_density: ArrayFunction | None = None) -> None:
        """`log_density` is the table's own by default. Another one must have the same scale."""
        super().__init__(table)
        self._log_density: Any = log_density or table.log_density

    @np.errstate(all="ignore")
    def logpdf(self, x: Any) -> Any:
        low, high = self.support()
        inside = (low <= x) & (x <= high) & np.isfinite(x)
        logs = replaced(-math.inf, inside, self._log_density, x, at_once=POINTS_AT_ONCE)
        return unless_nan(x, logs - self._rough.log_mass)

    @np.errstate(all="ignore")
    def _far_quantile(self, q: Array, guess: Array, upper: bool) -> Array:
        """Improve the table's quantiles by Newton's method, and bisect only where that fails."""
        x = np.broadcast_to(guess, q.shape)
        with contextlib.suppress(ArithmeticError, ValueError):  # A user's density may raise this far out.
            for _ in range(_NEWTON_STEPS):
                better = x + (1 if upper else -1) * (self._better_tail(x, upper) - q) / self.pdf(x)
                x = np.where(np.isfinite(better), np.clip(better, *self.support()), x)
        is_right = abs(self._tail(x, upper) - q) <= _NEWTON_TOLERANCE * q
        return replaced(x, ~is_right, super()._far_quantile, q, x, upper)

    def _masses(self, start: Array, end: Array) -> Array:
        """Integrate the density from each start to its end by Gauss-Legendre. Return NaN if it raises."""
        x = column(start) + column(end - start) * GAUSS_NODES
        try:
            logs = np.reshape(self._log_density(x.ravel()), x.shape)
        except (ArithmeticError, ValueError):  # Sampling never calls a user's function this far out.
            return np.full(start.shape, math.nan)
        return np.exp(logs - self._rough.log_mass + np.log(column(abs(end - start)))) @ GAUSS_WEIGHTS

    def _edges_toward(self, start: float, width: float, end: float) -> Array:
        """Return the edges of panels from `start` toward `end`, as far as there is mass.

        The panels double in width, beginning with `width`, and halve again near `end`.
        """
        side = math.copysign(1, end - start)
        end = min(max(end, -FARTHEST), FARTHEST)
        powers = np.arange(_DOUBLINGS)
        edges = np.concatenate([start + side * np.ldexp(width, powers), end - np.ldexp(end - start, -powers)])
        edges = side * np.unique(side * edges[(side * (edges - start) >= 0) & (side * (end - edges) >= 0)])
        for first in range(0, edges.size - 1, _PANELS_AT_ONCE):
            block = edges[first : first + _PANELS_AT_ONCE + 1]
            if not (self._masses(block[:-1], block[1:]) > 0).any():
                return edges[: first + 1]
        return edges

    @functools.cached_property
    def _panels(self) -> tuple[Array, Array, Array]:
        """The edges of the panels, and the probabilities below and above each edge.

        This is adaptive quadrature: a panel is halved until the sum of its halves confirms its mass.
        """
        pieces = self._rough.pieces
        low, high = self.support()
        widths = np.maximum(pieces.right - pieces.left, np.spacing(abs(pieces.left)))
        outer = self._edges_toward(pieces.right[0], widths[0], low)
        outer = np.append(outer, self._edges_toward(pieces.left[-1], widths[-1], high))
        edges = np.unique(np.concatenate([pieces.left, pieces.right, outer]))
        start = edges[:-1]
        end = edges[1:]
        undivided = self._masses(start, end)
        starts = []
        masses = []
        for _ in range(_MOST_HALVINGS):
            middle = start / 2 + end / 2
            left = self._masses(start, middle)
            right = self._masses(middle, end)
            is_open = abs(left + right - undivided) > _PANEL_TOLERANCE * undivided + TINY
            if not 0 < is_open.sum() < _MOST_OPEN_PANELS:
                break
            starts.append(start[~is_open])
            masses.append(undivided[~is_open])
            start, end, undivided = (
                np.append(first[is_open], second[is_open])
                for first, second in [(start, middle), (middle, end), (left, right)]
            )
        start = np.concatenate([*starts, start])
        order = np.argsort(start)
        ordered = np.nan_to_num(np.concatenate([*masses, undivided])[order], posinf=0)
        below = np.append(0, ordered.cumsum())
        above = np.append(ordered[::-1].cumsum()[::-1], 0)
        return np.append(start[order], edges[-1]), below, above

    def _better_tail(self, x: Array, upper: bool) -> Array:
        edges, below, above = self._panels
        x = np.clip(x, edges[0], edges[-1])
        index = np.searchsorted(edges, x) if upper else np.searchsorted(edges, x, "right") - 1
        partial = np.where(x == edges[index], 0, self._masses(edges[index], x))
        return (above if upper else below)[index] + partial


class _WithoutDensity(_Refined):
    """A law that is given by a function which takes or returns probabilities as floats.

    Its density is that function's slope. Floats near 1 are 1e-16 apart, which hides the far upper tail.
    """

    def require_known(self, name: str, x: Any) -> None:
        """Raise if `x` lies so far out that the function gives fewer than 4 digits of the named result."""
        median, seen, last = self._rough.isf(np.array([0.5, _LEAST_RESOLVED, _LAST_TAIL]))
        # A tail that ends abruptly has nothing beyond its last quantile. One that fades out may have.
        is_hidden = (x > seen) & (x < self.support()[1]) & (last - seen > _FADING * (last - median))
        if name != "cdf" and np.any(is_hidden):
            raise NotImplementedError(
                f"the {name} is not known beyond {seen:.6g}, where the cdf is within {_LEAST_RESOLVED} of 1: "
                "to get the far tail, give the density to NumericalInverse"
            )

    def _slope(self, function: Callable[[Any], Any], at: Array, longest_step: Array) -> Array:
        """Return a derivative by one-sided differences, with the step that gives the smallest error."""
        points = column(at) + column(longest_step) * _STEP_SHARES
        values = function(points)
        start = column(function(at))
        steps = points - column(at)
        slopes = (values - start) / steps
        for factor in _RICHARDSON_FACTORS:  # Richardson's extrapolation.
            slopes = (factor * slopes[:, 1:] - slopes[:, :-1]) / (factor - 1)
        # Each extrapolation uses up one step, and so does the difference that estimates the error.
        used = len(_RICHARDSON_FACTORS) + 1
        spacing = np.spacing(np.maximum(abs(values), abs(start)))
        rounding = _ROUNDING_GAIN * spacing[:, used:] / abs(steps[:, used:])
        errors = np.nan_to_num(abs(np.diff(slopes)) + rounding, nan=math.inf)
        # Long steps agree with each other by chance where they jump over a bend, so they must agree with
        # the shorter ones too.
        allowed = _REFUTING_ERRORS * (column(errors) + errors[:, None])
        is_refuted = abs(slopes[:, 1:, None] - slopes[:, None, 1:]) > allowed
        errors[np.triu(is_refuted).any(axis=2)] = math.inf
        return np.take_along_axis(slopes[:, 1:], column(errors.argmin(axis=1)), axis=1)[:, 0]


class FromCdf(_WithoutDensity):
    """A table that was fitted to `function`, which is a cdf at any scale."""

    def __init__(self, table: Interpolated, function: ArrayFunction) -> None:
        super().__init__(table)
        self._function = function

    def _better_tail(self, x: Array, upper: bool) -> Array:
        start, end = self._function(np.clip(self.support(), -FARTHEST, FARTHEST))
        total = math.exp(self._rough.log_mass)
        start = start if math.isfinite(start) else 0.0
        end = end if math.isfinite(end) else start + total
        return np.maximum(end - self._function(x) if upper else self._function(x) - start, 0) / total

    @np.errstate(all="ignore")
    def logpdf(self, x: Any) -> Any:
        def slope(x: Array) -> Array:
            lower, median, upper = self._rough.ppf(np.array([0.25, 0.5, 0.75]))
            low, high = self.support()
            size = np.maximum(abs(x - median), upper - lower)
            step = np.where(x < median, np.minimum(size, high - x), -np.minimum(size, x - low))
            return self._slope(self._function, x, step)

        low, high = self.support()
        slopes = replaced(0, (low <= x) & (x <= high) & np.isfinite(x), slope, x)
        return unless_nan(x, np.log(np.maximum(slopes, 0)) - self._rough.log_mass)


class FromQuantiles(_WithoutDensity):
    """The law of an `Inverse`. Its density at x is 1 / ppf'(cdf(x)), by a numerical derivative."""

    def _tail(self, x: Any, upper: bool) -> Any:
        return self._rough.sf(x) if upper else self._rough.cdf(x)

    def _quantile(self, rough: Any, below: Any, above: Any) -> Any:
        return rough

    @np.errstate(all="ignore")
    def logpdf(self, x: Any) -> Any:
        def log_density(x: Array) -> Array:
            q = np.clip(self.cdf(x), _LEAST_Q, _GREATEST_Q)
            ends = self.ppf(np.array([_LEAST_Q, _GREATEST_Q]))
            # A quantile function bends on the scale of the tail, unless the density is positive at its end.
            tail = np.minimum(q, 1 - q)
            step = np.minimum(_STEP_PER_TAIL * tail + _LEAST_LENGTH, _LONGEST_STEP)
            slope = self._slope(self.ppf, q, np.where(q < 0.5, 1, -1) * step)
            wide = self._slope(self.ppf, q, np.where(q < 0.5, _LONGEST_STEP, -_LONGEST_STEP))
            slope = np.where(slope > 0, slope, wide)
            # Where the function jumps over x, nothing is drawn.
            blur = _BLUR_FLOATS * (np.spacing(abs(x)) + np.spacing(q) * slope) + _LEAST_LENGTH
            is_drawn = (abs(self.ppf(q) - x) <= blur + _PPF_TOLERANCE * abs(x)) & (ends[0] - blur <= x)
            return np.where(is_drawn, -np.log(slope), -math.inf)

        return unless_nan(x, replaced(-math.inf, np.isfinite(x), log_density, x))


def refined(table: Interpolated) -> Law:
    """Return the most accurate law that a continuous table allows."""
    return Integrated(table) if table.log_density else FromCdf(table, table.cumulative)
