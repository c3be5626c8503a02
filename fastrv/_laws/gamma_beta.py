"""The laws of the families whose cdfs are incomplete gamma or beta functions, or Poisson mixtures of them."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .formulas import SearchedLaw
from .incomplete import beta_excess, beta_tail, gamma_tail, log_beta_kernel, log_gamma_kernel, log_poisson
from .numerics import column, product_minus, replaced

_AS_INFINITY = 1e40
"""With this many degrees of freedom, a distribution equals its limit to all digits."""
_LEAST = 1e-250
"""The least standardised point at which a gamma or beta function is evaluated.

Below it, the density is a pure power of x. So a smaller point, which could underflow, is replaced by this
one, and the result is multiplied by the *power-law factor* ``(x / _LEAST)**shape``.
"""
_ORDINARY = 1e3
"""SciPy's noncentral distributions are used only while their parameters are below this."""
_MIXTURE_STEPS = np.arange(65)
"""The indices of the terms that `_poisson_mixture` sums: the largest term and 32 on each side."""


def _at_zero(a: Any, log_value: Any) -> Any:
    """Return the log density at 0, where it goes as ``x**(a - 1)``. `log_value` is for a = 1."""
    return np.where(a == 1, log_value, np.copysign(math.inf, 1 - a))


def _extrapolated_tail(tail: Any, is_far_side: Any, log_factor: Any) -> Any:
    """Return the probability for a point further out, whose outer tail is smaller by ``exp(log_factor)``.

    `tail` is the outer tail where `is_far_side` is true, and otherwise its complement. So is the result.
    """
    return np.where(is_far_side, tail * np.exp(log_factor), tail - (1 - tail) * np.expm1(log_factor))


def _poisson_mixture(mean: Any, peak: Any, log_term: Callable[[Any, Any], Any]) -> Any:
    """Return the logarithm of the mean of ``exp(log_term(J, J - mean))``, for a Poisson count J.

    The terms of this sum form a bell around ``J = mean + peak``, whose standard deviation is between 0.7 and
    1 times sqrt(J). Terms that are sqrt(J) / 2 apart give the sum to all digits, so the others are skipped.
    """
    centre = np.maximum(mean + peak, 0)
    step = np.maximum(np.floor(np.sqrt(centre) / 2), 1)
    half = step * (_MIXTURE_STEPS.size // 2)
    first = np.maximum(np.round(centre) - half, 0)
    # Where floats no longer tell the integers apart, only the distances from the mean keep their digits.
    first_offset = np.where(centre < 2.0**50, first - mean, peak - half)
    counts = column(first) + column(step) * _MIXTURE_STEPS
    offsets = column(first_offset) + column(step) * _MIXTURE_STEPS
    logs = log_poisson(counts, column(mean), -offsets) + log_term(counts, offsets)
    return np.logaddexp.reduce(logs, axis=-1) + np.log(step)


def _by_scipy_or_mixture(
    family: str, upper: bool | None, point: Any, shapes: tuple[Any, ...], mixed: Any, *arguments: Any
) -> Any:
    """Return a tail of a noncentral distribution, or the logarithm of its density if `upper` is None.

    The value comes from SciPy's `family` where that is reliable, and otherwise from ``mixed(*arguments)``.
    SciPy is a hundred times as fast as the mixture, and is right unless the parameters or the point are
    extreme or the result is small. The caller marks extreme parameters by a `point` of NaN.
    """
    from scipy import stats

    point = np.where((point > 1e-10) & (point < 1e10), point, math.nan)
    found = (getattr(stats, family).pdf if upper is None else getattr(stats, family).cdf)(point, *shapes)
    found = 1 - found if upper else found
    is_usable = (found * point if upper is None else found) > 1e-3
    return replaced(np.log(found) if upper is None else found, ~is_usable, mixed, *arguments)


@dataclass
class GammaLaw(SearchedLaw):
    shape: Any
    scale: Any = 1.0
    positive = ("shape", "scale")

    def _ends(self) -> tuple[Any, Any]:
        return 0.0, math.inf

    def _standard(self, x: Any) -> tuple[Any, Any, Any]:
        """Return z = x / scale, its excess z - shape, and the log of the power-law factor of `_LEAST`."""
        z = np.clip(x / self.scale, _LEAST, 1e308)
        excess = np.minimum(-product_minus(self.shape, self.scale, x) / self.scale, 1e308)
        log_factor = self.shape * np.minimum(np.log(x) - np.log(self.scale) - math.log(_LEAST), 0)
        return z, np.where(np.isfinite(excess), excess, z - self.shape), log_factor

    def _tail(self, x: Any, upper: bool) -> Any:
        z, excess, log_factor = self._standard(x)
        return _extrapolated_tail(gamma_tail(upper, self.shape, z, excess), not upper, log_factor)

    def _log_density(self, x: Any) -> Any:
        z, excess, log_factor = self._standard(x)
        found = log_gamma_kernel(self.shape, z, excess) + log_factor - np.log(x)
        return np.where(x > 0, found, _at_zero(self.shape, -np.log(self.scale)))

    def _moments(self) -> tuple[Any, Any]:
        return self.shape * self.scale, self.shape * self.scale * self.scale


@dataclass
class BetaLaw(SearchedLaw):
    a: Any
    b: Any

    def _ends(self) -> tuple[Any, Any]:
        return 0.0, 1.0

    def _tail(self, x: Any, upper: bool) -> Any:
        raised = np.maximum(x, _LEAST)
        tail = beta_tail(upper, self.a, self.b, raised, 1 - x, beta_excess(self.a, self.b, raised))
        return _extrapolated_tail(tail, not upper, self.a * np.log(x / raised))

    def _log_density(self, x: Any) -> Any:
        raised = np.maximum(x, _LEAST)
        kernel = log_beta_kernel(self.a, self.b, raised, 1 - x, beta_excess(self.a, self.b, raised))
        found = kernel + self.a * np.log(x / raised) - np.log(x) - np.log1p(-x)
        at_ends = np.where(x == 0, _at_zero(self.a, np.log(self.b)), _at_zero(self.b, np.log(self.a)))
        return np.where((x > 0) & (x < 1), found, at_ends)

    def _moments(self) -> tuple[Any, Any]:
        total = self.a + self.b
        return self.a / total, self.a / total * (self.b / total) / (total + 1)


@dataclass
class NoncentralChiSquareLaw(SearchedLaw):
    """The law of the noncentral chi-square distribution.

    Half of this variate is a gamma variate with the shape df / 2 + J, for a Poisson count J with the
    mean nonc / 2.
    """

    df: Any
    nonc: Any

    def _ends(self) -> tuple[Any, Any]:
        return 0.0, math.inf

    def _half(self, x: Any) -> tuple[Any, Any]:
        """Return half of the chi-square variate at the point x, and how far that is above its mean."""
        return x / 2, (x - np.maximum(self.df, self.nonc) - np.minimum(self.df, self.nonc)) / 2

    def _mixed(self, x: Any, upper: bool | None) -> Any:
        """Return the logarithm of a tail, from the Poisson mixture.

        If `upper` is None, return the logarithm of the density times the chi-square variate.
        """
        half, excess = self._half(x)
        function = log_gamma_kernel if upper is None else lambda *given: np.log(gamma_tail(upper, *given))

        def mixture(half: Any, excess: Any, a: Any, mean: Any) -> Any:
            # The density's largest term has J (J + a) = mean * half.
            peak = 2 * mean * (excess / (2 * mean + a + np.hypot(a, 2 * np.sqrt(mean) * np.sqrt(half))))
            if upper is not None:  # A probability that is near 1 has its largest term at the mean of J.
                peak = np.maximum(peak, 0) if upper else np.minimum(peak, 0)

            def log_term(counts: Any, offsets: Any) -> Any:
                return function(column(a) + counts, column(half), column(excess) - offsets)

            return _poisson_mixture(mean, peak, log_term)

        return replaced(
            0,
            True,
            mixture,
            np.clip(half, _LEAST, 1e300),
            np.minimum(excess, 1e300),
            self.df / 2,
            self.nonc / 2,
        )

    def _log_factor(self, x: Any) -> Any:
        """Return the logarithm of the power-law factor of `_LEAST`."""
        return self.df / 2 * np.minimum(np.log(x) - math.log(2 * _LEAST), 0)

    def _tail(self, x: Any, upper: bool) -> Any:
        def mixed(x: Any, *parameters: Any) -> Any:
            law = type(self)(*parameters)
            return _extrapolated_tail(
                np.minimum(np.exp(law._mixed(x, upper)), 1), not upper, law._log_factor(x)
            )

        variate = np.where(self._is_ordinary(), 2 * self._half(x)[0], math.nan)
        return _by_scipy_or_mixture("ncx2", upper, variate, (self.df, self.nonc), mixed, x, *self._parameters)

    def _is_ordinary(self) -> Any:
        return (self.df < _ORDINARY) & (self.nonc > 0) & (self.nonc < _ORDINARY)

    def _log_density(self, x: Any) -> Any:
        def mixed(x: Any, *parameters: Any) -> Any:
            law = type(self)(*parameters)
            return law._mixed(x, None) + law._log_factor(x) - np.log(x)

        # The closed form is quicker, as long as its Bessel function neither underflows nor overflows.
        order = self.df / 2 - 1
        root = np.sqrt(self.nonc * x)
        bessel = special.ive(order, np.where(self._is_ordinary() & (self.df > 1e-3), root, math.nan))
        gap = (x - self.nonc) / (np.sqrt(x) + np.sqrt(self.nonc))
        found = order * np.log(x / root) - gap * gap / 2 + np.log(bessel / 2)
        is_usable = (bessel > _LEAST) & (root > 1e-100) & np.isfinite(found)
        found = replaced(found, ~is_usable, mixed, x, *self._parameters)
        return np.where(x > 0, found, _at_zero(self.df / 2, -self.nonc / 2 - math.log(2)))

    def _moments(self) -> tuple[Any, Any]:
        return self.df + self.nonc, 2 * self.df + 4 * self.nonc


@dataclass
class RiceLaw(SearchedLaw):
    """The law of the Rice distribution: (X / sigma)**2 is noncentral chi-square with 2 degrees of freedom."""

    nu: Any
    sigma: Any
    positive = ("sigma",)

    def _ends(self) -> tuple[Any, Any]:
        return 0.0, math.inf

    def _tail(self, x: Any, upper: bool) -> Any:
        return _SquaredRice(2.0, (self.nu / self.sigma) ** 2, self.nu, self.sigma)._tail(x, upper)

    def _log_density(self, x: Any) -> Any:
        scaled_bessel = special.i0e(np.minimum(x / self.sigma * (self.nu / self.sigma), 1e308))
        return (
            np.log(x) - 2 * np.log(self.sigma) - ((x - self.nu) / self.sigma) ** 2 / 2 + np.log(scaled_bessel)
        )

    def _moments(self) -> tuple[Any, Any]:
        square = (self.nu / self.sigma) ** 2
        quarter = square / 4
        bessels = (1 + 2 * quarter) * special.i0e(quarter) + 2 * quarter * special.i1e(quarter)
        mean = math.sqrt(math.pi / 2) * bessels
        # Far from 0, the variance is a small difference of large numbers, and asymptotic series take over.
        is_far = square > 1e4
        far_mean = self.nu * (1 + (1 + 1 / (4 * square)) / (2 * square))
        variance = np.where(is_far, 1 - (1 + 1 / square) / (2 * square), 2 + square - mean * mean)
        return np.where(is_far, far_mean, self.sigma * mean), self.sigma**2 * variance


@dataclass
class _SquaredRice(NoncentralChiSquareLaw):
    """The noncentral chi-square's tails, at points that are given as values of the Rice variate."""

    nu: Any
    sigma: Any

    def _half(self, x: Any) -> tuple[Any, Any]:
        return (x / self.sigma) ** 2 / 2, (x - self.nu) / self.sigma * ((x + self.nu) / self.sigma) / 2 - 1

    def _log_factor(self, x: Any) -> Any:
        return np.minimum(2 * (np.log(x) - np.log(self.sigma)) - math.log(2 * _LEAST), 0)


@dataclass
class FisherLaw(SearchedLaw):
    """The F distribution, central or not.

    With a = dfnum / 2 and b = dfden / 2, the variate times a / b is the odds of a beta variate with the
    shapes a + J and b, for a Poisson count J with the mean nonc / 2.
    """

    dfnum: Any
    dfden: Any
    nonc: Any = 0.0
    unbounded = ("dfnum", "dfden")

    def where_proper(self) -> Any:
        return super().where_proper() & ~(np.isinf(self.dfnum) & np.isinf(self.dfden))

    def _ends(self) -> tuple[Any, Any]:
        return 0.0, math.inf

    def _mixed(self, x: Any, log_x: Any, upper: bool | None) -> Any:
        """Return a tail, or the logarithm of x times the density if `upper` is None, from the beta mixture.

        `log_x` is passed too because `x` itself may have overflowed.
        """
        a = np.minimum(self.dfnum, _AS_INFINITY) / 2
        b = np.minimum(self.dfden, _AS_INFINITY) / 2
        log_odds = log_x + np.log(a / b)
        overshoot = np.maximum(abs(log_odds) + math.log(_LEAST), 0)
        is_usual = (overshoot == 0) & (x > 1e-300) & (x < 1e300)
        odds = np.where(is_usual, x * (a / b), np.exp(log_odds - np.copysign(overshoot, log_odds)))
        p = odds / (1 + odds)
        q = 1 / (1 + odds)
        excess = np.where(is_usual, a * q * (x - 1), b * p - a * q)
        function = log_beta_kernel if upper is None else functools.partial(beta_tail, upper)

        def mixture(excess: Any, a: Any, b: Any, p: Any, q: Any, mean: Any) -> Any:
            excess = excess - mean * q
            # The density's largest term has J (J + a) = mean * p * (J + a + b).
            root = np.hypot(a + mean * p, 2 * np.sqrt(mean * p) * np.sqrt(b))
            peak = 2 * mean * (excess / (a + mean * (1 + q) + root))
            if upper is not None:  # A probability that is near 1 has its largest term at the mean of J.
                peak = np.maximum(peak, 0) if upper else np.minimum(peak, 0)

            def log_term(counts: Any, offsets: Any) -> Any:
                shifted = column(excess) - offsets * column(q)
                found = function(column(a) + counts, column(b), column(p), column(q), shifted)
                return found if upper is None else np.log(found)

            total = _poisson_mixture(mean, peak, log_term)
            return total if upper is None else np.minimum(np.exp(total), 1)

        central = function(a, b, p, q, excess)
        found = replaced(central, self.nonc > 0, mixture, excess, a, b, p, q, self.nonc / 2)
        log_factor = -overshoot * np.where(log_odds > 0, b, a)
        return (
            found + log_factor
            if upper is None
            else _extrapolated_tail(found, (log_odds > 0) == upper, log_factor)
        )

    def _quickest(self, x: Any, upper: bool | None) -> Any:
        """Return a tail, or the log density if `upper` is None, from SciPy or else from `_mixed`."""

        def mixed(x: Any, *parameters: Any) -> Any:
            found = type(self)(*parameters)._mixed(x, np.log(x), upper)
            return found - np.log(x) if upper is None else found

        if not np.any(self.nonc):
            return mixed(x, *self._parameters)
        is_ordinary = (np.maximum(np.maximum(self.dfnum, self.dfden), self.nonc) < _ORDINARY) & (
            self.nonc > 0
        )
        shapes = self.dfnum, self.dfden, self.nonc
        return _by_scipy_or_mixture(
            "ncf", upper, np.where(is_ordinary, x, math.nan), shapes, mixed, x, *shapes
        )

    def _tail(self, x: Any, upper: bool) -> Any:
        return self._quickest(x, upper)

    def _log_density(self, x: Any) -> Any:
        found = self._quickest(x, None)
        return np.where(x > 0, found, _at_zero(self.dfnum / 2, -self.nonc / 2))

    def _moments(self) -> tuple[Any, Any]:
        top_mean = 1 + self.nonc / self.dfnum
        top_variance = 2 * (1 + 2 * self.nonc / self.dfnum) / self.dfnum
        dfden = np.minimum(self.dfden, 1e300)
        ratio = dfden / np.maximum(dfden - 2, 0)
        spare = np.maximum(dfden - 4, 0)
        variance = ratio**2 * (2 * top_mean**2 + top_variance * (dfden - 2)) / spare
        return top_mean * ratio, np.where(dfden > 4, variance, math.inf)


@dataclass
class StudentLaw(SearchedLaw):
    """The law of Student's t, whose square has the F distribution with 1 and `df` degrees of freedom."""

    df: Any
    unbounded = ("df",)

    def _tail(self, x: Any, upper: bool) -> Any:
        tail = np.where(x == 0, 1, FisherLaw(1.0, self.df)._mixed(x * x, 2 * np.log(abs(x)), True)) / 2
        return np.where((x > 0) == upper, tail, 1 - tail)

    def _log_density(self, x: Any) -> Any:
        df = np.minimum(self.df, _AS_INFINITY)
        log_sum = np.where(abs(x) < 1e100, np.log1p(x * x / df), 2 * np.log(abs(x)) - np.log(df))
        return np.log(special.poch(df / 2, 0.5) / np.sqrt(math.pi * df)) - (df + 1) / 2 * log_sum

    def _moments(self) -> tuple[Any, Any]:
        variance = 1 + 2 / np.maximum(self.df - 2, 0)
        return np.where(self.df > 1, 0, math.nan), np.where(self.df > 1, variance, math.nan)
