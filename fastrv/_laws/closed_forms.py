"""The laws of the continuous families whose cdfs are elementary functions, or the normal's."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .formulas import ContinuousLaw, SearchedLaw
from .numerics import GAUSS_NODES, GAUSS_WEIGHTS, column, replaced

LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def _scaled(scale: Any, z: Any) -> Any:
    """Return ``scale * z``, which is 0 for a z of 0 even if the scale is infinite."""
    return np.where(z == 0, 0, scale * z)


@dataclass
class _Symmetric(ContinuousLaw):
    """A family that is symmetric about `loc`. A subclass has the formulas for location 0 and scale 1."""

    loc: Any = 0.0
    scale: Any = 1.0
    positive = ("scale",)
    unbounded = ("scale",)

    def _standard_cdf(self, z: Any) -> Any:
        raise NotImplementedError

    def _standard_ppf(self, q: Any) -> Any:
        raise NotImplementedError

    def _standard_logpdf(self, z: Any) -> Any:
        raise NotImplementedError

    def _tail(self, x: Any, upper: bool) -> Any:
        return self._standard_cdf((self.loc - x if upper else x - self.loc) / self.scale)

    def _quantile(self, q: Any, upper: bool) -> Any:
        return self.loc + _scaled(-self.scale if upper else self.scale, self._standard_ppf(q))

    def _log_density(self, x: Any) -> Any:
        return self._standard_logpdf(abs(x - self.loc) / self.scale) - np.log(self.scale)


@dataclass
class NormalLaw(_Symmetric):
    def _standard_cdf(self, z: Any) -> Any:
        return special.ndtr(z)

    def _standard_ppf(self, q: Any) -> Any:
        return special.ndtri(q)

    def _standard_logpdf(self, z: Any) -> Any:
        return -z * z / 2 - LOG_ROOT_TWO_PI

    def _moments(self) -> tuple[Any, Any]:
        return self.loc, self.scale * self.scale


@dataclass
class CauchyLaw(_Symmetric):
    def _standard_cdf(self, z: Any) -> Any:
        return np.arctan2(1, -z) / math.pi

    def _standard_ppf(self, q: Any) -> Any:
        in_tail = np.sign(q - 0.5) / np.tan(math.pi * np.minimum(q, 1 - q))
        return np.where(abs(q - 0.5) < 0.25, np.tan(math.pi * (q - 0.5)), in_tail)

    def _standard_logpdf(self, z: Any) -> Any:
        return -2 * np.log(np.hypot(1, z)) - math.log(math.pi)

    def _moments(self) -> tuple[Any, Any]:
        return math.nan, math.nan


@dataclass
class LaplaceLaw(_Symmetric):
    def _standard_cdf(self, z: Any) -> Any:
        tail = np.exp(-abs(z)) / 2
        return np.where(z < 0, tail, 1 - tail)

    def _standard_ppf(self, q: Any) -> Any:
        return np.copysign(np.log(2 * np.minimum(q, 1 - q)), q - 0.5)

    def _standard_logpdf(self, z: Any) -> Any:
        return -z - math.log(2)

    def _moments(self) -> tuple[Any, Any]:
        return self.loc, 2 * self.scale**2


@dataclass
class LogisticLaw(_Symmetric):
    def _standard_cdf(self, z: Any) -> Any:
        return special.expit(z)

    def _standard_ppf(self, q: Any) -> Any:
        return np.where(abs(q - 0.5) < 0.25, 2 * np.arctanh(2 * q - 1), np.log(q / (1 - q)))

    def _standard_logpdf(self, z: Any) -> Any:
        return -z - 2 * np.log1p(np.exp(-z))

    def _moments(self) -> tuple[Any, Any]:
        return self.loc, (math.pi * self.scale) ** 2 / 3


@dataclass
class LogNormalLaw(ContinuousLaw):
    mu: Any
    sigma: Any
    positive = ("sigma",)
    unbounded = ("sigma",)

    def _ends(self) -> tuple[Any, Any]:
        return 0.0, math.inf

    def _tail(self, x: Any, upper: bool) -> Any:
        return NormalLaw(self.mu, self.sigma)._tail(np.log(x), upper)

    def _quantile(self, q: Any, upper: bool) -> Any:
        return np.exp(NormalLaw(self.mu, self.sigma)._quantile(q, upper))

    def _log_density(self, x: Any) -> Any:
        return np.where(x > 0, NormalLaw(self.mu, self.sigma)._log_density(np.log(x)) - np.log(x), -math.inf)

    def _moments(self) -> tuple[Any, Any]:
        square = self.sigma**2
        return np.exp(self.mu + square / 2), np.exp(2 * (self.mu + square) + np.log(-np.expm1(-square)))


@dataclass
class _OfAnExponential(ContinuousLaw):
    """A family whose variate is a monotone function of a standard exponential variate."""

    rises = True
    """Whether that function is increasing."""

    def _ends(self) -> tuple[Any, Any]:
        return 0.0, math.inf

    def _to_exponential(self, x: Any) -> Any:
        raise NotImplementedError

    def _from_exponential(self, e: Any) -> Any:
        raise NotImplementedError

    def _tail(self, x: Any, upper: bool) -> Any:
        e = self._to_exponential(x)
        return np.exp(-e) if upper == self.rises else -np.expm1(-e)

    def _quantile(self, q: Any, upper: bool) -> Any:
        return self._from_exponential(-np.log(q) if upper == self.rises else -np.log1p(-q))


@dataclass
class ExponentialLaw(_OfAnExponential):
    scale: Any = 1.0
    positive = ("scale",)

    def _to_exponential(self, x: Any) -> Any:
        return x / self.scale

    def _from_exponential(self, e: Any) -> Any:
        return e * self.scale

    def _log_density(self, x: Any) -> Any:
        return -x / self.scale - np.log(self.scale)

    def _moments(self) -> tuple[Any, Any]:
        return self.scale, self.scale * self.scale


@dataclass
class RayleighLaw(_OfAnExponential):
    scale: Any
    positive = ("scale",)

    def _to_exponential(self, x: Any) -> Any:
        return (x / self.scale) ** 2 / 2

    def _from_exponential(self, e: Any) -> Any:
        return self.scale * np.sqrt(2 * e)

    def _log_density(self, x: Any) -> Any:
        return np.log(x) - 2 * np.log(self.scale) - self._to_exponential(x)

    def _moments(self) -> tuple[Any, Any]:
        return self.scale * math.sqrt(math.pi / 2), self.scale**2 * (2 - math.pi / 2)


@dataclass
class WeibullLaw(_OfAnExponential):
    a: Any
    positive = ("a",)

    def _to_exponential(self, x: Any) -> Any:
        return x**self.a

    def _from_exponential(self, e: Any) -> Any:
        return e ** (1 / self.a)

    def _log_density(self, x: Any) -> Any:
        return np.log(self.a) + special.xlogy(self.a - 1, x) - x**self.a

    def _moments(self) -> tuple[Any, Any]:
        h = 1 / self.a
        mean = special.gamma(1 + h)
        # This is the logarithm of the second moment over the squared mean. For a small h the two terms
        # cancel, so it comes from the power series of log(gamma(1 + h)).
        powers = np.arange(2, 10)
        series = (
            np.polynomial.polynomial.polyval(-h, special.zeta(powers) * (2.0**powers - 2) / powers) * h * h
        )
        log_ratio = np.where(h < 0.01, series, special.gammaln(1 + 2 * h) - 2 * special.gammaln(1 + h))
        return mean, mean * mean * np.expm1(log_ratio)


@dataclass
class ParetoLaw(_OfAnExponential):
    a: Any

    def _to_exponential(self, x: Any) -> Any:
        return self.a * np.log1p(x)

    def _from_exponential(self, e: Any) -> Any:
        return np.expm1(e / self.a)

    def _log_density(self, x: Any) -> Any:
        return np.log(self.a) - (self.a + 1) * np.log1p(x)

    def _moments(self) -> tuple[Any, Any]:
        mean = 1 / np.maximum(self.a - 1, 0)
        return mean, mean * self.a * mean / np.maximum(self.a - 2, 0)


@dataclass
class PowerLaw(_OfAnExponential):
    a: Any
    rises = False

    def _ends(self) -> tuple[Any, Any]:
        return 0.0, 1.0

    def _to_exponential(self, x: Any) -> Any:
        return -self.a * np.log(x)

    def _from_exponential(self, e: Any) -> Any:
        return np.exp(-e / self.a)

    def _log_density(self, x: Any) -> Any:
        return np.log(self.a) + special.xlogy(self.a - 1, x)

    def _moments(self) -> tuple[Any, Any]:
        mean = self.a / (self.a + 1)
        return mean, mean / (self.a + 1) / (self.a + 2)


@dataclass
class GumbelLaw(_OfAnExponential):
    loc: Any
    scale: Any
    positive = ("scale",)
    unbounded = ("scale",)
    rises = False

    def _ends(self) -> tuple[Any, Any]:
        return -math.inf, math.inf

    def _to_exponential(self, x: Any) -> Any:
        return np.exp((self.loc - x) / self.scale)

    def _from_exponential(self, e: Any) -> Any:
        return self.loc - _scaled(self.scale, np.log(e))

    def _log_density(self, x: Any) -> Any:
        # At -1000, exp(-z) has already overflowed. The bound avoids inf - inf for an infinite z.
        z = np.maximum((x - self.loc) / self.scale, -1000)
        return -z - np.exp(-z) - np.log(self.scale)

    def _moments(self) -> tuple[Any, Any]:
        return self.loc + np.euler_gamma * self.scale, (math.pi * self.scale) ** 2 / 6


@dataclass
class UniformLaw(ContinuousLaw):
    low: Any
    high: Any

    def where_proper(self) -> Any:
        return self.low < self.high

    def _ends(self) -> tuple[Any, Any]:
        return self.low, self.high

    def _tail(self, x: Any, upper: bool) -> Any:
        return (self.high - x if upper else x - self.low) / (self.high - self.low)

    def _quantile(self, q: Any, upper: bool) -> Any:
        start, end = (self.high, self.low) if upper else (self.low, self.high)
        return np.where(q <= 0.5, start + q * (end - start), end - (1 - q) * (end - start))

    def _log_density(self, x: Any) -> Any:
        return -np.log(self.high - self.low)

    def _moments(self) -> tuple[Any, Any]:
        return self.low / 2 + self.high / 2, (self.high - self.low) ** 2 / 12


@dataclass
class TriangularLaw(ContinuousLaw):
    left: Any
    mode: Any
    right: Any

    def _ends(self) -> tuple[Any, Any]:
        return self.left, self.right

    def _mirrored(self) -> "TriangularLaw":
        return TriangularLaw(-self.right, -self.mode, -self.left)

    def _tail(self, x: Any, upper: bool) -> Any:
        if upper:
            return self._mirrored()._tail(-x, False)
        rise = self.mode - self.left
        fall = self.right - self.mode
        width = self.right - self.left
        before_mode = (x - self.left) / rise * (x - self.left)
        after_mode = rise + (x - self.mode) * (1 + (self.right - x) / fall)
        return np.minimum(np.where(x < self.mode, before_mode, after_mode) / width, 1)

    def _quantile(self, q: Any, upper: bool) -> Any:
        below, above = (1 - q, q) if upper else (q, 1 - q)
        is_lower = below <= 0.5
        return np.where(is_lower, self._from_left(below), -self._mirrored()._from_left(above))

    def _from_left(self, q: Any) -> Any:
        """Return the quantile for the lower tail probability q, accurately for q <= 1/2."""
        rise = self.mode - self.left
        fall = self.right - self.mode
        width = self.right - self.left
        before_mode = self.left + np.sqrt(q * (rise / width)) * width
        after_mode = self.mode + (q * width - rise) / (1 + np.sqrt((1 - q) * (width / fall)))
        return np.where(q * width <= rise, before_mode, after_mode)

    def _log_density(self, x: Any) -> Any:
        rising = (x - self.left) / (self.mode - self.left)
        falling = (self.right - x) / (self.right - self.mode)
        return np.log(2 * np.fmin(np.fmin(rising, falling), 1)) - np.log(self.right - self.left)

    def _moments(self) -> tuple[Any, Any]:
        rise = self.mode - self.left
        fall = self.right - self.mode
        return (self.left + self.right + self.mode) / 3, (rise * rise + rise * fall + fall * fall) / 18


@dataclass
class WaldLaw(SearchedLaw):
    """The cdf is ``Phi(u) + exp(2 * shape / mu) * Phi(-v)``, for the u and v of `_scores`.

    The second term is computed from the scaled complementary error function, so that it cannot overflow.
    """

    mu: Any
    shape: Any
    unbounded = ("mu",)
    scipy_warns = True

    def _ends(self) -> tuple[Any, Any]:
        return 0.0, math.inf

    def _scores(self, x: Any) -> tuple[Any, Any]:
        """Return u / sqrt(2) and (v - u) / sqrt(2).

        Here ``u = sqrt(shape / x) * (x / mu - 1)`` and ``v = sqrt(shape / x) * (x / mu + 1)``.
        """
        root = np.sqrt(self.shape / 2) / np.sqrt(x)
        return root * np.where(np.isinf(self.mu), -1, (x - self.mu) / self.mu), 2 * root

    def _tail(self, x: Any, upper: bool) -> Any:
        u, gap = self._scores(x)
        second = np.exp(-u * u) * special.erfcx(u + gap)
        if not upper:
            return np.minimum((special.erfc(-u) + second) / 2, 1)
        first = special.erfc(u)
        return np.maximum(replaced(first - second, first - second < 0.01 * first, _erfcx_drop, u, gap) / 2, 0)

    def _log_density(self, x: Any) -> Any:
        u, _ = self._scores(x)
        return np.where(x > 0, np.log(self.shape) / 2 - 1.5 * np.log(x) - LOG_ROOT_TWO_PI - u * u, -math.inf)

    def _moments(self) -> tuple[Any, Any]:
        return self.mu, self.mu / self.shape * self.mu * self.mu


def _erfcx_drop(u: Any, gap: Any) -> Any:
    """Return ``exp(-u**2) * (erfcx(u) - erfcx(u + gap))`` for a small gap, as the integral of the slope."""
    t = column(u) + column(gap) * GAUSS_NODES
    return np.exp(-u * u) * gap * ((2 / math.sqrt(math.pi) - 2 * t * special.erfcx(t)) @ GAUSS_WEIGHTS)
